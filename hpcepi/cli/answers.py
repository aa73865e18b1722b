"""The commands that print results."""

import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

from hpcepi.engine.progress import say
from hpcepi.errors import InputError, located
from hpcepi.inputs import sheet, values
from hpcepi.inputs.text import read_text
from hpcepi.report import comparison
from hpcepi.report.tables import print_table
from hpcepi.store.folder import Folder
from hpcepi.store.results import Results, load


def whole_option(arguments: Namespace, name: str, most: int | None = None) -> int:
    with located(f"--{name}"):
        return values.within(values.whole(getattr(arguments, name)), 0, most)


def table(arguments: Namespace) -> None:
    views = [name for name in ("raw", "histogram", "survival", "extra") if getattr(arguments, name)]
    if len(views) > 1 or (arguments.day is not None and views not in ([], ["raw"])):
        raise InputError(f"--{views[0]} does not go with --{views[1] if views[1:] else 'day'}. Give one of them.")
    with located("--where"):
        where = values.assignments(arguments.where)
    day = None if arguments.day is None else whole_option(arguments, "day")
    results = load(arguments.folder)
    with located(arguments.folder):
        if arguments.raw:
            print_table(results._raw_parts(where, day))
        elif arguments.histogram:
            print_table([results.histogram(arguments.histogram, where)])
        elif arguments.survival:
            print_table([results.survival(arguments.survival, where)])
        elif arguments.extra:
            print_table([results.extra(arguments.extra, where)])
        else:
            print_table([results.table(where, day)])


def compare(arguments: Namespace) -> int:
    results = load(arguments.folder)
    with located(arguments.reference or arguments.folder):
        text = read_text(Path(arguments.reference), sheet.MOST_MEGABYTES) if arguments.reference else None
        if (text := results._study.reference if text is None else text) is None:
            raise InputError("the study names no reference values. Give a CSV file after the folder.")
        rows = comparison.compare(results, text)
    notes = list(dict.fromkeys(filter(None, rows["note"])))
    if sys.stdout.isatty():
        marks = rows["note"].map(lambda note: f" [{notes.index(note) + 1}]" if note else "")
        marked = rows.assign(verdict=rows["verdict"].str.removesuffix(", explained") + marks)
        print_table([marked.drop(columns="note").dropna(axis="columns", how="all")])
        for number, note in enumerate(notes, 1):
            print(f"[{number}] {note}")
    else:
        print_table([rows])
    say(comparison.describe_verdicts(rows))
    return int(rows["verdict"].isin([comparison.DIFFERS, comparison.NOT_RUN]).any() or results._missing > 0)


def replay(arguments: Namespace) -> None:
    from hpcepi.engine import inspection

    folder = Folder(Path(arguments.folder))
    study = Results(folder.path)._study if folder.path.is_file() else folder.read_study()
    point = whole_option(arguments, "point", len(study.points) - 1)
    replicate = whole_option(arguments, "replicate", study.most_replicates() - 1)
    for days in inspection.replay(study, point, replicate):
        print_table([pd.DataFrame(days, columns=study.layout.series).rename_axis("day").reset_index()])
