"""The warnings that follow from a study's runs. Every command and the report take their wording from here."""

import math
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from hpcepi.errors import listing
from hpcepi.models.names import name_without_labels
from hpcepi.models.toml.definition import description_of
from hpcepi.results.archive import Archive
from hpcepi.results.inference_warnings import NAMED_BY_NUMBER, inference_warnings
from hpcepi.results.run_counts import RunCounts, count_runs
from hpcepi.results.selection import Selection
from hpcepi.store.block import Block
from hpcepi.store.excerpt import in_groups
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study
from hpcepi.study.warnings import study_warnings
from hpcepi.summaries.statistics import STATISTICS

if TYPE_CHECKING:
    from hpcepi.launchers.jobs.status import Status

_NAMED_IN_FULL = 3  # points that a warning names with their settings; some more go by their number alone

# For replicates that are the same as one another, where chance can hardly explain it.
_POINTS_LOOKED_AT = 20
_REPLICATES_LOOKED_AT = 10_000
_LARGEST_DENOMINATOR = 100_000  # of a share of whole people, or of a number with few decimals
_SUMMARIES_LOOKED_AT = 1000  # points
_SMALL_COUNT = 10  # up to which all runs may agree by chance, as when every outbreak dies out at once


def all_warnings(
    archive: Archive, selection: Selection | None = None, day: int | None = None, *, of_means: bool = True
) -> list[str]:
    """Return the warnings about the study's settings, followed by those of `results_warnings`."""
    return study_warnings(archive.study) + results_warnings(archive, selection, day, of_means=of_means)


def results_warnings(
    archive: Archive, selection: Selection | None = None, day: int | None = None, *, of_means: bool = True
) -> list[str]:
    """Return the warnings about the runs of the selected points and outcomes, or of all.

    `of_means=False` leaves out those about means that rest on only some runs. A table that counts every run, such as
    a survival curve, does not need them.
    """
    study = archive.study
    if selection is None:
        selection = Selection(np.arange(len(study.points)))
    of_searches = []
    if study.search:
        from hpcepi.results.searches.warnings import search_warnings

        of_searches = list(search_warnings(archive, selection.points.tolist()))
        # What was tried on the way may well be absurd, so that is warned of only where it is asked for by itself.
        checks = np.intersect1d(selection.points, study.points.list_checks()).astype(int)
        if len(checks) or len(selection.points) == len(study.points):
            selection = replace(selection, points=checks)
        if not len(selection.points):
            return [describe_partial(archive)] * bool(archive.missing) + of_searches
    names = archive.names(day, selection)
    if not of_means:
        names = []
    elif day is None:  # derived values do not come from runs
        names = [name for name in names if name not in study.layout.derived]
    run_counts = count_runs(archive, selection, names, day)
    falling_short = np.intersect1d(archive.points_falling_short, selection.points)

    warnings = []
    if archive.missing:
        warnings.append(describe_partial(archive))
    warnings += of_searches
    warnings += inference_warnings(archive, selection.points.tolist())
    if study.data:  # a filter without a path has its own warning
        filterings = [archive.records[point].filtering for point in selection.points.tolist()]
        run_counts.shown_runs -= [filtering.replicates_without_path for filtering in filterings]
    warnings += _run_count_warnings(study, run_counts)
    warnings += study.replicates_method.warnings(dict.fromkeys(falling_short.astype(int).tolist(), True), study.points)
    warnings += _warn_of_fixed_seed(archive)
    warnings += _warn_of_twins(archive)
    return warnings


def warn_of_trial(study: Study, blocks: Mapping[int, list[Block]]) -> list[str]:
    """For the first runs of some points. A filter without a path would mislead these warnings, so it gets none."""
    run_counts = RunCounts(np.array(list(blocks)), study.layout.outcomes)
    for place, of_point in enumerate(blocks.values()):
        for block in of_point if study.is_plain else ():
            run_counts.add(place, block.outcomes.T, block.cut_off, len(block.outcomes))
    return [f"in a short trial, {warning}" for warning in _run_count_warnings(study, run_counts)]


