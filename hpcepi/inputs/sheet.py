"""CSV files as spreadsheets save them: any common separator, decimal commas, a title above the header."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from hpcepi.errors import InputError, listing
from hpcepi.inputs import values
from hpcepi.inputs.text import LEGACY_ENCODING, UNDECODED
from hpcepi.inputs.toml import Section

MOST_MEGABYTES = 100

_SEPARATORS = ";\t,|"  # the first wins a tie, so that a single column may hold decimal commas
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")  # columns to pass over
_NUMERIC = re.compile(r"[+\-−]?[\d.,' ’]*\d[\d.,]*([eE][+-]?\d+)?\s*%?")
_EITHER_WAY = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}\s*%?")
_GROUPED = re.compile(r"[+\-−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?\s*%?")


def parse_sheet(text: str, known: Sequence[str], words: Collection[str], problem: str, *, gaps: bool) -> list[Section]:
    """One section a row, with empty cells if `gaps` allows. The columns in `words` hold text, and the rest numbers."""
    separator, header_line, header = _find_header(text, known)
    remarks = {j for j, cell in enumerate(header) if values.match(cell, _REMARKS) and not values.match(cell, known)}
    written, header = header, [cell for j, cell in enumerate(header) if j not in remarks]
    names = iter(Section({cell: "" for cell in header if cell}, f"line {header_line}: column", known, problem))
    if len({cell for cell in header if cell}) < len(list(filter(None, header))):
        raise InputError(f"line {header_line}: a column is given twice. Keep one.")
    columns = [next(names) if cell else "" for cell in header]
    width = max(j for j, column in enumerate(columns) if column) + 1

    rows = {}
    for line, cells in _rows(text, separator):
        if line <= header_line or cells == written:
            continue
        cells = [cell for j, cell in enumerate(cells) if j not in remarks]
        if any(UNDECODED in cell for cell in cells):
            raise InputError(f"line {line} {LEGACY_ENCODING}")
        if any(cells[width:]) or any(cell and not column for column, cell in zip(columns, cells, strict=False)):
            raise InputError(f"line {line} has a value under no heading. Name its column, or quote a cell with commas.")
        rows[line] = {column: cell for column, cell in zip(columns, cells, strict=False) if cell}
        if not gaps and (empty := [column for column in columns if column and column not in rows[line]]):
            raise InputError(f"line {line}: {empty[0]}: the cell is empty. Fill it in.")
    if not rows:
        raise InputError(f"there is no row below the header on line {header_line}. Add one.")
    _standardise_numbers(rows, words, separator)
    return [Section(row, f"line {line}:") for line, row in rows.items()]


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
        if all(_NUMERIC.fullmatch(cell) for cell in cells if cell):
            raise InputError(f"line {line} holds numbers but stands above the header. Move it below.")
    return best


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that this number proves, if any."""
    marks = re.findall(r"[.,]", cell)
    if not marks or _EITHER_WAY.fullmatch(cell):
        return None
    return {".": ",", ",": "."}[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]


def _standardise_numbers(rows: dict[int, dict[str, str]], words: Collection[str], separator: str) -> None:
    marked = [
        (line, column, cell)
        for line, row in rows.items()
        for column, cell in row.items()
        if column not in words and ("," in cell or "." in cell) and _NUMERIC.fullmatch(cell)
    ]
    proven = {mark for _, _, cell in marked if (mark := _decimal_mark(cell))}
    for line, column, cell in marked:
        mark = _decimal_mark(cell) or (next(iter(proven)) if len(proven) == 1 else None)
        if mark is None and "." in cell and not proven and (separator != ";" or len(rows[line]) == 1):
            mark = "."
        if mark is None:
            thousands, fraction = re.sub("[.,]", "", cell), cell.replace(",", ".")
            raise InputError(f"line {line}: {column}: {cell} is ambiguous. Write {thousands} or {fraction}0.")
        spelled = cell.translate(str.maketrans(",.", ".,")) if mark == "," else cell
        if "," not in spelled or _GROUPED.fullmatch(spelled):
            rows[line][column] = spelled.replace(",", "")
