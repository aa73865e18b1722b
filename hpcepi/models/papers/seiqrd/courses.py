"""The chances of each course that an infection can take.

Nothing after exposure depends on anyone else. So the day and the manner in which someone leaves a stage can be drawn on
entering it, instead of tossing coins for everyone every day.

Each array of chances is indexed by the days since the stage began. Sums and powers come from `cumsum` and `cumprod`,
which round in the same way on every CPU.
"""

from functools import lru_cache

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.models.papers.seiqrd import kernel
from hpcepi.rng.alias import NEGLIGIBLE
from hpcepi.rng.calendar import Delays, delays, new_calendar
from hpcepi.rng.thinning import thinning

# With a latent period of 0 the paper's counter skips its mark, and runs on as an infection of this many days.
_LONG_INFECTION_DAYS = 99


def prepare(p: Values) -> kernel.Shared:
    published = p["periods"] == "published"
    latent = _latent_stage(published, p["latent_days"])
    infectious, long_infectious, index_infectious = _infectious_stages(
        published, p["infectious_days"], p["quarantine"], p["death"]
    )
    quarantined = _quarantine_stage(p["quarantine_days"], p["death"])
    stages = (latent, infectious, long_infectious, index_infectious, quarantined)
    reach = max(stage.reach for stage in stages)
    return kernel.Shared(
        population=p["population"],
        index_cases=p["initial_infectious"],
        contact_hazard=p["beta"] / p["population"],
        major_above=p["major_threshold"] * p["population"],
        vaccination=thinning(p["vaccination"], p["population"]),
        latent=latent,
        infectious=infectious,
        long_infectious=long_infectious,
        index_infectious=index_infectious,
        quarantined=quarantined,
        calendar=new_calendar(reach + 2 * kernel.CELLS_A_DAY),
    )


@lru_cache(maxsize=4)
def _latent_stage(published: bool, mean: float) -> Delays:
    period = _period(published, mean)
    onset = period.copy()
    onset[0] = 0.0
    long_onset = _only_on(day=1, chance=period[0])
    return _as_delays({kernel.ONSET: onset, kernel.LONG_ONSET: long_onset})


@lru_cache(maxsize=4)
def _infectious_stages(published: bool, mean: float, quarantine: float, death: float) -> tuple[Delays, Delays, Delays]:
    """Return the stage for ordinary cases, for long infections, and for index cases."""
    usual_period = _period(published, mean)
    long_period = _only_on(day=_LONG_INFECTION_DAYS, chance=1.0)
    index_period = usual_period
    if published:  # the paper's in-place sweep costs half of the index cases a day
        a_day_shorter = np.append(usual_period[1:], 0.0)
        index_period = (usual_period + a_day_shorter) / 2
        index_period[0] += usual_period[0] / 2
    return (
        _infectious_stage(usual_period, quarantine, death),
        _infectious_stage(long_period, quarantine, death),
        _infectious_stage(index_period, quarantine, death),
    )


def _infectious_stage(period: np.ndarray, quarantine: float, death: float) -> Delays:
    """On each day before the period ends, a person may be quarantined, and failing that may die."""
    spared_for_a_day = (1 - quarantine) * (1 - death)
    spared_so_far = _powers(spared_for_a_day, len(period))
    ends_later = np.append(_tail_sums(period)[1:], 0.0)
    at_risk = ends_later * spared_so_far
    return _as_delays(
        {
            kernel.RECOVERY: period * spared_so_far,
            kernel.QUARANTINE: at_risk * quarantine,
            kernel.DEATH: at_risk * (1 - quarantine) * death,
        }
    )


@lru_cache(maxsize=4)
def _quarantine_stage(days: int, death: float) -> Delays:
    alive = _powers(1 - death, days + 1)
    dying = alive[:days] * death
    released = _only_on(day=days, chance=alive[days])
    return _as_delays({kernel.QUARANTINE_DEATH: dying, kernel.RELEASE: released})


def _as_delays(events: dict[int, np.ndarray]) -> Delays:
    """Lay out the chances of each event by day as the cells of the kernel's calendar."""
    days = max(len(by_day) for by_day in events.values())
    chances = np.zeros((days, kernel.CELLS_A_DAY))
    for event, by_day in events.items():
        chances[: len(by_day), event] = by_day
    return delays(chances.ravel())


def _period(published: bool, mean: float) -> np.ndarray:
    """Return the chances of a period of 0, 1, 2, … days, up to where the rest is negligible."""
    weights = _poisson_weights(mean) if published else _geometric_weights(mean)
    chances = weights / np.cumsum(weights)[-1]
    days = np.count_nonzero(_tail_sums(chances) > NEGLIGIBLE)
    return chances[:days]


def _poisson_weights(mean: float) -> np.ndarray:
    """Return the Poisson chances relative to that of the mode."""
    mode = int(mean)
    far_in_the_tail = 3 * mode + 60
    downwards = np.cumprod(np.arange(mode, 0, -1) / mean)
    upwards = np.cumprod(mean / np.arange(mode + 1, far_in_the_tail))
    return np.concatenate((downwards[::-1], [1.0], upwards))


def _geometric_weights(mean: float) -> np.ndarray:
    """Return the geometric chances relative to that of one day, which is the shortest period."""
    far_in_the_tail = int(50 * mean)
    from_day_1 = _powers(1 - 1 / mean, far_in_the_tail)
    return np.append(0.0, from_day_1)


def _only_on(day: int, chance: float) -> np.ndarray:
    return np.append(np.zeros(day), chance)


def _powers(base: float, count: int) -> np.ndarray:
    """Return 1, base, base², … up to `count` numbers."""
    factors = np.append(1.0, np.full(count - 1, base))
    return np.cumprod(factors)


def _tail_sums(chances: np.ndarray) -> np.ndarray:
    """Return, for each day, the chance of that day or a later one."""
    from_the_end = np.cumsum(chances[::-1])
    return from_the_end[::-1]