def describe_partial(archive: Archive) -> str:
    """Return the warning for results that were gathered with replicates missing."""
    planned = archive.runs + archive.missing
    folder = Folder(archive.path.parent)
    its_folder = str(folder) if folder.holds_study() else "DIR"  # the file may have been copied by itself
    return (
        f"{archive.path} is partial: {archive.missing:,} of {planned:,} replicates are missing. "
        f"`hpcepi status {its_folder}` says how to finish it."
    )


def _run_count_warnings(study: Study, run_counts: RunCounts) -> Iterator[str]:
    """Yield a warning if runs were cut off, and one for each outcome that happened in only some of a point's runs."""
    if run_counts.cut_off_runs.any():
        yield _describe_cut_off(study, run_counts)
    partial: dict[str, dict[str, np.ndarray]] = defaultdict(dict)  # by outcome and cell, the places of the points
    for name, happened in run_counts.happened.items():
        is_partial = (happened > 0) & (happened < run_counts.shown_runs)  # with none there is no mean to mislead
        if is_partial.any():
            partial[name_without_labels(name)][name] = np.flatnonzero(is_partial)
    for cells in partial.values():
        first, *others = cells
        warning = _describe_partial_mean(study, run_counts, first, cells[first])
        yield f"{warning} The same holds for {listing(others, _NAMED_IN_FULL)}." if others else warning


def _describe_cut_off(study: Study, run_counts: RunCounts) -> str:
    places = np.flatnonzero(run_counts.cut_off_runs)
    share_cut_off = run_counts.cut_off_runs[places] / run_counts.runs[places]
    worst_first = places[np.argsort(-share_cut_off, kind="stable")]
    counts = _describe_counts(study, run_counts, worst_first, run_counts.cut_off_runs, run_counts.runs)

    days = np.unique(run_counts.cut_off_day[places])
    last_day = f"day {days[0]}" if len(days) == 1 else "their last day"
    if description_of(study.model).method == "ode":
        fix = "Under ode a size never comes to 0, so stop at a bound such as < 0.5. Or raise days in [model]"
    else:
        fix = "Raise days in [model]"
    return (
        f"runs were still going on {last_day}, with stop_when false: {counts}. They were cut off there, so their "
        f"outcomes are not those of a finished run. {fix}. If you mean to stop on that day, remove stop_when."
    )


def _describe_partial_mean(study: Study, run_counts: RunCounts, name: str, places: np.ndarray) -> str:
    happened = run_counts.happened[name]
    share_happened = happened[places] / run_counts.shown_runs[places]
    worst_first = places[np.argsort(share_happened, kind="stable")]
    counts = _describe_counts(study, run_counts, worst_first, happened, run_counts.shown_runs)

    if name not in study.layout.outcomes:  # it is a series
        fix = "Read it beside the column n."
    elif run_counts.cut_off_runs[places].any():
        fix = "It may only have come too late in the others, so raise days."
    else:
        fix = (
            "If it may come later, raise days. If it need not happen, read that mean as one among those runs, use "
            f"`table --survival {shlex.quote(name)}`, which counts every run, or ask instead whether it happened."
        )
    return f"the mean of {name} rests on only the runs in which it happened: {counts}. {fix}"


def _describe_counts(
    study: Study, run_counts: RunCounts, places: np.ndarray, counts: np.ndarray, totals: np.ndarray
) -> str:
    """Return text such as "3 of 400 at point 1 (k=0.1)" for the first few `places`, and name the rest by number.

    `places` are positions in `run_counts.points`, `counts` and `totals`.
    """
    phrases = []
    for place in places[:_NAMED_IN_FULL]:
        point = int(run_counts.points[place])
        share = f"{counts[place]:,} of {totals[place]:,}"
        phrases.append(f"{share} at {study.points.label(point)}")

    other_places = places[_NAMED_IN_FULL:]
    other_points = sorted(run_counts.points[other_places].tolist())
    if other_points:
        noun = "point" if len(other_points) == 1 else "points"
        phrases.append(f"and some at {noun} {listing(other_points, NAMED_BY_NUMBER)}")
    return ", ".join(phrases)


