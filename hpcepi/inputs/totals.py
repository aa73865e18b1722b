"""The row of totals that people leave at the foot of a spreadsheet."""

import math
import re
from contextlib import suppress

from hpcepi.errors import InputError, listing
from hpcepi.inputs import values
from hpcepi.inputs.sheet import Sheet

_WORDS = "totals?|totale|totaal|totalt|totaux|sums?|summe|summa|suma|somme|soma|gesamt(summe|ergebnis)?|insgesamt|σ|∑"
# The whole name must fit, since "Total lockdown" is a scenario.
_NAME = re.compile(rf"\W*((grand|sub|overall|column)\W*)?({_WORDS})(\W+(général|general|geral|all))?\W*(\(.*\))?")
_ROUNDING = 0.005  # a spreadsheet may show a sum with three digits


def sign_of_totals(sheet: Sheet) -> str:
    """Why the last row seems to be a total of the others, or nothing if it does not."""
    last = sheet.rows[-1]
    if len(sheet.rows) < 2:
        return ""
    names = [*sheet.last_row_names, last.get("case", str, "")]
    for name in names:
        if _NAME.fullmatch(name.casefold()):
            return f"is named {values.describe(name)}"
    summed = [column for column in last if column != "case" and _ends_in_sum(sheet, column)]
    return f"is the sum of the rows above it in {listing(summed)}" if len(summed) >= 2 else ""


def _ends_in_sum(sheet: Sheet, column: str) -> bool:
    with suppress(InputError):  # the column holds text
        *parts, last = (values.number(row[column]) for row in sheet.rows)
        is_a_copy = sum(part != 0 for part in parts) < 2  # as in a design that ends on "both measures"
        return not is_a_copy and math.isclose(last, math.fsum(parts), rel_tol=_ROUNDING)
    return False
