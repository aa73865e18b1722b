"""The commands that show results: table, compare, report, sensitivity and replay."""

import shutil
import sys
import textwrap
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hpcepi.errors import InputError, RunError, located
from hpcepi.helpers.display import say, warn
from hpcepi.inputs import values
from hpcepi.report.search_answers import describe_answer
from hpcepi.report.tables import print_table
from hpcepi.results import comparison, frames, inference
from hpcepi.results.archive import Archive, open_archive
from hpcepi.results.difference import paired_difference
from hpcepi.results.forecasts import tables as forecasts
from hpcepi.results.inference_warnings import warn_of_narrow_bands
from hpcepi.results.run_warnings import all_warnings
from hpcepi.results.searches import tables as searches
from hpcepi.results.searches.warnings import Searched
from hpcepi.results.selection import Selection, find_point
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.store.mistaken import may_be_results_file
from hpcepi.study.record import read_day
from hpcepi.study.spec import Study
from hpcepi.summaries.statistics import read_levels

Tables = Mapping[int | None, Iterable[pd.DataFrame]]  # by day, each in parts

# The options of `hpcepi table` that each ask for another kind of table. `_make_table` has a branch for each.
_KINDS_OF_TABLE = (
    "raw",
    "difference",
    "histogram",
    "survival",
    "extra",
    "fit",
    "forecast",
    "series",
    "trajectories",
    "runs",
    "best",
    "limits",
)
_MOST_ANSWERS_SAID = 10
_RAW_FORECAST = "forecast --raw"
_KINDS_THAT_TAKE_A_DAY = ("raw", "difference", "series", "best")
_KINDS_THAT_TAKE_LEVELS = ("difference", "forecast", "series", "best")
_KINDS_WITHOUT_OUTCOMES = ("fit", "forecast", _RAW_FORECAST, "series", "trajectories", "runs", "limits")
_KINDS_WITHOUT_MEANS = ("survival", "extra", *_KINDS_WITHOUT_OUTCOMES)  # that could rest on only some runs


def table(arguments: Namespace) -> None:
    """Print the statistics or another kind of table, and the warnings that concern it."""
    kind = _kind_of_table(arguments)
    with located("--where"):
        where = values.assignments(arguments.where)
    archive = open_archive(arguments.folder)
    days = _read_days(arguments.day, archive)
    with located("--quantiles"):
        levels = read_levels(arguments.quantiles)

    with located(arguments.folder):
        if kind == "series":  # whose days need not be recorded ones
            chosen_days = [day for day in days if day is not None]
            by_day: Tables = {None: [frames.series_table(archive, arguments.series, where, chosen_days, levels)]}
            days = [None]
        else:
            by_day = {day: _make_table(archive, kind, arguments, where, day, levels) for day in days}
        print_table(_joined_days(by_day), archive.study.points.varied, archive.study.layout.derived)
        shown = _shown_selection(archive, kind, arguments, where)
        if kind == "best" and sys.stdout.isatty():
            _say_answers(archive, shown)
        of_means = kind not in _KINDS_WITHOUT_MEANS
        warn(list(dict.fromkeys(said for day in days for said in all_warnings(archive, shown, day, of_means=of_means))))
        if arguments.forecast:
            warn(warn_of_narrow_bands(archive.study))


def _say_answers(archive: Archive, shown: Selection) -> None:
    """A narrow terminal has no room for the columns of the ranges, which are what the user has asked for."""
    lineages = archive.study.points.lineages
    for number in list(dict.fromkeys(lineages[point].search for point in shown.points))[:_MOST_ANSWERS_SAID]:
        say(textwrap.fill(describe_answer(Searched.of(archive, number)), shutil.get_terminal_size().columns))


def _joined_days(by_day: Tables) -> Iterator[pd.DataFrame]:
    """With several days, a first column tells them apart."""
    for day, parts in by_day.items():
        for part in parts:
            if len(by_day) > 1:
                part.insert(0, "day", day)
            yield part


def _kind_of_table(arguments: Namespace) -> str:
    """Return one of _KINDS_OF_TABLE, or "statistics" if none is asked for. Raises InputError if options clash."""
    options = vars(arguments)
    asked = [kind for kind in _KINDS_OF_TABLE if options[kind]]
    if not asked:
        return "statistics"
    if asked == ["raw", "forecast"]:
        asked = [_RAW_FORECAST]
    kind = asked[0]
    if len(asked) > 1:
        raise InputError(f"--{kind} does not go with --{asked[1]}. Give one of them.")
    if arguments.day is not None and kind not in _KINDS_THAT_TAKE_A_DAY:
        raise InputError(f"--{kind} does not go with --day. Give one of them.")
    if arguments.quantiles is not None and kind not in _KINDS_THAT_TAKE_LEVELS:
        raise InputError(f"--{kind} does not go with --quantiles. Give one of them.")
    return kind


def _make_table(
    archive: Archive, kind: str, arguments: Namespace, where: dict[str, str], day: int | None, levels: Sequence[float]
) -> Iterable[pd.DataFrame]:
    """Return the table in parts, as `print_table` takes it."""
    if kind == "raw":
        return frames.raw_parts(archive, where, day)
    if kind == "difference":
        point, baseline = (where | {"point": side} for side in arguments.difference)
        return [paired_difference(archive, point, baseline, day, levels if arguments.quantiles else None)]
    if kind == "histogram":
        return [frames.histogram(archive, arguments.histogram, where)]
    if kind == "survival":
        return [frames.survival(archive, arguments.survival, where)]
    if kind == "extra":
        return [frames.extra(archive, arguments.extra, where)]
    if kind == "fit":
        return [inference.fit_table(archive, where)]
    if kind == "runs":
        return [inference.runs_table(archive, where)]
    if kind == "best":
        return [searches.best(archive, where, day, levels)]
    if kind == "limits":
        return [searches.limits(archive, where)]
    if kind == "forecast":
        return [forecasts.forecast(archive, where, levels)]
    if kind == _RAW_FORECAST:
        return forecasts.raw_forecast_parts(archive, where)
    if kind == "trajectories":
        return frames.trajectory_parts(archive, archive.select(where))
    return [frames.table(archive, where, day, levels)]


