"""The chances of each course that an infection can take.

Nothing after exposure depends on anyone else. So the day and the manner in which someone leaves a stage can be drawn on
entering it, instead of tossing coins for everyone every day.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from hpcepi.models.interface import Values, as_record
from hpcepi.models.papers.seiqrd import kernel
from hpcepi.rng.alias import NEGLIGIBLE
from hpcepi.rng.calendar import Delays, delays, new_calendar
from hpcepi.rng.thinning import thinning

_SKIPPED_MARK_DAYS = 99


def prepare(p: Values) -> tuple[Any, ...]:
    published = p["periods"] == "published"
    stages = (
        _latency(published, p["latent_days"]),
        *_infectious_stages(published, p["infectious_days"], p["quarantine"], p["death"]),
        _quarantine(p["quarantine_days"], p["death"]),
    )
    constants = {
        "population": p["population"],
        "index_cases": p["initial_infectious"],
        "contact_hazard": p["beta"] / p["population"],
        "major_above": p["major_threshold"] * p["population"],
    }
    calendar = new_calendar(max(stage.reach for stage in stages) + 2 * kernel.EVENTS)
    return as_record(constants), thinning(p["vaccination"], p["population"]), *stages, calendar


def _powers(base: float, count: int) -> np.ndarray:
    return np.cumprod(np.concatenate(([1.0], np.full(count - 1, base))))


def _period(published: bool, mean: float) -> np.ndarray:
    """The chances of 0, 1, 2, … days: Poisson if `published`, else geometric from 1."""
    if published:
        mode = int(mean)
        below = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
        above = np.cumprod(mean / np.arange(mode + 1, 3 * mode + 60))
        chances = np.concatenate((below, [1.0], above))
    else:
        chances = np.concatenate(([0.0], _powers(1 - 1 / mean, int(50 * mean))))
    chances /= np.cumsum(chances)[-1]
    return chances[: np.count_nonzero(np.cumsum(chances[::-1]) > NEGLIGIBLE)]


def _table(events: dict[int, np.ndarray]) -> Delays:
    chances = np.zeros((max(map(len, events.values())), kernel.EVENTS))
    for event, by_day in events.items():
        chances[: len(by_day), event] = by_day
    return delays(chances.ravel())


@lru_cache(maxsize=4)
def _latency(published: bool, mean: float) -> Delays:
    chances = _period(published, mean)
    onset = np.concatenate(([0.0], chances[1:]))
    # With a latent period of 0 the paper's counter skips its mark, and runs on as a long infection.
    return _table({kernel.ONSET: onset, kernel.LONG_ONSET: np.array([0.0, chances[0]])})


@lru_cache(maxsize=4)
def _infectious_stages(published: bool, mean: float, quarantine: float, death: float) -> tuple[Delays, ...]:
    """The stage for ordinary cases, for those who skipped the mark, and for index cases."""
    usual = index = _period(published, mean)
    if published:  # the paper's in-place sweep costs half of the index cases a day
        index = (usual + np.append(usual[1:], 0.0)) / 2
        index[0] += usual[0] / 2
    skipped = np.append(np.zeros(_SKIPPED_MARK_DAYS), 1.0)
    return tuple(_infectious(period, quarantine, death) for period in (usual, skipped, index))


def _infectious(period: np.ndarray, quarantine: float, death: float) -> Delays:
    untouched = _powers((1 - quarantine) * (1 - death), len(period))
    at_risk = np.append(np.cumsum(period[:0:-1])[::-1], 0.0) * untouched
    return _table(
        {
            kernel.RECOVERY: period * untouched,
            kernel.QUARANTINE: at_risk * quarantine,
            kernel.DEATH: at_risk * (1 - quarantine) * death,
        }
    )


@lru_cache(maxsize=4)
def _quarantine(days: int, death: float) -> Delays:
    alive = _powers(1 - death, days + 1)
    return _table({kernel.QUARANTINE_DEATH: alive[:-1] * death, kernel.RELEASE: np.append(np.zeros(days), alive[-1])})
