"""Reading reference values, such as a paper's figures, from a CSV file. results/comparison.py judges them."""

import re
from dataclasses import dataclass

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.dates import as_day
from hpcepi.inputs.sheet import Columns, parse_sheet
from hpcepi.inputs.toml import Section
from hpcepi.models.layout import choose_cell
from hpcepi.study.conditions import read_conditions
from hpcepi.study.record import read_day
from hpcepi.study.spec import Study
from hpcepi.summaries.statistics import STATISTICS

SINGLE_RUN = "run"  # stands in place of a statistic when the published value comes from one run

_COLUMNS = Columns(
    known=("where", "outcome", "day", "statistic", "value", "tolerance", "source", "note", "expected"),
    problem="no such column",
    words=("where", "outcome", "statistic", "source", "note"),
    optional=("where", "day", "source", "note", "expected"),
    required=("outcome", "statistic", "value", "tolerance"),
)
# A value runs up to the next `name=`, so a case's name may hold spaces.
_SPACE_BETWEEN_CONDITIONS = re.compile(r"(?<![=\s])\s+(?=\w+(?:\.[^\s=]+|\[[^\]]*\])?\s*=)")
# This matches 0,2 and 0,125 and 1,5. It does not match 1,000, which may mean a thousand.
_NUMBER_WITH_DECIMAL_COMMA = re.compile(r"^(-?0|-?\d+(?!,\d{3}$)),(\d+)$")


@dataclass(frozen=True)
class Reference:
    """One row of the file."""

    place: str  # names the row in messages
    where: dict[str, str]  # the conditions, as they were written
    outcome: str  # a series, if there is a day
    day: int | None
    statistic: str  # one of STATISTICS, or SINGLE_RUN
    value: float
    tolerance: float
    source: str
    note: str
    expected: float | None  # hpcepi's known result, where the note explains why that is not `value`


def parse_reference(text: str, study: Study) -> list[Reference]:
    """Read the text of a CSV file. Raises InputError, naming the row and column, if a cell does not fit the study."""
    sheet = parse_sheet(text, _COLUMNS)
    return [_read_row(row, study) for row in sheet.rows]


def _read_row(row: Section, study: Study) -> Reference:
    layout = study.layout
    day = row.get("day", lambda given: read_day(given, layout.start), None)
    if day is None:
        outcome = row.get("outcome", lambda given: choose_cell(given, layout.outcomes + layout.derived))
        unit = layout.units[outcome]
    else:
        outcome = row.get("outcome", lambda given: choose_cell(given, layout.series))
        unit = layout.series_units[outcome]

    def read_amount(text: str) -> float:
        return values.number(as_day(values.in_unit(text, unit), layout.start))

    def read_tolerance(text: str) -> float:
        if text.endswith("%") and not row["value"].endswith("%"):
            raise InputError(f"{text} could be a share of the value or of 1. Write the tolerance as a plain number.")
        return values.within(read_amount(text), least=0, most=None)

    return Reference(
        place=row.name,
        where=row.get("where", lambda text: _read_where(text, study), {}),
        outcome=outcome,
        day=day,
        statistic=row.get("statistic", _read_statistic),
        value=row.get("value", read_amount),
        tolerance=row.get("tolerance", read_tolerance),
        source=row.get("source", str, ""),
        note=row.get("note", str, ""),
        expected=row.get("expected", read_amount, None),
    )


def _read_where(text: str, study: Study) -> dict[str, str]:
    """Split a cell such as `quarantine=0.2 major=1` into its names and values."""
    assignments = _SPACE_BETWEEN_CONDITIONS.split(text)
    where = {}
    for name, value in values.assignments(assignments).items():
        where[name] = _NUMBER_WITH_DECIMAL_COMMA.sub(r"\1.\2", value)
    read_conditions(study, where)  # so that a mistake is reported before the study runs
    return where


def _read_statistic(text: str) -> str:
    if text.casefold() == "median":
        return "q50"
    return values.choice(text, (*STATISTICS, SINGLE_RUN))
