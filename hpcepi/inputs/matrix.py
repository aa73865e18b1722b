"""A CSV file that is a matrix: bare, or with labels on its rows, its columns or both."""

import re
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError, counted, listing, located
from hpcepi.inputs import values
from hpcepi.inputs.csv_rows import Row, check_quotes, filled_rows, likely_separator
from hpcepi.inputs.decimal_marks import is_number, standardise_numbers
from hpcepi.inputs.labels import Labels
from hpcepi.inputs.text import LEGACY_ENCODING, UNDECODED

_NOT_IN_NAMES_OF_R = re.compile(r"[^\w.]")
_NUMBERED_HEADING = re.compile(r"(?:V|X|X\.|\[,?)?(\d+)(?:,?\]|\.)?")  # 3, V3, X3, [,3] or [3,]
_IF_LONG = "If the file has a row for each value, name the column of the values with `column`."


class _Name(NamedTuple):
    """Of a row or a column."""

    text: str
    line: int


class Matrix(NamedTuple):
    numbers: np.ndarray  # in the order of the labels
    lacks_labels: bool  # on its rows or its columns


def read_matrix(text: str, of_rows: Labels, of_columns: Labels) -> Matrix:
    """Raises InputError, with the line, if it does not fit the labels."""
    separator = likely_separator(text, len(of_columns))
    check_quotes(text, separator)
    rows = _without_remarks([_trimmed(row) for row in filled_rows(text, separator)], len(of_columns))
    if not rows:
        raise InputError("it holds no numbers. Check the path.")
    header = rows.pop(0) if _has_header(rows, of_rows, of_columns) else None
    width = len(of_columns)
    has_row_names = _has_row_names(rows, header, of_rows, width)
    _check_widths(rows, of_columns, has_row_names)

    row_names = [_Name(row.cells[0], row.line) for row in rows] if has_row_names else []
    row_order = _order(row_names, of_rows, "row")
    if len(rows) != len(of_rows):
        raise InputError(
            f"it has {counted(len(rows), 'row')} of numbers, but {of_rows.stratum} has "
            f"{counted(len(of_rows), 'label')}. Give it a row for each."
        )
    column_names = [_Name(cell, header.line) for cell in header.cells[-width:]] if header else []
    column_order = _order(column_names, of_columns, "column")
    if of_rows.all == of_columns.all:
        _refuse_half_labelled(row_order, column_order, of_rows)

    matrix = np.empty((len(of_rows), width))
    places = np.ix_(row_order or range(len(of_rows)), column_order or range(width))
    matrix[places] = _read_numbers(rows, width, separator)
    return Matrix(matrix, lacks_labels=not (row_order and column_order))


def _trimmed(row: Row) -> Row:
    cells = list(row.cells)
    while not cells[-1]:
        cells.pop()
    return Row(row.line, cells)


def _without_remarks(rows: list[Row], width: int) -> list[Row]:
    """A title or a source has one cell of words. Empty columns at the left are left out too."""
    if width > 1:
        rows = [row for row in rows if sum(map(bool, row.cells)) > 1 or is_number(row.cells[-1])]
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    return rows


def _has_header(rows: list[Row], of_rows: Labels, of_columns: Labels) -> bool:
    cells = rows[0].cells[-len(of_columns) :]
    if not any(map(is_number, cells)) or not rows[0].cells[0]:
        return True
    # Labels may be numbers. Only an extra row then shows that they are no data.
    is_named = all(cell in of_columns for cell in cells) or _is_numbering(cells)
    if len(rows) > len(of_rows):
        return is_named or not all(map(is_number, cells))
    return len(rows) > 1 and len(cells) > 1 and sorted(cells) == sorted(of_columns.all)


def _has_row_names(rows: list[Row], header: Row | None, of_rows: Labels, width: int) -> bool:
    if not rows:
        return False
    names = [row.cells[0] for row in rows]
    if not all(map(is_number, names)):
        return sum(not is_number(name) for name in names) > len(names) / 2 or len(rows[0].cells) > width
    if len(rows[0].cells) <= width:
        return False
    has_corner = header is not None and not header.cells[0]
    return has_corner or all(name in of_rows for name in names) or _is_numbering(names)


def _check_widths(rows: list[Row], of_columns: Labels, has_row_names: bool) -> None:
    for row in rows:
        numbers = len(row.cells) - has_row_names
        if numbers != len(of_columns):
            raise InputError(
                f"line {row.line} has {counted(numbers, 'value')}, but {of_columns.stratum} has "
                f"{counted(len(of_columns), 'label')}. Give each row a value for each label. {_IF_LONG}"
            )


def _is_numbering(names: list[str]) -> bool:
    """Tell whether these are the names that R and pandas give to rows and columns without any."""
    found = [_NUMBERED_HEADING.fullmatch(name) for name in names]
    numbers = [int(match.group(1)) for match in found if match]
    return numbers in (list(range(len(names))), list(range(1, len(names) + 1)))


def _order(names: list[_Name], labels: Labels, kind: str) -> list[int]:
    """Return the position of each name among the labels, or [] if the names say nothing."""
    texts = _as_before_r([name.text for name in names], labels)
    are_labels = all(text in labels for text in texts)
    if not names or (not are_labels and len(texts) == len(labels) and _is_numbering(texts)):
        return []
    lines: dict[int, int] = {}
    for text, name in zip(texts, names, strict=True):
        if UNDECODED in text:
            raise InputError(f"line {name.line} {LEGACY_ENCODING}")
        with located(f"line {name.line}"):
            position = labels.position(text)
        if position in lines:
            raise InputError(f"line {name.line}: there is a second {kind} for {text}. Keep one.")
        lines[position] = name.line
    if lacking := [label for position, label in enumerate(labels.all) if position not in lines]:
        raise InputError(f"it has no {kind} for {labels.stratum} {listing(lacking)}. Add that.")
    return list(lines)


def _as_before_r(texts: list[str], labels: Labels) -> list[str]:
    """R's read.csv turns a heading such as 0-4 into X0.4."""
    originals = {}
    for label in labels.all:
        name = _NOT_IN_NAMES_OF_R.sub(".", label)
        originals[name if label[0].isalpha() else f"X{name}"] = label
    if len(originals) == len(labels) and set(texts) == set(originals):
        return [originals[text] for text in texts]
    return texts


def _refuse_half_labelled(row_order: list[int], column_order: list[int], labels: Labels) -> None:
    """If only one side of a square matrix has labels, and those are in another order, the other side is in doubt."""
    only_order = row_order or column_order
    if not (row_order and column_order) and only_order != sorted(only_order):
        raise InputError(
            f"only its {'rows' if row_order else 'columns'} have labels, and those are not in the order of "
            f"{labels.stratum}. Label both the rows and the columns."
        )


def _read_numbers(rows: list[Row], width: int, separator: str) -> list[list[float]]:
    cells_by_line = {}
    for row in rows:
        cells_by_line[row.line] = {f"value {number}": cell for number, cell in enumerate(row.cells[-width:], 1)}
    standardise_numbers(cells_by_line, (), separator)
    numbers = []
    for line, cells in cells_by_line.items():
        numbers.append([read_number(cell, line, column) for column, cell in cells.items()])
    return numbers


def read_number(cell: str, line: int, column: str) -> float:
    try:
        return values.number(cell)
    except InputError as error:
        advice = "" if "," in cell else " Write a number there, and 0 for none."
        raise InputError(f"line {line}: {column}: {error}{advice}") from None