def _shown_selection(archive: Archive, kind: str, arguments: Namespace, where: dict[str, str]) -> Selection:
    """Return the points and outcomes whose warnings concern this table."""
    if kind == "difference":
        point, baseline = (archive.select(where | {"point": side}) for side in arguments.difference)
        return replace(point, points=np.union1d(point.points, baseline.points))
    if kind in _KINDS_WITHOUT_OUTCOMES:
        return Selection(archive.select(forecasts.conditions_on_points(archive, where)).points)
    selection = archive.select(where)
    if kind == "histogram":
        selection.only_outcome = archive.find_outcome(arguments.histogram)
    return selection


def compare(arguments: Namespace) -> int:
    """Print the results beside reference values.

    Returns the exit status, which is 1 if a value differs for no stated reason or was not run, or if runs are missing.
    """
    archive = open_archive(arguments.folder)
    with located(arguments.reference or arguments.folder):
        compared = comparison.compare(archive, comparison.read_reference(archive, arguments.reference))

    if sys.stdout.isatty():
        _print_with_footnotes(compared.rows)
    else:
        print_table([compared.rows])
    warn(all_warnings(archive) + compared.warnings)
    say(comparison.describe_verdicts(compared))

    verdicts = set(compared.rows["verdict"])
    if comparison.DIFFERS in verdicts or comparison.NOT_RUN in verdicts or archive.missing:
        return 1
    return 0


def _print_with_footnotes(rows: pd.DataFrame) -> None:
    """Print a comparison narrowly enough for a terminal, with its notes below it and no empty columns."""
    footnote_numbers: dict[str, int] = {}
    verdicts = []
    for verdict, note in zip(rows["verdict"], rows["note"], strict=True):
        shown = verdict.removesuffix(", explained")  # the footnote says so
        if note:
            number = footnote_numbers.setdefault(note, len(footnote_numbers) + 1)
            shown += f" [{number}]"
        verdicts.append(shown)

    narrow = rows.assign(verdict=verdicts).drop(columns="note")
    print_table([narrow.dropna(axis="columns", how="all")])
    for note, number in footnote_numbers.items():
        print(textwrap.fill(f"[{number}] {note}", shutil.get_terminal_size().columns))


def report(arguments: Namespace) -> None:
    """Write report.html and its figures into the results folder."""
    from hpcepi.report.drawing import can_draw  # the drawing libraries are slow to load
    from hpcepi.report.page.write import write_report

    archive = open_archive(arguments.folder)
    first_point = _read_point("--point", arguments.point, archive.study)
    page = write_report(archive, first_point, _read_point("--against", arguments.against, archive.study))
    warn(all_warnings(archive))
    kinds = "PNG, SVG and CSV" if can_draw() else "CSV"
    say(f"Wrote {page}, and its figures as {kinds} in {page.parent / 'figures'}.")


def sensitivity(arguments: Namespace) -> None:
    """Print how much each varied parameter matters for an outcome."""
    from hpcepi.results import sensitivity as analysis

    archive = open_archive(arguments.folder)
    with located(arguments.folder):
        day, *other_days = _read_days(arguments.day, archive)
        if other_days:
            raise InputError("--day: a sensitivity is of one day. Give one, and repeat the command for the next.")
        result = analysis.sensitivity(archive, arguments.outcome, day)
    print_table([result.table])
    shown = archive.select({"outcome": arguments.outcome})
    warn(all_warnings(archive, shown, day) + result.warnings)


def replay(arguments: Namespace) -> None:
    """Run one replicate again, and print its series day by day. The study need not be gathered."""
    from hpcepi.api import replay as replaying  # it loads the engine, which the other commands here do not need

    folder = Folder(Path(arguments.folder))
    archive = Archive(folder.path) if may_be_results_file(folder.path) else None
    study = Folder(archive.path.parent).with_own_files(archive.study) if archive else folder.read_study()
    if study.is_to_be_searched:  # its points have numbers only in its results
        study = folder.with_own_files(open_archive(folder.path).study)
    with located("--point"):
        point = find_point(study, arguments.point)
    with located("--replicate"):
        replicate = values.within(values.whole(arguments.replicate), 0, study.most_replicates() - 1)
    fit = None
    if study.fit:
        fit = archive.records[point].fit if archive else FitFiles(folder, study, point).read_outcome()
    run = replaying.replay(study, point, replicate, fit, debug=arguments.debug)
    if run.days is not None:
        numbers = np.arange(len(run.days))
        times = pd.DataFrame({"day": numbers, **frames.date_column(study.layout.start, numbers)})
        print_table([times.join(pd.DataFrame(run.days, columns=study.layout.series))])
    elif run.outcomes is not None:
        print_table([pd.DataFrame([run.outcomes], columns=study.layout.outcomes)])
    if run.failure:
        raise RunError(run.failure.describe(study))


def _read_days(given: list[str] | None, archive: Archive) -> list[int | None]:
    """None stands for the outcomes."""
    if given is None:
        return [None]
    with located("--day"):
        return list(dict.fromkeys(read_day(day, archive.study.layout.start) for day in given))


def _read_point(option: str, given: str | None, study: Study) -> int | None:
    if given is None:
        return None
    with located(option):
        return find_point(study, given)
