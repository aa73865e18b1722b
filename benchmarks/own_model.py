"""An SEIR written in TOML, on one core, against loops written for this one model, and its compile time."""

import sys
from pathlib import Path

import numba
import numpy as np
from harness import run_study, scratch, seconds, show, show_machine

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.support import simulation

N, INFECTIOUS, BETA, LATENT_DAYS, INFECTIOUS_DAYS, DAYS = 20_000, 10, 0.5, 3.7, 4.3, 300
SEIR = """
[model]
method = "{method}"
step = 1
days = 300
stop_when = "E + I == 0"
compartments = {{ S = "N - 10", E = 0, I = 10, R = 0 }}
outcomes = {{ final_size = "last(R)", peak = "max(I)" }}

[model.flows]
infection = {{ from = "S", to = "E", rate = "beta * S * I / N" }}
onset = {{ from = "E", to = "I", rate = "E / 3.7" }}
recovery = {{ from = "I", to = "R", rate = "I / 4.3" }}

[parameters]
N = 20_000
beta = 0.5
"""


@numba.njit
def exact_loop(rng, runs):
    found = 0
    for _ in range(runs):
        S, E, I, t, peak = N - INFECTIOUS, 0, INFECTIOUS, 0.0, INFECTIOUS
        while E + I > 0:
            infection, onset = BETA / N * S * I, E * (1 / LATENT_DAYS)
            total = infection + onset + I * (1 / INFECTIOUS_DAYS)
            t += rng.standard_exponential() / total
            if t > DAYS:
                break
            u = rng.random() * total
            if u < infection:
                S, E = S - 1, E + 1
            elif u < infection + onset:
                E, I = E - 1, I + 1
                peak = max(peak, I)
            else:
                I -= 1
        found += S + peak
    return found


@numba.njit
def binomial_loop(rng, runs):
    found, onset, recovery = 0, 1 - np.exp(-1 / LATENT_DAYS), 1 - np.exp(-1 / INFECTIOUS_DAYS)
    for _ in range(runs):
        S, E, I, peak = N - INFECTIOUS, 0, INFECTIOUS, INFECTIOUS
        for _ in range(DAYS):
            a, b, c = rng.binomial(S, 1 - np.exp(-BETA * I / N)), rng.binomial(E, onset), rng.binomial(I, recovery)
            S, E, I = S - a, E + a - b, I + b - c
            peak = max(peak, I)
            if E + I == 0:
                break
        found += S + peak
    return found


def side_by_side(path, loop, runs):
    """Runs a second of ours and of the loop, timed in turns so that both meet the same load."""
    point, rng = simulation(str(path)), np.random.default_rng(1)
    turns = [(seconds(lambda: point.run(0, runs), 1), seconds(lambda: loop(rng, runs), 1)) for _ in range(7)]
    return runs / np.median(turns, axis=0)


show_machine()
with scratch() as folder:
    paths = {method: folder / f"{method}.toml" for method in ("exact", "binomial", "ode")}
    for method, path in paths.items():
        path.write_text(SEIR.format(method=method))
        options = (path, "--replicates", 1)
        caches = [{"HPCEPI_CACHE": str(folder / f"{method}-{turn}")} for turn in range(3)]
        cold, warm = np.median([[run_study(*options, env=cache).wall for _ in range(2)] for cache in caches], axis=0)
        show(f"compiling a new {method} model: first run less second", cold - warm, "s", at_most=5)
    exact, by_hand = side_by_side(paths["exact"], exact_loop, 400)
    stepped, stepped_by_hand = side_by_side(paths["binomial"], binomial_loop, 10_000)
show("hpcepi, exact", exact, "runs/s")
show("a loop for this model in numba", by_hand, "runs/s")
show("ratio", exact / by_hand, "times", at_least=1)
show("hpcepi, binomial in daily steps", stepped, "runs/s")
show("a loop for this model on NumPy's generator", stepped_by_hand, "runs/s")
show("ratio", stepped / stepped_by_hand, "times", at_least=1.5)
