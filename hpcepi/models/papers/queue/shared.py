"""What all replicates of a point share.

Delays are whole days. So where a day has several steps, each phase, or step within the day, has its own row of past
rates and its own calendars.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.models.interface import Tables, as_record, numbers_in
from hpcepi.models.papers.queue import POLICIES, transmission_rate
from hpcepi.models.papers.queue.convolution import oldest_first
from hpcepi.rng.calendar import Delays, delays, new_calendar


class Shared(NamedTuple):
    p: Any  # a record of the numeric parameters, with beta worked out from r0 if that is given
    policy: int  # its index in POLICIES
    optimal_controls: np.ndarray  # [level of E + I]
    by_cohort: bool

    # The time from exposure to onset, and to removal, for convolving with past rates of exposure.
    onset_weights: np.ndarray
    removal_weights: np.ndarray
    onset_at_once: float  # the chance of a delay of 0, which the weights leave out
    removal_at_once: float

    # The two periods, for following cohorts.
    latent: Delays
    infectious: Delays

    # Scratch room.
    exposure_rates: np.ndarray  # [phase, day], with one zero for each removal weight before day 0
    onset_calendars: np.ndarray  # [phase, cell]
    removal_calendars: np.ndarray  # [phase, cell]


def prepare(p: Values, tables: Tables) -> Shared:
    latent = _adding_up_to_1(p["latent"])
    infectious = _adding_up_to_1(p["infectious"])
    cycle = _one_after_the_other(latent, infectious)
    removal_weights = oldest_first(cycle)

    numbers = numbers_in(p)
    numbers["beta"] = transmission_rate(p)
    numbers.pop("r0", None)  # with and without it, the record has one type, so the kernel is compiled only once

    phases = p["steps_per_day"]
    days = len(removal_weights) + p["days"] + 1
    cells = len(new_calendar(len(cycle)))
    return Shared(
        p=as_record(numbers),
        policy=POLICIES.index(p["policy"]),
        optimal_controls=tables["policy"]["control"] if tables else np.zeros(1),
        by_cohort=p["flows"] == "cohort",
        onset_weights=oldest_first(latent),
        removal_weights=removal_weights,
        onset_at_once=float(latent[0]),
        removal_at_once=float(cycle[0]),
        latent=delays(latent),
        infectious=delays(infectious),
        exposure_rates=np.zeros((phases, days)),
        onset_calendars=np.zeros((phases, cells), np.int64),
        removal_calendars=np.zeros((phases, cells), np.int64),
    )


def _adding_up_to_1(chances: Sequence[float]) -> np.ndarray:
    return np.array(chances) / math.fsum(chances)


def _one_after_the_other(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the chances of the sum of two periods. np.convolve would use BLAS, whose rounding depends on the CPU."""
    together = np.zeros(len(first) + len(second) - 1)
    for day, chance in enumerate(first):
        together[day : day + len(second)] += chance * second
    return together
