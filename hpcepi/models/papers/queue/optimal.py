"""The control for each level of E + I, from a Markov decision process on a birth–death chain.

With discount rate α the value solves  α V(i) = min over u of  cost(i, u) + up(i, u) ΔV(i + 1) − down(i) ΔV(i).
Policy iteration alternates a tridiagonal solve for V with the best u at each level.
"""

from typing import Any

import numpy as np

from hpcepi.errors import RunError
from hpcepi.jit import bare_kernel, routine
from hpcepi.models.interface import Values, as_record
from hpcepi.models.papers.queue import TOP_PERCENT, cycle_days, initial_susceptible, transmission_rate
from hpcepi.rng.elementary import exp, log

_MOST_ROUNDS = 500


def solve(p: Values) -> dict[str, np.ndarray]:
    levels = np.arange(p["states"] + 1)
    percent = TOP_PERCENT * levels / p["states"]
    controls = np.unique(np.minimum(np.arange(101) / 100, p["max_control"]))
    constants = {name: p[name] for name in ("capacity", "infection_cost", "capacity_cost")} | {
        "birth": transmission_rate(p) * initial_susceptible(p),
        "death": 1 / cycle_days(p),
        "discount_rate": -log(p["discount"]),
    }
    # Above capacity the control stays at its most: the chain's top wall would distort those levels.
    choices = np.where(percent > p["capacity"], len(controls) - 1, 0)
    prices = np.array([exp(p["control_cost"] * u) for u in controls.tolist()])
    _iterate(as_record(constants), percent, controls, prices, choices, np.empty(len(levels)), np.empty(len(levels)))
    return {"level": levels, "percent": percent, "control": controls[choices]}


@routine
def _evaluate(
    p: Any, percent: np.ndarray, controls: np.ndarray, prices: np.ndarray, choices: np.ndarray, value: np.ndarray,
    ratio: np.ndarray,
) -> None:  # fmt: skip
    """Thomas's algorithm, with its pivots built from sums alone."""
    top, slack, before = len(value) - 1, 1.0, 0.0
    for i in range(top + 1):
        up, down = p.birth * (1.0 - controls[choices[i]]) * i * (i < top), p.death * i
        cost = p.infection_cost * percent[i] + exp(p.capacity_cost * (percent[i] - p.capacity)) + prices[choices[i]]
        leak = p.discount_rate + down * slack
        ratio[i], slack = up / (up + leak), leak / (up + leak)
        value[i] = before = (cost + down * before) / (up + leak)
    for i in range(top - 1, -1, -1):
        value[i] += ratio[i] * value[i + 1]


@bare_kernel
def _iterate(
    p: Any, percent: np.ndarray, controls: np.ndarray, prices: np.ndarray, choices: np.ndarray, value: np.ndarray,
    ratio: np.ndarray,
) -> None:  # fmt: skip
    for _ in range(_MOST_ROUNDS):
        _evaluate(p, percent, controls, prices, choices, value, ratio)
        changed = False
        for i in range(len(value)):
            if percent[i] > p.capacity:
                break
            harm = p.birth * i * (value[i + 1] - value[i]) if i + 1 < len(value) else 0.0
            # A gain within rounding error is none, or two controls could swap for ever.
            best = (prices[choices[i]] + harm * (1.0 - controls[choices[i]])) - 1e-9 * (1.0 + abs(harm))
            for k in range(len(controls)):
                total = prices[k] + harm * (1.0 - controls[k])
                if total < best:
                    best, choices[i], changed = total, k, True
        if not changed:
            return
    raise RunError("the optimal policy does not settle. Lower states or discount.")
