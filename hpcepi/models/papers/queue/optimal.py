"""The control for each level of E + I, from a Markov decision process on a birth–death chain.

With discount rate α, the value V of level i under the best control u solves

    α V(i) = min over u of  cost(i, u) + up(i, u) (V(i + 1) − V(i)) − down(i) (V(i) − V(i − 1)).

Policy iteration (Howard, 1960) alternates a tridiagonal solve for V with the best u at each level.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.errors import RunError
from hpcepi.jit import bare_kernel, routine
from hpcepi.models.papers.queue import TOP_PERCENT, cycle_days, initial_susceptible, transmission_rate
from hpcepi.rng.elementary import exp, log

_MOST_ROUNDS = 500
_CONTROL_STEPS = 100  # between no control and full control
_ROUNDING = 1e-9  # a relative gain this small is none, or two controls could swap for ever


class _Process(NamedTuple):
    birth_rate: float  # for each infected person, without control
    death_rate: float  # at which each one is removed
    discount_rate: float
    capacity: float
    infection_cost: float
    capacity_cost: float
    percent: np.ndarray  # [level]; E + I as a percentage of the population
    controls: np.ndarray  # [choice], from the weakest to the strongest
    prices: np.ndarray  # [choice]; what that control costs a day


def solve(p: Values) -> dict[str, np.ndarray]:
    """Return a table of each level, its percentage of the population, and its best control."""
    levels = np.arange(p["states"] + 1)
    percent = TOP_PERCENT * levels / p["states"]
    every_control = np.arange(_CONTROL_STEPS + 1) / _CONTROL_STEPS
    controls = np.unique(np.minimum(every_control, p["max_control"]))
    prices = [exp(p["control_cost"] * control) for control in controls.tolist()]
    process = _Process(
        birth_rate=transmission_rate(p) * initial_susceptible(p),
        death_rate=1 / cycle_days(p),
        discount_rate=-log(p["discount"]),
        capacity=p["capacity"],
        infection_cost=p["infection_cost"],
        capacity_cost=p["capacity_cost"],
        percent=percent,
        controls=controls,
        prices=np.array(prices),
    )

    # Above capacity the control stays at its most: the chain's top wall would distort those levels.
    strongest = len(controls) - 1
    choices = np.where(percent > p["capacity"], strongest, 0)
    value = np.empty(len(levels))
    scratch = np.empty(len(levels))
    _iterate(process, choices, value, scratch)
    return {"level": levels, "percent": percent, "control": controls[choices]}


@bare_kernel
def _iterate(process: _Process, choices: np.ndarray, value: np.ndarray, scratch: np.ndarray) -> None:
    """Improve the choice of each level in place, until none changes."""
    for _ in range(_MOST_ROUNDS):
        _evaluate(process, choices, value, scratch)
        has_changed = _improve(process, choices, value)
        if not has_changed:
            return
    raise RunError("the optimal policy does not settle. Lower states or discount.")


@routine
def _evaluate(process: _Process, choices: np.ndarray, value: np.ndarray, share_up: np.ndarray) -> None:
    """Set `value` to V under these choices. This is Thomas's algorithm, with its pivots built from sums alone."""
    top = len(value) - 1

    # Going up, write each V(level) as value[level] + share_up[level] × V(level + 1).
    share_lost = 1.0  # 1 - share_up of the level below, without the rounding error of a subtraction
    value_below = 0.0
    for level in range(top + 1):
        choice = choices[level]
        percent = process.percent[level]
        uncontrolled_share = 1.0 - process.controls[choice]
        up = process.birth_rate * uncontrolled_share * level if level < top else 0.0
        down = process.death_rate * level
        overload_cost = exp(process.capacity_cost * (percent - process.capacity))
        cost = process.infection_cost * percent + overload_cost + process.prices[choice]

        lost = process.discount_rate + down * share_lost
        pivot = up + lost
        share_up[level] = up / pivot
        share_lost = lost / pivot
        value_below = (cost + down * value_below) / pivot
        value[level] = value_below

    # Going down, put in the V(level + 1) that is now known.
    for level in range(top - 1, -1, -1):
        value[level] += share_up[level] * value[level + 1]


@routine
def _improve(process: _Process, choices: np.ndarray, value: np.ndarray) -> bool:
    """Give each level up to capacity the best choice for these values. Tell whether any choice has changed."""
    controls = process.controls
    prices = process.prices
    top = len(value) - 1
    has_changed = False
    for level in range(top + 1):
        if process.percent[level] > process.capacity:
            break
        harm = 0.0  # what new infections cost a day without control
        if level < top:
            rise = value[level + 1] - value[level]
            harm = process.birth_rate * level * rise
        present = choices[level]
        present_cost = prices[present] + harm * (1.0 - controls[present])
        cost_to_beat = present_cost - _ROUNDING * (1.0 + abs(harm))
        for choice in range(len(controls)):
            cost = prices[choice] + harm * (1.0 - controls[choice])
            if cost < cost_to_beat:
                cost_to_beat = cost
                choices[level] = choice
                has_changed = True
    return has_changed
