"""A path of the θ-SEIHRD study against the paper's method, RK45 on its grid, and against SciPy and diffrax."""

import sys
from pathlib import Path

import numpy as np
from harness import cost_of_a_run, run_study, seconds, show, show_machine
from scipy.integrate import odeint, solve_ivp

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.models.papers import seihrd_equations as equations

P, STEPS, PATHS = equations.parameters(), 714, 2**15
SIGMAS = (0.1, 0.5)


def contact_rates(paths, sigma=0.1):
    rng, decay = np.random.default_rng(1), np.exp(-1 / 6)
    scale, rates = sigma**2 * (1 - decay) / 4, [np.full(paths, P.beta)]
    for _ in range(STEPS):
        rates.append(scale * rng.noncentral_chisquare(4 * P.beta / sigma**2, rates[-1] * decay / scale))
    return np.array(rates).T


def scipy_path():
    rates = contact_rates(5).tolist()

    def solve():
        for path in rates:
            solve_ivp(
                lambda t, y, path=path: equations.slopes(t, y.tolist(), P, path[int(6 * t)]),
                (0, 119),
                equations.start(P),
                max_step=1 / 6,
            )

    return seconds(solve, 1) / len(rates)


def odeint_path():
    """SciPy's fastest ordinary call. It has RK45's tolerances, and chooses its own steps."""
    rates, grid = contact_rates(5).tolist(), np.arange(STEPS + 1) / 6

    def slopes(y, t, path):
        return equations.slopes(t, y.tolist(), P, path[min(int(6 * t), STEPS)])

    def solve():
        for path in rates:
            odeint(slopes, equations.start(P), grid, args=(path,), rtol=1e-3, atol=1e-6)

    return seconds(solve, 3) / len(rates)


def diffrax_path():
    """With its cheapest solver that keeps four digits on this grid, for 1,024 paths in one compiled call."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def field(t, y, path):
        return jnp.stack(equations.slopes(t, y, P, path[(6 * t).astype(int)], exp=jnp.exp, clip=jnp.clip))

    def batched(solver):
        term, start = diffrax.ODETerm(field), equations.start(P)
        return jax.jit(jax.vmap(lambda path: diffrax.diffeqsolve(term, solver, 0, 119, 1 / 6, start, path).ys))

    rates, constant = contact_rates(1024), np.full((1024, STEPS + 1), P.beta)
    solvers = {name: batched(getattr(diffrax, name)()) for name in ("Dopri5", "Bosh3", "Midpoint")}
    deaths = {name: solve(constant)[0, 0, equations.STATE.index("D")] for name, solve in solvers.items()}
    good = [name for name in solvers if abs(deaths[name] / deaths["Dopri5"] - 1) < 1e-4]
    times = {name: seconds(lambda name=name: solvers[name](rates).block_until_ready()) / len(rates) for name in good}
    return min(times.items(), key=lambda item: item[1])


show_machine()
run_study("seihrd", "--replicates", 1)  # compiles
# In turns, so that all meet the same load.
turns = [
    [scipy_path(), *(cost_of_a_run("seihrd", 1, PATHS, "--set", f"sigma={sigma}") for sigma in SIGMAS)]
    for _ in range(9)
]
theirs, *costs = np.median(turns, axis=0)
show("SciPy's RK45, a path, without sampling", theirs * 1e3, "ms")
for sigma, ours in zip(SIGMAS, costs, strict=True):
    show(f"hpcepi at σ = {sigma}, a path, with shards and gather", ours * 1e6, "µs")
    show("ratio", theirs / ours, "times", at_least=3000)
show("start-up, which that leaves out", run_study("seihrd", "--replicates", 1, "--workers", 1).cpu, "CPU s")
show("the whole study", run_study("seihrd").wall, "s")
solver, cost = diffrax_path()
for peer, theirs in (("SciPy's odeint", odeint_path()), (f"diffrax's {solver} with vmap", cost)):
    show(f"{peer}, a path, without sampling", theirs * 1e3, "ms")
    show("ratio at σ = 0.1", theirs / costs[0], "times")
