"""How each policy sets the control, which is the share of exposures that is prevented.

Throughout, `p` is the record of a point's numeric parameters.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcepi.jit import inline
from hpcepi.models.papers.queue import POLICIES, TOP_PERCENT

TARGET = POLICIES.index("target")
LOCKDOWN = POLICIES.index("lockdown")
OPTIMAL = POLICIES.index("optimal")

NO_CONTROL = 0.0
FULL_CONTROL = 1.0


@inline
def target_control(p: Any, uncontrolled_rate: float, removal_rate: float) -> float:
    """Return the least control that holds the rate of exposure down to `p.target` times that of removal."""
    if uncontrolled_rate > 0.0:
        allowed_share = p.target * removal_rate / uncontrolled_rate
        return max(NO_CONTROL, 1.0 - allowed_share)
    return NO_CONTROL


@inline
def lockdown_control(p: Any, infectious: int, control: float) -> float:
    """Return full control above one threshold, none below the other, and the present `control` in between."""
    if infectious > p.lock_at * p.population:
        return FULL_CONTROL
    if infectious < p.unlock_at * p.population:
        return NO_CONTROL
    return control


@inline
def optimal_control(p: Any, infected: int, controls: np.ndarray) -> float:
    """Return the control of the level that is nearest to this value of E + I."""
    percent = 100.0 * infected / p.population
    level = percent / TOP_PERCENT * p.states
    nearest = min(int(level + 0.5), p.states)
    return controls[nearest]


class Lockdowns(NamedTuple):
    """The lockdowns of a run so far. Without any, all four numbers are 0."""

    begun: int
    steps: int  # spent in lockdown
    first_step: int
    last_step: int


@inline
def with_locked_step(lockdowns: Lockdowns, step: int, is_new: bool) -> Lockdowns:
    """Count one more step in lockdown. `is_new` says whether a lockdown begins with it."""
    return Lockdowns(
        begun=lockdowns.begun + 1 if is_new else lockdowns.begun,
        steps=lockdowns.steps + 1,
        first_step=lockdowns.first_step if lockdowns.begun else step,
        last_step=step,
    )


@inline
def first_day(lockdowns: Lockdowns, steps_per_day: int) -> float:
    """Return the day on which the first lockdown began, or NaN if there was none."""
    if lockdowns.begun == 0:
        return math.nan
    return lockdowns.first_step / steps_per_day


@inline
def mean_length(lockdowns: Lockdowns, steps_per_day: int) -> float:
    """Return the mean days of a lockdown, or NaN if there was none."""
    if lockdowns.begun == 0:
        return math.nan
    return lockdowns.steps / steps_per_day / lockdowns.begun


@inline
def mean_gap(lockdowns: Lockdowns, steps_per_day: int) -> float:
    """Return the mean days between one lockdown and the next, or NaN if there were fewer than two."""
    gaps = lockdowns.begun - 1
    if gaps < 1:
        return math.nan
    from_first_to_last = lockdowns.last_step + 1 - lockdowns.first_step
    open_steps = from_first_to_last - lockdowns.steps
    return open_steps / steps_per_day / gaps
