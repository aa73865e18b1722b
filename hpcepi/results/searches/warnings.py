"""When the answer of a search may mislead."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from hpcepi.errors import counted, listing
from hpcepi.inputs.dates import show_day
from hpcepi.methods.search.spec import Findings, Limit, Search
from hpcepi.results.archive import Archive
from hpcepi.results.searches.checks import FAILS, HOLDS, Check, Interval
from hpcepi.summaries.statistics import Z_95

_NAMED_IN_FULL = 3  # searches
_CLEARLY_BEYOND = 0.1  # of a bound
_CLEARLY_BEYOND_A_SHARE = 0.25
_ERRORS_OFF_LEVEL = 4.0
_SHARE_OFF_LEVEL = 0.02  # of the estimate's span over the ranges


class Searched(NamedTuple):
    """One search of a study."""

    archive: Archive
    search: Search
    number: int  # of its point in the design
    findings: Findings
    checks: list[Check]

    @classmethod
    def of(cls, archive: Archive, number: int) -> "Searched":
        study = archive.study
        findings = archive.findings[number]
        assert study.search
        assert findings
        points = [point for point in study.points.list_checks() if study.points.lineages[point].search == number]
        return cls(archive, study.search, number, findings, [Check(archive, study.search, point) for point in points])

    @property
    def more_runs(self) -> str:
        return f"Set budget = {2 * max(self.search.budgets, default=self.findings.runs):_}" + (
            " and run again, which goes on from these runs" if self.search.budgets else ", and run with --overwrite"
        )

    def name_settings(self) -> str:
        """Return what tells it from the study's other searches."""
        design = self.archive.study.as_written().points
        columns = design.columns()
        names = ["case", *design.swept] if design.cases else design.swept
        return " ".join(f"{name}={columns[name][self.number]}" for name in names) if len(design) > 1 else ""

    def show_values(self, values: list[float]) -> list[str]:
        start = self.archive.study.layout.start
        shown = []
        for (name, span), value in zip(self.search.ranges.items(), values, strict=True):
            shown.append(f"{name} = {show_day(value, start) if span.is_of_dates and start else format(value, '.6g')}")
        return shown


def search_warnings(archive: Archive, points: Collection[int]) -> Iterator[str]:
    """Of the searches to which these points belong."""
    lineages = archive.study.points.lineages
    warned = []
    for number in dict.fromkeys(lineages[point].search for point in points) if lineages else ():
        searched = Searched.of(archive, number)
        warnings = [*_warn_of_lost_points(searched), *_warn_of_answer(searched)]
        settings = searched.name_settings()
        if warnings:
            warned.append(settings)
        if len(warned) <= _NAMED_IN_FULL:
            yield from (f"at {settings}, {warning}" if settings else warning for warning in warnings)
    if others := warned[_NAMED_IN_FULL:]:
        yield f"the searches at {listing(others)} have warnings too. See each with `table --best --where`."


def _warn_of_lost_points(searched: Searched) -> Iterator[str]:
    trials = searched.findings.trials
    failed = sum(trial.has_failed for trial in trials)
    tried = f"of the {counted(len(trials), 'point')} that the search tried"
    if failed:
        yield (
            f"the model failed at {failed:,} {tried}, so those are not allowed. The first was "
            f"{searched.findings.first_error} Correct the model, or narrow the ranges."
        )
    if empty := sum(not trial.is_allowed for trial in trials) - failed:
        yield (
            f"at {empty:,} {tried}, some run gave no value for {listing(searched.search.watched, 3)}, so those are not "
            "allowed. If they should be, give that outcome a value in every run."
        )


