"""The row of totals that people leave at the foot of a spreadsheet."""

import math
import re

from hpcepi.errors import InputError, listing
from hpcepi.inputs import values
from hpcepi.inputs.sheet import Sheet

# The whole name must fit, since "Total lockdown" is a scenario.
_NAME_OF_A_TOTAL = re.compile(
    r"""
    \W*
    ((grand|sub|overall|column)\W*)?
    (
        totals? | totale | totaal | totalt | totaux
        | sums? | summe | summa | suma | somme | soma
        | gesamt(summe|ergebnis)? | insgesamt
        | σ | ∑
    )
    (\W+(général|general|geral|all))?
    \W*
    (\(.*\))?  # a remark in brackets
    """,
    re.VERBOSE,
)
_ROUNDING = 0.005  # a spreadsheet may show a sum with three digits
_FEWEST_SUMS = 2  # one column may end in its sum by chance


def sign_of_totals(sheet: Sheet) -> str:
    """Say why the last row seems to be a total of the others, as in 'is named "Sum"'. Return "" if it does not."""
    if len(sheet.rows) < 2:
        return ""
    last_row = sheet.rows[-1]
    case_name = last_row.get("case", str, "")
    for name in [*sheet.last_row_names, case_name]:
        if is_named_like_total(name):
            return f"is named {values.describe(name)}"
    value_columns = [column for column in last_row if column != "case"]
    summed_columns = [column for column in value_columns if _ends_in_sum(sheet, column)]
    if len(summed_columns) >= _FEWEST_SUMS:
        return f"is the sum of the rows above it in {listing(summed_columns)}"
    return ""


def is_named_like_total(name: str) -> bool:
    return _NAME_OF_A_TOTAL.fullmatch(name.casefold()) is not None


def _ends_in_sum(sheet: Sheet, column: str) -> bool:
    try:
        numbers = [values.number(row[column]) for row in sheet.rows]
    except InputError:  # the column holds text
        return False
    last = numbers.pop()
    terms = [number for number in numbers if number != 0]
    if len(terms) < 2:  # the last row only repeats a value, as in a design that ends on "both measures"
        return False
    return math.isclose(last, math.fsum(terms), rel_tol=_ROUNDING)
