"""The two kinds of file that an input can come from. Each function checks the keys, and returns the file's reader."""

from collections.abc import Callable
from datetime import date

import numpy as np

from hpcepi.errors import InputError, counted
from hpcepi.inputs import values
from hpcepi.inputs.columns import CellsByLine, read_columns
from hpcepi.inputs.dates import is_like_date, read_times
from hpcepi.inputs.decimal_marks import standardise_numbers
from hpcepi.inputs.labels import Labels, plain_label
from hpcepi.inputs.matrix import read_matrix, read_number
from hpcepi.inputs.toml import Section
from hpcepi.models.toml.inputs.entries import Entries, all_positions
from hpcepi.models.toml.inputs.strata import Strata

FileReader = Callable[[str], Entries]  # it takes the file's text


def read_where(entry: Section) -> dict[str, str]:
    where = entry.section("where")
    return {column: plain_label(values.show(where[column])) for column in where}


def read_matrix_file(entry: Section, over: list[str], strata: Strata) -> FileReader:
    if len(over) != 2 or any(key in entry for key in ("time", "where", "labels")):
        raise InputError(
            f"{entry.name}: without `column` a file is a matrix, which has two strata in `over` and no `time`, `where` "
            'or `labels`. Name the column that holds the values, as in column = "population".'
        )
    of_rows, of_columns = (strata.labels[name] for name in over)

    def read(text: str) -> Entries:
        numbers, lacks_labels = read_matrix(text, of_rows, of_columns)
        return Entries(over, all_positions(list(numbers.shape)), numbers.ravel(), lacks_labels=lacks_labels)

    return read


def read_long_file(entry: Section, over: list[str], strata: Strata, start: date | None) -> FileReader:
    column = entry.get("column", values.text)
    time = entry.get("time", values.text, None)
    label_columns = entry.get("labels", values.names, over)
    where = read_where(entry)
    if len(label_columns) != len(over):
        raise InputError(
            f"{entry.place('labels')}: it names {counted(len(label_columns), 'column')}, and `over` has {len(over)}. "
            "Name a column for each stratum in `over`."
        )
    if len(set(label_columns)) < len(over):
        raise InputError(
            f"{entry.name}: a matrix needs one column of labels for its rows and another for its columns. Name them, "
            'as in labels = ["from", "to"].'
        )

    def read(text: str) -> Entries:
        rows = read_columns(text, [column, *label_columns, *([time] if time else [])], [column], where)
        positions = [_positions(rows, name, strata.labels[of]) for name, of in zip(label_columns, over, strict=True)]
        numbers = np.array([read_number(cells[column], line, column) for line, cells in rows.items()])
        entries = Entries(over, positions, numbers, lines=np.array(list(rows)))
        return _with_times(entries, rows, time, start) if time else entries

    return read


def _positions(rows: CellsByLine, column: str, labels: Labels) -> np.ndarray:
    positions = []
    for line, cells in rows.items():
        try:
            positions.append(labels.position(cells[column]))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return np.array(positions)


def _with_times(entries: Entries, rows: CellsByLine, column: str, start: date | None) -> Entries:
    of_numbers = {line: {column: cells[column]} for line, cells in rows.items() if not is_like_date(cells[column])}
    standardise_numbers(of_numbers, (), separator=",")
    written = [of_numbers.get(line, cells)[column] for line, cells in rows.items()]
    first_lines: dict[str, int] = {}
    for line, cell in zip(rows, written, strict=True):
        first_lines.setdefault(cell, line)
    days = read_times(first_lines, start)
    written_times = {day: cell for cell, day in days.items()}
    return entries._replace(days=np.array([days[cell] for cell in written]), written_times=written_times)
