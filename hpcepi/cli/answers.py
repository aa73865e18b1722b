"""The commands that show results."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hpcepi.errors import InputError, RunError, located
from hpcepi.inputs import sheet, values
from hpcepi.inputs.text import read_text
from hpcepi.notices import say, warn
from hpcepi.report.tables import print_table
from hpcepi.results import comparison, frames
from hpcepi.results.archive import Archive, open_archive
from hpcepi.results.run_warnings import all_warnings
from hpcepi.store.folder import Folder
from hpcepi.store.mistaken import may_be_results_file
from hpcepi.study.conditions import Selection


def _whole(arguments: Namespace, name: str, most: int | None = None) -> int | None:
    given = getattr(arguments, name)
    with located(f"--{name}"):
        return None if given is None else values.within(values.whole(given), 0, most)


def table(arguments: Namespace) -> None:
    views = [name for name in ("raw", "difference", "histogram", "survival", "extra") if getattr(arguments, name)]
    if len(views) > 1 or (arguments.day is not None and views not in ([], ["raw"], ["difference"])):
        raise InputError(f"--{views[0]} does not go with --{views[1] if views[1:] else 'day'}. Give one of them.")
    with located("--where"):
        where = values.assignments(arguments.where)
    day, archive = _whole(arguments, "day"), open_archive(arguments.folder)
    with located(arguments.folder):
        if arguments.raw:
            print_table(frames.raw_parts(archive, where, day))
        elif arguments.difference:
            point, baseline = (where | {"point": number} for number in arguments.difference)
            print_table([frames.difference(archive, point, baseline, day)])
        elif views:
            print_table([getattr(frames, views[0])(archive, getattr(arguments, views[0]), where)])
        else:
            print_table([frames.table(archive, where, day)])
        counts_every_run = bool(arguments.survival or arguments.extra)
        warn(all_warnings(archive, _shown(archive, arguments, where), day, of_means=not counts_every_run))


def _shown(archive: Archive, arguments: Namespace, where: dict[str, str]) -> Selection:
    """The points and outcomes whose warnings concern this table."""
    if arguments.difference:
        sides = [archive.select(where | {"point": number}) for number in arguments.difference]
        return replace(sides[0], points=np.union1d(sides[0].points, sides[1].points))
    selection = archive.select(where)
    if arguments.histogram:
        selection.only = archive.outcome(arguments.histogram)
    return selection


def compare(arguments: Namespace) -> int:
    archive = open_archive(arguments.folder)
    with located(arguments.reference or arguments.folder):
        text = (
            read_text(Path(arguments.reference), sheet.MOST_MEGABYTES)
            if arguments.reference
            else archive.study.reference
        )
        if text is None:
            raise InputError("the study names no reference values. Give a CSV file after the folder.")
        compared = comparison.compare(archive, text)
    rows = compared.rows
    if sys.stdout.isatty():
        notes = list(dict.fromkeys(filter(None, rows["note"])))
        marks = rows["note"].map(lambda note: f" [{notes.index(note) + 1}]" if note else "")
        marked = rows.assign(verdict=rows["verdict"].str.removesuffix(", explained") + marks)
        print_table([marked.drop(columns="note").dropna(axis="columns", how="all")])
        for number, note in enumerate(notes, 1):
            print(f"[{number}] {note}")
    else:
        print_table([rows])
    warn([*all_warnings(archive), *compared.warnings])
    say(comparison.describe_verdicts(rows))
    return int(rows["verdict"].isin([comparison.DIFFERS, comparison.NOT_RUN]).any() or archive.missing > 0)


def report(arguments: Namespace) -> None:
    from hpcepi.report.page import write_report

    archive = open_archive(arguments.folder)
    page = write_report(archive, _whole(arguments, "point", len(archive.targets) - 1))
    warn(all_warnings(archive))
    say(f"Wrote {page}, and its figures as PNG and SVG in {page.parent / 'figures'}.")


def sensitivity(arguments: Namespace) -> None:
    from hpcepi.results import sensitivity as analysis

    archive = open_archive(arguments.folder)
    with located(arguments.folder):
        day = _whole(arguments, "day")
        found = analysis.sensitivity(archive, arguments.outcome, day)
    print_table([found.table])
    warn([*all_warnings(archive, archive.select({"outcome": arguments.outcome}), day), *found.warnings])


def replay(arguments: Namespace) -> None:
    from hpcepi.api import replay as replaying

    folder = Folder(Path(arguments.folder))
    study = Archive(folder.path).study if may_be_results_file(folder.path) else folder.read_study()
    point, replicate = (
        _whole(arguments, "point", len(study.points) - 1),
        _whole(arguments, "replicate", study.most_replicates() - 1),
    )
    days, failure = replaying.replay(study, point or 0, replicate or 0)
    if days is not None:
        print_table([pd.DataFrame(days, columns=study.layout.series).rename_axis("day").reset_index()])
    if failure:
        raise RunError(failure.describe(study))
