"""Reference values, such as a paper's figures."""

import re
from dataclasses import dataclass

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.sheet import Columns, parse_sheet
from hpcepi.inputs.toml import Section
from hpcepi.models.interface import MOST_DAYS
from hpcepi.models.names import STATISTICS
from hpcepi.study.conditions import select
from hpcepi.study.spec import Study

_COLUMNS = Columns(
    known=("where", "outcome", "day", "statistic", "value", "tolerance", "source", "note", "expected"),
    problem="no such column",
    words=("where", "outcome", "statistic", "source", "note"),
    optional=("where", "day", "source", "note", "expected"),
    required=("outcome", "statistic", "value", "tolerance"),
)


@dataclass(frozen=True)
class Reference:
    place: str
    where: dict[str, str]
    outcome: str
    day: int | None
    statistic: str
    value: float
    tolerance: float
    source: str
    note: str
    expected: float | None  # hpcepi's known result, where the note explains why that is not `value`


def parse_reference(text: str, study: Study) -> list[Reference]:
    return [_read_row(row, study) for row in parse_sheet(text, _COLUMNS).rows]


def _read_row(row: Section, study: Study) -> Reference:
    layout = study.layout
    day = row.whole("day", 0, MOST_DAYS, None)
    outcome = row.choice("outcome", [*layout.outcomes, *layout.derived] if day is None else layout.series)
    unit = (layout.units if day is None else layout.series_units)[outcome]

    def where(text: str) -> dict[str, str]:
        # A value runs up to the next `name=`, so a case's name may hold spaces.
        pairs = values.assignments(re.split(r"(?<![=\s])\s+(?=\w+\s*=)", text))
        pairs = {key: re.sub(r"^(-?0|-?\d+(?!,\d{3}$)),(\d+)$", r"\1.\2", value) for key, value in pairs.items()}
        select(study, pairs)
        return pairs

    def statistic(text: str) -> str:
        return "q50" if text.casefold() == "median" else values.choice(text, (*STATISTICS, "run"))

    def amount(text: str) -> float:
        return values.number(values.in_unit(text, unit))

    def tolerance(text: str) -> float:
        if text.endswith("%") and not row["value"].endswith("%"):
            raise InputError(f"{text} could be a share of the value or of 1. Write the tolerance as a plain number.")
        return values.within(amount(text), 0, None)

    return Reference(
        place=row.name,
        where=row.get("where", where, {}),
        outcome=outcome,
        day=day,
        statistic=row.get("statistic", statistic),
        value=row.get("value", amount),
        tolerance=row.get("tolerance", tolerance),
        source=row.get("source", str, ""),
        note=row.get("note", str, ""),
        expected=row.get("expected", amount, None),
    )
