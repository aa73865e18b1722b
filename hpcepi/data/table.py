"""[data]: a file of observations, and the distribution of each of its columns."""

import re
from collections.abc import Mapping
from datetime import date
from itertools import product
from pathlib import Path
from typing import NamedTuple

from hpcepi.data.distributions import read_distribution
from hpcepi.data.distributions.interface import NOT_WHOLE
from hpcepi.data.periods import find_periods, later_periods, read_timing, warn_of_rare_period
from hpcepi.data.spec import DATA_KEYS, Column, Data
from hpcepi.design.points import Points
from hpcepi.errors import InputError, listing, located
from hpcepi.inputs import sheet, values
from hpcepi.inputs.columns import CellsByLine, read_columns
from hpcepi.inputs.dates import is_like_date, read_date, read_times
from hpcepi.inputs.labels import Labels
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import Section
from hpcepi.models.interface import MOST_DAYS
from hpcepi.models.kinds import ModelKind, Observable
from hpcepi.models.loaded import LoadedModel
from hpcepi.models.names import cell_name
from hpcepi.models.toml.inputs.reading import read_where
from hpcepi.models.toml.parse.strata_rules import describe_over

_MOST_PARTICLES = 10_000_000
_MOST_VALUES = 2_000_000
_NAME = re.compile(r"\b\w+\b(?!\s*\()")  # in an expression, but not that of a function


_STAMP_WITHOUT_FLOWS = (
    'with stamp = "start", each row is compared with the model at the end of its period, and not on its own date. No '
    "flow is observed here, so you probably mean its own date. Remove stamp from [data]."
)
ENDINGS = ("_observed", "_predicted", "_data")  # of a column's variables in results.h5


class _Row(NamedTuple):
    line: int
    values: dict[str, float]  # by cell, without the missing ones


def read_observe(top: Section) -> dict[str, str]:
    """Return the text of each column's distribution. It is empty without [data]."""
    if "data" not in top:
        return {}
    data = top.section("data", DATA_KEYS)
    table = Section(data["observe"] if "observe" in data else {}, "[data.observe]")  # noqa: SIM401
    if not list(table):
        raise InputError(
            '[data.observe]: it is empty. Give a column of the file its distribution, as in cases = "poisson(onset)".'
        )
    observe = {column: table.get(column, values.text) for column in table}
    for column, text in observe.items():
        with table.at(column):
            read_distribution(text)
    return observe


def with_renamed(observe: Mapping[str, str], renamed: Mapping[str, str]) -> dict[str, str]:
    """Return the lines with each renamed parameter, such as a function's `n`, spelled as the results spell it."""
    return {column: _NAME.sub(lambda name: renamed.get(name[0], name[0]), text) for column, text in observe.items()}


def read_data_table(
    top: Section, folder: Path, observe: Mapping[str, str], kind: ModelKind, loaded: LoadedModel, points: Points
) -> tuple[Data, list[str]]:
    """Return [data], and the warnings about it."""
    last_days = {day for point in range(len(points)) if (day := loaded.last_day(points.values(point))) is not None}
    table = top.section("data", DATA_KEYS)
    model = kind.observable(loaded, observe, table.get("start", read_date, None))
    over = _read_over(table, model)
    labels = {name: Labels(name, model.strata[name]) for name in over}
    columns = []
    for name, text in observe.items():
        cells = [cell_name(name, some) for some in product(*(model.strata[stratum] for stratum in over))]
        columns.append(Column(name, read_distribution(text)[0], text, cells))

    timing = read_timing(table)
    floor = table.get("floor", _read_floor, 0.0)
    particles = table.whole("particles", 1, _MOST_PARTICLES, None)
    file_name = table.get("file", values.text)
    time = table.get("time", values.text)
    where = read_where(table)
    with located(f"[data] {file_name}"):
        text = read_text(folder / file_name, sheet.MOST_MEGABYTES)
        names = list(observe)
        counts = [column.name for column in columns if column.family.is_of_counts]
        cells_by_line = read_columns(text, [time, *over, *names], names, where, optional=names, counts=counts)
        rows = _rows_by_day(cells_by_line, time, labels, columns, model.start)
        _refuse_empty_columns(rows, columns)
        lines = {day: row.line for day, row in rows.items()}
        periods = find_periods(lines, timing, model, min(last_days, default=MOST_DAYS))

        # Empty rows at the end only say that nothing is known yet. A scenario begins after the last observation.
        last_filled = max(day for day, row in rows.items() if row.values)
        horizon = max(last_days, default=0) or periods[max(periods)].until
        periods = {day: period for day, period in periods.items() if day <= last_filled}
        cells = [cell for column in columns for cell in column.cells]
        later = later_periods(list(periods.values()), horizon)
        if (len(periods) + len(later)) * len(cells) > _MOST_VALUES:
            raise InputError(
                f"a run would keep more than {_MOST_VALUES:,} observations. Use longer periods, or lower days."
            )
    data = Data(
        file=file_name,
        columns=columns,
        over=over,
        rows=list(periods.values()),
        values=[[rows[day].values.get(cell) if day in rows else None for cell in cells] for day in periods],
        days_written=list(periods),
        later=later,
        floor=floor,
        particles=particles,
        start=model.start,
    )
    if not model.counts_events:
        return data, [_STAMP_WITHOUT_FLOWS] if timing.is_dated_by_start else []
    has_values = [any(value is not None for value in row) for row in data.values]
    return data, warn_of_rare_period(data.rows, has_values, timing)


