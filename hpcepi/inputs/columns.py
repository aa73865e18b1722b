"""Some columns of a CSV file that may have many others, as data files do."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from hpcepi.errors import InputError, listing, suggest
from hpcepi.inputs import values
from hpcepi.inputs.csv_rows import HeaderRow, Row, find_header, first_row, rows_below
from hpcepi.inputs.decimal_marks import drop_thousands_marks, standardise_numbers
from hpcepi.inputs.labels import plain_label
from hpcepi.inputs.sheet import STRAY_VALUE, WORDS_FOR_NO_VALUE, holds_values
from hpcepi.inputs.text import LEGACY_ENCODING, UNDECODED

CellsByLine = dict[int, dict[str, str]]

_FOOTNOTE = re.compile(r"[©*†(\[].*|[^\W\d][\w ]*:.*|(\S+ ){3}.*\.", re.DOTALL)  # "* Revised", "Source: …", a sentence


def read_columns(
    text: str,
    names: Sequence[str],
    numeric: Collection[str],
    where: Mapping[str, str],
    *,
    optional: Collection[str] = (),
    counts: Collection[str] = (),
) -> CellsByLine:
    """Return the cells of these columns, in the rows that have the labels of `where`. No cell is empty.

    The cells stay text, but in the `numeric` columns numbers are spelled with a decimal point. In `optional` columns a
    cell that is empty or NA is left out. The columns of `counts` hold whole numbers, which tells what 1,200 means.
    """
    wanted = list(dict.fromkeys([*names, *where]))
    header = _find_header(text, wanted)
    positions = {name: _position_of(name, header) for name in wanted}
    body = [row for row in rows_below(header, text) if holds_values(row, header)]
    while body and _is_footnote(body[-1], header):
        body.pop()
    if not body:
        raise InputError(f"there is no row below the header on line {header.line}. Add one.")
    _refuse_longer_rows(body, header)
    all_rows = body
    for name, label in where.items():
        body = _rows_with(body, name, positions[name], label)

    cells_by_line = {}
    for row in body:
        filled = [name for name in names if name not in optional or not _is_missing(_cell(row, positions[name]))]
        cells_by_line[row.line] = {name: _filled_cell(row, name, positions[name], name in numeric) for name in filled}
    for name in counts:
        drop_thousands_marks(cells_by_line, name, header.separator)
    whole_columns = (_cell(row, positions[name]) for name in numeric for row in all_rows)
    words = set(names) - set(numeric)
    standardise_numbers(cells_by_line, words, header.separator, has_other_columns=True, whole_columns=whole_columns)
    return cells_by_line


def _find_header(text: str, wanted: list[str]) -> HeaderRow:
    try:
        return find_header(text, wanted)
    except InputError as error:
        top = first_row(text)
        if not top or not str(error).startswith("found no header"):
            raise
        raise InputError(f"there is no column {wanted[0]}. {suggest(wanted[0], filter(None, top))}") from None


def _position_of(name: str, header: HeaderRow) -> int:
    headings = header.headings
    positions = [position for position, heading in enumerate(headings) if heading == name]
    positions = positions or [position for position, heading in enumerate(headings) if values.match(heading, [name])]
    if not positions:
        raise InputError(f"line {header.line}: there is no column {name}. {suggest(name, filter(None, headings))}")
    if len(positions) > 1:
        raise InputError(f"line {header.line}: the column {name} is given twice. Keep one.")
    return positions[0]


def _is_footnote(row: Row, header: HeaderRow) -> bool:
    if len(header.headings) == 1 or any(row.cells[1:]):
        return False
    return _FOOTNOTE.fullmatch(row.cells[0]) is not None


def _refuse_longer_rows(body: list[Row], header: HeaderRow) -> None:
    """The cells of such a row may have slipped into the wrong columns."""
    width = max(position for position, heading in enumerate(header.headings, 1) if heading)
    for row in body:
        if any(row.cells[width:]):
            raise InputError(f"line {row.line} {STRAY_VALUE}")


def _cell(row: Row, position: int) -> str:
    return row.cells[position] if position < len(row.cells) else ""


def _rows_with(rows: list[Row], name: str, position: int, label: str) -> list[Row]:
    """A row that is left out by mistake would go unnoticed, so those that may be meant too are refused."""
    cells = [plain_label(_cell(row, position)) for row in rows]
    if label not in cells:
        advice = suggest(label, dict.fromkeys(filter(None, cells)))
        raise InputError(f"no row has {name} = {values.describe(label)}. {advice}")

    for cell in dict.fromkeys(cells):
        if cell != label and _loosely(cell) == _loosely(label):
            line = rows[cells.index(cell)].line
            raise InputError(f"line {line}: {name}: {listing([cell, label])} are spelled apart. Spell them alike.")
    below = cells.index(label) + 1
    if cells.count(label) == 1 and cells[below : below + 1] == [""]:  # as a spreadsheet saves merged cells
        raise InputError(f"line {rows[below].line}: {name}: the cell is empty. Repeat the label in each of its rows.")
    return [row for row, cell in zip(rows, cells, strict=True) if cell == label]


def _loosely(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".").strip('"')


def _is_missing(cell: str) -> bool:
    return not cell or cell.casefold() in WORDS_FOR_NO_VALUE


def _filled_cell(row: Row, name: str, position: int, is_numeric: bool) -> str:
    cell = _cell(row, position)
    if UNDECODED in cell:
        raise InputError(f"line {row.line} {LEGACY_ENCODING}")
    if not cell:
        raise InputError(f"line {row.line}: {name}: the cell is empty. Fill it in, or delete the line if it is a note.")
    if is_numeric and cell.casefold() in WORDS_FOR_NO_VALUE:
        raise InputError(f"line {row.line}: {name}: expected a number, but the cell is empty ({cell}). Fill it in.")
    return cell