def _warn_of_answer(searched: Searched) -> Iterator[str]:
    search = searched.search
    answer = searched.findings.answer
    if not answer.patches:
        yield "too few points were allowed, so the search has no answer. Narrow the ranges, or correct the model."
        return
    if search.boundary:
        yield from _warn_of_boundary(searched, search.boundary)
    if lost := [check.point for check in searched.checks if check.empty_runs or not check.replicates]:
        yield (
            f"in the check of point {listing(lost)}, the model failed or left an outcome empty, so that answer is not "
            "allowed after all. Use `hpcepi replay` to see why, and correct the model or narrow the ranges."
        )
    if not answer.keeps_limits:
        yield (
            "no point was found that keeps the limits, so the answer is only the one that comes nearest. See "
            "`table --limits`. Widen the ranges, or loosen a limit."
        )
        return
    for limit in search.limits:
        yield from _warn_of_limit(searched, limit)
    if answer.possible_gain:
        yield (
            f"the search has not settled: some point may yet be better by {answer.possible_gain:.2g} in "
            f"{search.aims[0].text}. {searched.more_runs}."
        )
    elif answer.rival:
        yield (
            f"a far point is as good within the error: {listing(searched.show_values(answer.rival))}. So the answer is "
            "one of several. Choose between them on other grounds, with a second aim or a limit."
        )


def _warn_of_limit(searched: Searched, limit: Limit) -> Iterator[str]:
    intervals = {
        check: check.estimate(limit.estimate) for check in searched.checks if check.replicates and not check.empty_runs
    }
    verdicts = {check: check.judge(limit, interval) for check, interval in intervals.items()}
    doubtful = [check for check, verdict in verdicts.items() if verdict != HOLDS]
    for check in sorted(doubtful, key=lambda check: verdicts[check] != FAILS)[:1]:
        found = f"at point {check.point}, with {_show(intervals[check])}"
        likewise = f" The same may hold at {counted(len(doubtful) - 1, 'more point')}." if doubtful[1:] else ""
        if verdicts[check] == FAILS:
            yield f"the limit {limit.text} fails in the check {found}.{likewise} {searched.more_runs}."
        else:
            yield (
                f"the check does not establish the limit {limit.text} {found}.{likewise} Raise replicates to "
                f"{check.suggest_replicates(limit):,} and run again, which adds to the check."
            )

    draws = searched.archive.study.draws
    for check in [check for check in intervals if draws and verdicts[check] != FAILS]:
        assert draws
        interval = check.over_draws(limit.estimate)
        bound = check.bound(limit)
        beyond = max(limit.sign * (end - bound) for end in (interval.low, interval.high))
        clearly = _CLEARLY_BEYOND * abs(bound)
        if check.is_share(limit.estimate):
            clearly = _CLEARLY_BEYOND_A_SHARE * min(bound, 1 - bound)
        is_from_draws = interval.high - interval.low > 1.2 * (intervals[check].high - intervals[check].low)
        if beyond > clearly and is_from_draws:
            yield (
                f"with only {counted(len(draws.values), 'draw')}, the limit {limit.text} may not hold for all that "
                f"they stand for. At point {check.point}, their error makes it {_show(interval)}. Give more draws."
            )
            return


def _warn_of_boundary(searched: Searched, boundary: Limit) -> Iterator[str]:
    answer = searched.findings.answer
    heights = np.array([patch.height for patch in answer.patches])
    lowest, highest = np.nanmin(heights, initial=math.inf), np.nanmax(heights, initial=-math.inf)
    if not answer.points:
        allowed = " where the limits hold" if searched.search.limits else ""
        yield (
            f"the level of {boundary.text} is never crossed{allowed}: over the ranges it goes from about "
            f"{lowest:.3g} to {highest:.3g}. Widen the ranges, or choose another level."
        )
        return
    off = {}
    for check, doubt in zip(searched.checks, answer.doubts, strict=True):
        interval = check.estimate(boundary.estimate)
        error = (interval.high - interval.low) / (2 * Z_95)
        miss = abs(interval.estimate - check.bound(boundary))
        allowed_miss = _ERRORS_OFF_LEVEL * math.hypot(
            error, min(doubt, max(error, _SHARE_OFF_LEVEL * (highest - lowest)))
        )
        if miss > max(allowed_miss, _SHARE_OFF_LEVEL * (highest - lowest)):
            off[miss] = f"point {check.point} has {_show(interval)}"
    if off:
        yield (
            f"in the check, {len(off):,} of the boundary's {counted(len(answer.points), 'point')} lie clearly off the "
            f"level of {boundary.text}, and {off[max(off)]}. It may jump there, or need more runs. "
            f"{searched.more_runs}."
        )


def _show(interval: Interval) -> str:
    ends = f" ({interval.low:.4g} to {interval.high:.4g})" if interval.low < interval.high else ""
    return f"{interval.estimate:.4g}{ends}"
