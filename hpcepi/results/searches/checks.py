"""What the last check of a search shows. Its runs are the only ones that no choice has flattered."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcepi.methods.search.formulas import name_of_statistic, work_out
from hpcepi.methods.search.spec import Limit, Search, Statistic
from hpcepi.models.toml.parse.syntax import Node
from hpcepi.results.archive import Archive
from hpcepi.results.selection import Selection
from hpcepi.summaries.statistics import Z_95

HOLDS, FAILS, NOT_ESTABLISHED = "holds", "fails", "not established"

_RESAMPLES = 1000
_ROOM_FOR_SOME_EVENTS = 2
_VALUES_AT_ONCE = 2**22
_TAILS = (0.025, 0.975)


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float


class Check:
    """The runs at one point of an answer."""

    def __init__(self, archive: Archive, search: Search, point: int) -> None:
        study = archive.study
        self.point = point
        self._search = search
        self._seed = study.seed
        self._draws = len(study.draws.values) if study.draws else 0
        values = study.points.values(point)
        self._parameters = {name: value for name, value in values.items() if isinstance(value, int | float)}
        (runs,) = archive.replicates(Selection(np.array([point])), search.watched)
        self._outcomes = runs.values
        self.replicates = len(runs.replicates)
        self.empty_runs = int(np.isnan(runs.values).any(axis=0).sum())

    def _of_runs(self, statistic: Statistic) -> np.ndarray:
        known = self._parameters | dict(zip(self._search.watched, self._outcomes, strict=True))
        return np.broadcast_to(work_out(statistic.of, known), (1, self.replicates))[0]

    def _value(self, formula: Node, samples: np.ndarray) -> np.ndarray:
        """`samples` is [sample, run], and picks runs."""
        known: dict[str, Any] = dict(self._parameters)
        for name, statistic in self._statistics_of(formula).items():
            numbers = self._of_runs(statistic)[samples]
            if statistic.kind == "quantile":
                known[name] = np.quantile(numbers, statistic.level, axis=1)
            elif statistic.kind == "sd":
                known[name] = numbers.std(axis=1, ddof=min(self.replicates - 1, 1))
            else:
                known[name] = numbers.mean(axis=1)
        return np.broadcast_to(work_out(formula, known), (1, len(samples)))[0]

    def _statistics_of(self, formula: Node) -> Mapping[str, Statistic]:
        named = {name_of_statistic(place): statistic for place, statistic in enumerate(self._search.statistics)}
        return {name: statistic for name, statistic in named.items() if name in formula.names()}

    def _plain_mean(self, formula: Node) -> np.ndarray | None:
        """Return the number of each run, if the formula is their mean."""
        statistic = self._statistics_of(formula).get(formula.word)
        return self._of_runs(statistic) if statistic and statistic.kind == "mean" else None

    def is_share(self, formula: Node) -> bool:
        numbers = self._plain_mean(formula)
        return numbers is not None and bool(np.isin(numbers, (0, 1)).all())

    def estimate(self, formula: Node) -> Interval:
        """With its 95% interval: Wilson's for zeros and ones, Student's for other means, and else a bootstrap's."""
        if self._statistics_of(formula) and (self.empty_runs or not self.replicates):
            return Interval(math.nan, math.nan, math.nan)
        estimate = self._value(formula, np.arange(self.replicates)[None]).item()
        has_no_chance = (
            self._search.is_deterministic and not np.ptp(self._outcomes, axis=1).any() if self.replicates else True
        )
        if has_no_chance or not self._statistics_of(formula):
            return Interval(estimate, estimate, estimate)
        if self.is_share(formula):
            return Interval(estimate, *_wilson(estimate, self.replicates))
        if self.replicates == 1:
            return Interval(estimate, math.nan, math.nan)
        if (numbers := self._plain_mean(formula)) is not None:
            from scipy.special import stdtrit  # it is slow to load

            margin = stdtrit(self.replicates - 1, _TAILS[1]) * numbers.std(ddof=1) / math.sqrt(self.replicates)
            return Interval(estimate, estimate - margin, estimate + margin)
        return Interval(estimate, *self._bootstrap(formula, np.arange(self.replicates)[:, None]))

    def over_draws(self, formula: Node) -> Interval:
        """The same with the error of having only so many draws, each of which takes its runs along."""
        plain = self.estimate(formula)
        if self._draws < 2 or not self._statistics_of(formula) or math.isnan(plain.estimate):
            return plain
        if self.is_share(formula) and plain.estimate in (0, 1):  # a bootstrap cannot show what no draw has
            return Interval(plain.estimate, *_wilson(plain.estimate, self._draws))
        return Interval(
            plain.estimate, *self._bootstrap(formula, np.arange(self.replicates).reshape(-1, self._draws).T)
        )

    def _bootstrap(self, formula: Node, clusters: np.ndarray) -> list[float]:
        """`clusters` is [cluster, run]."""
        generator = np.random.default_rng(self._seed)
        at_once = max(_VALUES_AT_ONCE // self.replicates, 1)
        found = []
        for first in range(0, _RESAMPLES, at_once):
            picks = generator.integers(len(clusters), size=(min(at_once, _RESAMPLES - first), len(clusters)))
            found.append(self._value(formula, clusters[picks].reshape(len(picks), -1)))
        return np.quantile(np.concatenate(found), _TAILS).tolist()

    def bound(self, limit: Limit) -> float:
        return work_out(limit.bound, self._parameters).item()

    def judge(self, limit: Limit, interval: Interval) -> str:
        best, worst = sorted(limit.sign * (end - self.bound(limit)) for end in (interval.low, interval.high))
        if worst < 0 or (worst == 0 and not limit.is_strict):
            return HOLDS
        return FAILS if best > 0 or (best == 0 and limit.is_strict) else NOT_ESTABLISHED

    def suggest_replicates(self, limit: Limit) -> int:
        """Return how many may settle a limit. A rare event needs many, even if none of them has it."""
        count = 4 * self.replicates
        if self.is_share(limit.estimate):
            room = self.bound(limit) if limit.sign > 0 else 1 - self.bound(limit)
            while 0 < room < _wilson(0, count)[1] * _ROOM_FOR_SOME_EVENTS:
                count *= 2
        return count


def _wilson(share: float, count: int) -> tuple[float, float]:
    pull = Z_95 * Z_95 / count
    centre = (share + pull / 2) / (1 + pull)
    margin = math.sqrt(pull * (share * (1 - share) + pull / 4)) / (1 + pull)
    return centre - margin if share > 0 else 0.0, centre + margin if share < 1 else 1.0
