"""CSV files as spreadsheets, R and pandas save them: any common separator, a title, row names, NA."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from hpcepi.errors import InputError, listing
from hpcepi.inputs import values
from hpcepi.inputs.code_page import UNDECODED
from hpcepi.inputs.decimal_marks import NUMERIC, standardise_numbers
from hpcepi.inputs.text import LEGACY_ENCODING
from hpcepi.inputs.toml import Section

MOST_MEGABYTES = 100

_SEPARATORS = ";\t,|"  # the first wins a tie, so that a single column may hold decimal commas
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")  # columns to pass over
_NO_VALUE = ("na", "n/a", "#n/a", "<na>", "nan", "null", "none")
# What pandas and readr call an unnamed column when they have read it and write it again.
_ONCE_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|\.\.\.\d+|index")
_ONCE_UNNAMED_IN_R = re.compile(r"X(\.\d+)?|V1")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d*[1-9]\d*")


@dataclass(frozen=True)
class Columns:
    """What a kind of sheet may hold."""

    known: Sequence[str]
    problem: str  # what to say of any other column
    words: Collection[str] = ()  # these hold text, and the rest numbers
    optional: Collection[str] = ()  # their cells may be empty
    required: Collection[str] = ()  # the sheet must have these


@dataclass(frozen=True)
class Sheet:
    rows: list[Section]  # without their empty cells
    last_row_names: list[str]  # the last row's cells in the columns that only name or describe rows


def parse_sheet(text: str, expected: Columns) -> Sheet:
    separator, header_line, header = _find_header(text, expected.known)
    below = ((line, cells) for line, cells in _rows(text, separator) if line > header_line)
    body = {line: cells for line, cells in below if cells != header and set(cells) - {"", "NA"}}
    passed_over = [j for j in range(len(header)) if _is_passed_over(j, header, body, expected.known)]
    columns = _name_columns(header, passed_over, header_line, expected)

    rows: dict[int, dict[str, str]] = {}
    for line, cells in body.items():
        filled = {j: cell for j, cell in enumerate(cells) if cell and j not in passed_over}
        rows[line] = _read_row(line, filled, columns, expected)
    if not rows:
        raise InputError(f"there is no row below the header on line {header_line}. Add one.")
    standardise_numbers(rows, expected.words, separator)
    last_row = body[max(rows)]
    return Sheet(
        rows=[Section(row, f"line {line}:") for line, row in rows.items()],
        last_row_names=[last_row[j] for j in passed_over if j < len(last_row)],
    )


def _is_passed_over(j: int, header: list[str], body: dict[int, list[str]], known: Sequence[str]) -> bool:
    """Whether column j holds remarks, or the rows' names or numbers."""
    heading = header[j]
    if values.match(heading, known):
        return False
    if values.match(heading, (*_REMARKS, "id")):
        return True
    cells = [row[j] for row in body.values() if j < len(row)]
    if _ONCE_UNNAMED_IN_R.fullmatch(heading):  # it could as well be a misspelt parameter
        return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))
    is_unnamed_and_first = not any(header[: j + 1])
    if is_unnamed_and_first or _ONCE_UNNAMED.fullmatch(heading):
        return not any(map(_FRACTION.fullmatch, cells))  # those would be values that have lost their heading
    return False


def _name_columns(header: list[str], passed_over: list[int], line: int, expected: Columns) -> dict[int, str]:
    """The known name of each column that counts, by its place."""
    headings = {j: heading for j, heading in enumerate(header) if heading and j not in passed_over}
    names = Section(dict.fromkeys(headings.values()), f"line {line}: column", expected.known, expected.problem)
    if len(set(headings.values())) < len(headings):
        raise InputError(f"line {line}: a column is given twice. Keep one.")
    if absent := [name for name in expected.required if name not in names]:
        raise InputError(f"line {line}: there is no column {absent[0]}. Add it.")
    return dict(zip(headings, names, strict=True))


def _read_row(line: int, filled: dict[int, str], columns: dict[int, str], expected: Columns) -> dict[str, str]:
    if any(UNDECODED in cell for cell in filled.values()):
        raise InputError(f"line {line} {LEGACY_ENCODING}")
    if not filled.keys() <= columns.keys():
        raise InputError(
            f"line {line} has a value under no heading. Name its column, quote a cell with commas, "
            "or save the file without row names."
        )
    written = {columns[j]: cell for j, cell in filled.items()}
    row = {column: cell for column, cell in written.items() if not _stands_for_nothing(cell, column, expected)}
    for column in columns.values():
        if column in row or column in expected.optional:
            continue
        if column in written:
            raise InputError(
                f"line {line}: {column}: expected a number, but the cell is empty ({written[column]}). Fill it in."
            )
        raise InputError(f"line {line}: {column}: the cell is empty. Fill it in, or delete a line of totals or units.")
    return row


def _stands_for_nothing(cell: str, column: str, expected: Columns) -> bool:
    is_label = column in expected.words and column not in expected.optional  # there NA may be Namibia
    return not is_label and cell.casefold() in _NO_VALUE


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Look for a quote that is not closed.") from None


def _find_header(text: str, known: Sequence[str]) -> tuple[str, int, list[str]]:
    """The early row, under any separator, that names the most known columns."""
    candidates = [(mark, *row) for mark in _SEPARATORS for row in islice(_rows(text[:100_000], mark), 30)]

    def score(candidate: tuple[str, int, list[str]]) -> tuple[int, int]:
        return sum(values.match(cell, known) is not None for cell in candidate[2][:200]), -candidate[1]

    best = max(candidates, key=score, default=None)
    if best is None or not score(best)[0]:
        raise InputError(f"found no header. Start with a row that names the columns, from {listing(known, 30)}.")
    for line, cells in _rows(text, best[0]):
        if line >= best[1]:
            break
        if all(NUMERIC.fullmatch(cell) for cell in cells if cell):
            raise InputError(f"line {line} holds numbers but stands above the header. Move it below.")
    return best