def _read_floor(given: object) -> float:
    floor = values.number(given)
    if not 0 <= floor < 1:
        raise InputError(f"it is a small probability such as 1e-12, and cannot be {values.show(floor)}.")
    return floor


def _read_over(table: Section, model: Observable) -> list[str]:
    written = table.get("over", values.names, [])
    with table.at("over"):
        named = {values.choice(name, model.strata, f"there is no stratum {name}") for name in written}
    over = [name for name in model.strata if name in named]
    for column, own in model.strata_of_columns.items():
        if list(own) == over:
            continue
        of_file = f"the file's values are over {' × '.join(over)}" if over else "the file has one value at a time"
        if extra := [name for name in own if name not in over]:
            fix = f'Sum it, as in sum(…, {extra[0]}), or name a column of labels with over = ["{extra[0]}"].'
        else:
            fix = (
                "To observe totals and labels together, remove `over`, give each label a column of its own, and "
                f"pick it as in onset[{over[0]} = '{model.strata[over[0]][0]}']."
            )
        raise InputError(f"[data.observe] {column}: it {describe_over(own)}, but {of_file}. {fix}")
    return over


def _rows_by_day(
    cells_by_line: CellsByLine, time: str, labels: Mapping[str, Labels], columns: list[Column], start: date | None
) -> dict[int, _Row]:
    """The lines of one day become one row, which has the number of the first of them."""
    first_lines: dict[str, int] = {}
    for line, cells in cells_by_line.items():
        first_lines.setdefault(cells[time], line)
    if start is None and (written := next(filter(is_like_date, first_lines), None)):
        raise InputError(
            f"line {first_lines[written]}: {written} is a date, but nothing says which date day 0 is. Add `start` "
            "under [model], or under [data] for a model that is not in TOML. It must lie a whole period before the "
            "first row."
        )
    days = read_times(first_lines, start)

    rows: dict[int, _Row] = {}
    seen: dict[tuple[object, ...], int] = {}
    for line, cells in cells_by_line.items():
        day = days[cells[time]]
        with located(f"line {line}"):
            if day != round(day):
                raise InputError(f"{time}: {cells[time]} is no whole day. Observations belong to the close of a day.")
            own_labels = [known.all[known.position(cells[name])] for name, known in labels.items()]
        earlier = seen.setdefault((day, *own_labels), line)
        if earlier != line:
            same = " and ".join([f"the time {cells[time]}", *own_labels])
            raise InputError(
                f"line {line} repeats line {earlier}, with {same}. Keep one, or tell them apart with `where` or `over`."
            )
        row = rows.setdefault(round(day), _Row(line, {}))
        for column in columns:
            if column.name in cells:
                row.values[cell_name(column.name, own_labels)] = _read_value(cells[column.name], line, column)
    return dict(sorted(rows.items()))


def _read_value(cell: str, line: int, column: Column) -> float:
    try:
        value = values.number(cell)
    except InputError as error:
        raise InputError(f"line {line}: {column.name}: {error} If the value is not known, write NA.") from None
    problem = column.family.refusal_of(value, column.distribution)
    if column.family.is_of_counts and cell.endswith("%"):
        problem = problem or NOT_WHOLE
    if problem:
        raise InputError(f"line {line}: {column.name}: {cell} {problem}.")
    return value


def _refuse_empty_columns(rows: Mapping[int, _Row], columns: list[Column]) -> None:
    filled = set().union(*(row.values for row in rows.values()))
    if empty := [column.name for column in columns if filled.isdisjoint(column.cells)]:
        raise InputError(f"{listing(empty)} has no value in any row. Fill it in, or remove it from [data.observe].")
