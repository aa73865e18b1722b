"""The warnings that follow from a study's runs. Every command and the report take their wording from here."""

from collections.abc import Iterator

import numpy as np

from hpcepi.errors import counted, listing
from hpcepi.results.archive import Archive
from hpcepi.results.tally import Tally, tally_results
from hpcepi.study.conditions import Selection
from hpcepi.study.models import read_description
from hpcepi.study.spec import Study
from hpcepi.study.study_warnings import study_warnings

_NAMED_IN_FULL = 3
_NAMED_BY_NUMBER = 20


def all_warnings(
    archive: Archive, selection: Selection | None = None, day: int | None = None, *, of_means: bool = True
) -> list[str]:
    return [*study_warnings(archive.study), *results_warnings(archive, selection, day, of_means=of_means)]


def results_warnings(
    archive: Archive, selection: Selection | None = None, day: int | None = None, *, of_means: bool = True
) -> list[str]:
    """Those that concern the selected points and outcomes, or all. A view of every run needs none `of_means`."""
    study = archive.study
    selection = selection or Selection(np.arange(len(study.points)))
    names = [name for name in archive.names(day, selection) if day is not None or name in study.layout.outcomes]
    imprecise = np.intersect1d(archive.imprecise, selection.points).astype(int).tolist()
    return [
        *([describe_partial(archive)] if archive.missing else []),
        *tally_warnings(study, tally_results(archive, selection, names if of_means else [], day)),
        *imprecise_warnings(study, imprecise),
    ]


def describe_partial(archive: Archive) -> str:
    return (
        f"{archive.path} is partial: {archive.missing:,} of {archive.targets.sum():,} replicates are missing. "
        "`hpcepi status DIR` says how to finish it."
    )


def tally_warnings(study: Study, tally: Tally) -> Iterator[str]:
    if tally.cut_off_runs.any():
        yield _cut_off(study, tally)
    for name, happened in tally.happened.items():
        is_partial = (happened > 0) & (happened < tally.shown_runs)  # with none there is no mean to mislead
        if is_partial.any():
            yield _partial_mean(study, tally, name, np.flatnonzero(is_partial))


def _cut_off(study: Study, tally: Tally) -> str:
    places = np.flatnonzero(tally.cut_off_runs)
    places = places[np.argsort(-tally.cut_off_runs[places] / tally.runs[places], kind="stable")]
    days = np.unique(tally.cut_off_day[places])
    last_day = f"day {days[0]}" if len(days) == 1 else "their last day"
    where = _name_points(study, tally.points[places], tally.cut_off_runs[places], tally.runs[places])
    fix = "Raise days in [model]"
    if read_description(study.model).method == "ode":
        fix = "Under ode a size never comes to 0, so stop at a bound such as < 0.5. Or raise days in [model]"
    return (
        f"runs were still going on {last_day}, with stop_when false: {where}. They were cut off there, so their "
        f"outcomes are not those of a finished run. {fix}. If you mean to stop on that day, remove stop_when."
    )


def _partial_mean(study: Study, tally: Tally, name: str, places: np.ndarray) -> str:
    happened, runs = tally.happened[name], tally.shown_runs
    places = places[np.argsort(happened[places] / runs[places], kind="stable")]
    where = _name_points(study, tally.points[places], happened[places], runs[places])
    if name not in study.layout.outcomes:
        fix = "Read it beside the column n."
    elif tally.cut_off_runs[places].any():
        fix = "It may only have come too late in the others, so raise days."
    else:
        fix = (
            f"If it may come later, raise days. If it need not happen, read that mean as one among those runs, use "
            f"`table --survival {name}`, which counts every run, or ask instead whether it happened."
        )
    return f"the mean of {name} rests on only the runs in which it happened: {where}. {fix}"


def _name_points(study: Study, points: np.ndarray, counts: np.ndarray, runs: np.ndarray) -> str:
    """The first few points with their counts, and the rest by number."""
    parts = [
        f"{counts[j]:,} of {runs[j]:,} at {study.points.label(point)}"
        for j, point in enumerate(points[:_NAMED_IN_FULL].tolist())
    ]
    if rest := sorted(points[_NAMED_IN_FULL:].tolist()):
        parts.append(f"and some at point{'s' if len(rest) > 1 else ''} {listing(rest, _NAMED_BY_NUMBER)}")
    return ", ".join(parts)


def imprecise_warnings(study: Study, points: list[int]) -> Iterator[str]:
    if points:
        labels = [*map(study.points.label, points[:_NAMED_IN_FULL]), *points[_NAMED_IN_FULL:]]
        yield (
            f"{counted(len(points), 'point')} hit max_replicates with an interval still too wide: "
            f"{listing(labels, _NAMED_BY_NUMBER)}. Raise max_replicates in [precision], and run again."
        )