def status_warnings(found: "Status") -> list[str]:
    """As `all_warnings`, but of the runs in the shards if the study is not gathered yet."""
    progress = found.progress
    study = progress.study
    warnings = study_warnings(study)
    if found.is_gathered:
        return warnings + results_warnings(Archive(progress.folder.results))
    if study.search:
        return warnings

    replicates = {}
    for point, target in progress.targets.items():
        begun = min(target, progress.ledger.reach(point))
        replicates[point] = max(begun, 1)
    run_counts = RunCounts(np.arange(len(replicates)), study.layout.outcomes)
    for group in in_groups(replicates, len(study.layout.outcomes)):
        runs = progress.ledger.excerpt(group).read()
        places = slice(min(group), max(group) + 1)
        run_counts.add(places, runs.outcomes, runs.cut_off, runs.finished.sum(axis=1))
    of_method = study.replicates_method.warnings(dict.fromkeys(progress.points_falling_short, True), study.points)
    return [*warnings, *_run_count_warnings(study, run_counts), *of_method]


def _warn_of_twins(archive: Archive) -> Iterator[str]:
    """Warn of identical replicates of a user's function: a generator that no run seeds starts alike in every worker."""
    study = archive.study
    outputs = study.model.simulator.outputs if study.model.simulator else None
    # Repeating the first run would have shown such a generator.
    if outputs is None or outputs.is_repeatable or not study.is_plain:
        return
    points = np.arange(min(len(study.points), _POINTS_LOOKED_AT))
    for runs in archive.replicates(Selection(points), study.layout.outcomes):
        if twins := _find_twins(runs.values[:, :_REPLICATES_LOOKED_AT]):
            first, second = runs.replicates[twins]
            yield (
                f"replicates {first} and {second} of {study.points.label(runs.point)} are the same to the last digit, "
                f"so the replicates may not be independent, and their errors too small. {study.model.name} may draw "
                "from a generator that hpcepi cannot seed. Give it an argument `seed` or `rng`, and draw from that."
            )
            return


def _find_twins(outcomes: np.ndarray) -> list[int]:
    """`outcomes` is [outcome, replicate]. Counts and shares recur by chance, so twins must share some other number."""
    varying = [values for values in outcomes if len(np.unique(values)) > 1]
    first_with: dict[bytes, int] = {}
    for place, values in enumerate(np.transpose(varying)):
        first = first_with.setdefault(values.tobytes(), place)
        if first != place and not all(map(_is_simple, values.tolist())):
            return [first, place]
    return []


def _is_simple(number: float) -> bool:
    if not math.isfinite(number):
        return True
    return math.isclose(Fraction(number).limit_denominator(_LARGEST_DENOMINATOR), number, rel_tol=1e-15)


def _warn_of_fixed_seed(archive: Archive) -> Iterator[str]:
    """A simulator such as Starsim has a seed of its own by default, and its errors would then seem to be 0."""
    study = archive.study
    outputs = study.model.simulator.outputs if study.model.simulator else None
    if outputs is None or not study.is_plain or archive.targets.max() < 2:
        return
    if outputs.seems_deterministic and not outputs.mentions_chance:
        return
    with archive.open() as file:
        summaries = file["summary"][:_SUMMARIES_LOOKED_AT]
    counts, lowest, highest = (summaries[:, :, STATISTICS.index(name)] for name in ("n", "min", "max"))
    values = highest[counts > 1]
    could_be_chance = (values == np.rint(values)) & (np.abs(values) <= _SMALL_COUNT)
    if could_be_chance.all() or (lowest < highest).any():
        return
    fix = "Give it an argument `seed`, or {seed} in a command, and seed its generator with that"
    if study.model.simulator and study.model.simulator.signature.takes_seed:
        fix = "Seed its generator with the seed that it is given"
    yield (
        f"all replicates of each point are the same, so their spread says nothing. {study.model.name} may be using a "
        f"fixed seed of its own. {fix}. If chance plays no part in it, set replicates = 1."
    )
