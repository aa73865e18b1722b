"""Whether the points and commas in a sheet's numbers mark decimals or thousands."""

import re
from collections.abc import Collection

from hpcepi.errors import InputError

NUMERIC = re.compile(r"[+\-−]?[\d.,' ’]*\d[\d.,]*([eE][+-]?\d+)?\s*%?")

_EITHER_WAY = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}\s*%?")
_GROUPED = re.compile(r"[+\-−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?\s*%?")


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that this number proves, if any."""
    marks = re.findall(r"[.,]", cell)
    if not marks or _EITHER_WAY.fullmatch(cell):
        return None
    return {".": ",", ",": "."}[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]


def standardise_numbers(rows: dict[int, dict[str, str]], words: Collection[str], separator: str) -> None:
    """Rewrite the numbers in `rows` with a decimal point and no mark between thousands."""
    marked = [
        (line, column, cell)
        for line, row in rows.items()
        for column, cell in row.items()
        if column not in words and ("," in cell or "." in cell) and NUMERIC.fullmatch(cell)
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
