"""Which days each row of a data file covers."""

from collections.abc import Mapping
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

from hpcepi.data.spec import Data
from hpcepi.errors import InputError, counted
from hpcepi.inputs import values
from hpcepi.inputs.dates import name_day
from hpcepi.inputs.toml import Section
from hpcepi.models.interface import MOST_DAYS
from hpcepi.models.kinds import Observable
from hpcepi.models.process import Period

_GAP = "gap"
_LEAST_SHARE_OF_USUAL_GAPS = 0.25


class Timing(NamedTuple):
    """The keys `period` and `stamp`."""

    length: int | None
    is_by_gap: bool
    is_dated_by_start: bool


def read_timing(table: Section) -> Timing:
    is_dated_by_start = table.choice("stamp", ("end", "start"), "end") == "start"
    if "period" in table and values.match(values.show(table["period"]), [_GAP]):
        return Timing(None, True, is_dated_by_start)
    try:
        return Timing(table.whole("period", 1, MOST_DAYS, None), False, is_dated_by_start)
    except InputError as error:
        raise InputError(f'{error} Give a number of days, or "{_GAP}".') from None


def find_periods(lines: Mapping[int, int], timing: Timing, model: Observable, last_day: int) -> dict[int, Period]:
    """Return the period of each row by its written day, also of the rows that a regular file lacks.

    `lines` has the line of each written day, in the order of the days. `last_day` is the model's.
    """
    days = list(lines)
    for day in (days[0], days[-1]):
        if abs(day) > MOST_DAYS:  # before it makes a vast grid
            raise InputError(f"line {lines[day]}: its time lies more than {MOST_DAYS:,} days from day 0. Correct it.")
    length = timing.length or (None if timing.is_by_gap else _find_length(lines, model))
    if length and model.counts_events:
        _refuse_overlaps(lines, length)
    if length and all((day - days[0]) % length == 0 for day in days):
        days = list(range(days[0], days[-1] + 1, length))

    gaps = [later - earlier for earlier, later in pairwise(days)] or [max(days[0], 1)]
    periods = {}
    for place, day in enumerate(days):
        if timing.is_dated_by_start:
            periods[day] = Period(day - 1, day - 1 + (length or gaps[min(place, len(gaps) - 1)]))
        elif length:
            periods[day] = Period(day - length, day)
        else:  # the first row is taken to be like the second
            after = day - gaps[max(place - 1, 0)]
            periods[day] = Period(max(after, 0) if day > 0 else after, day)
    for day in (days[0], days[-1]):
        _check_within(periods[day], day, lines[day], model, last_day)
    return periods


def _find_length(lines: Mapping[int, int], model: Observable) -> int | None:
    gaps = {day: day - earlier for earlier, day in pairwise(lines)}
    advice = 'Say how many days each row counts, as in period = 7, or use period = "gap" for all since the row before.'
    if not gaps:
        if model.counts_events:
            raise InputError(f"it has a single row, which does not show the period. {advice}")
        return None
    smallest = min(gaps.values())
    odd = next((day for day, gap in gaps.items() if gap % smallest), None)
    if not model.counts_events:
        return smallest if odd is None else None
    if odd is not None:
        raise InputError(
            f"line {lines[odd]} comes {counted(gaps[odd], 'day')} after the row before, which is no multiple of the "
            f"smallest gap, {smallest}. If a row covers only part of its period, delete it. Otherwise: {advice}"
        )
    return smallest


def _refuse_overlaps(lines: Mapping[int, int], length: int) -> None:
    for earlier, day in pairwise(lines):
        if day - earlier < length:
            raise InputError(
                f"line {lines[day]} comes only {counted(day - earlier, 'day')} after line {lines[earlier]}, so with "
                f"period = {length} both would count the same events. Delete a row that is not complete yet. If "
                'each row counts all since the one before, use period = "gap".'
            )


def _check_within(period: Period, day: int, line: int, model: Observable, last_day: int) -> None:
    start = model.start
    row = f"line {line}: the row of {name_day(day, start)}"
    earliest = period.after if model.counts_events else period.until
    if earliest < 0:
        problem = "lies before day 0"
        if model.counts_events:
            problem = f"counts from {name_day(period.after + 1, start)} on, but a run's first day is day 1"
        fix = f"Add {-earliest} to the days in the file"
        if start:
            fix = f"Set start = {start + timedelta(earliest)} or earlier"
        raise InputError(f"{row} {problem}. {fix}, or delete the row.")
    if period.until > last_day:
        ending = "lies" if period.until == day else f"ends on day {period.until},"
        raise InputError(f"{row} {ending} after the model's last day, {last_day}. Raise days, or delete the row.")


def later_periods(rows: list[Period], last_day: int) -> list[Period]:
    """Those that follow the last row, with its length."""
    length = max(rows[-1].until - rows[-1].after, 1)
    ends = range(rows[-1].until + length, last_day + 1, length)
    return [Period(end - length, end) for end in ends]


def warn_of_rare_period(rows: list[Period], has_values: list[bool], timing: Timing) -> list[str]:
    """A single mistyped date in a weekly file makes its smallest gap a day, and then each row counts only one."""
    filled = [row.until for row, is_filled in zip(rows, has_values, strict=True) if is_filled]
    gaps = [later - earlier for earlier, later in pairwise(filled)]
    length = rows[0].until - rows[0].after
    if timing.length or timing.is_by_gap or gaps.count(length) >= _LEAST_SHARE_OF_USUAL_GAPS * len(gaps):
        return []
    return [
        f"each row of the data is taken to count {counted(length, 'day')}, which is the smallest gap between two rows. "
        f"But most rows are further apart, often by {max(set(gaps), key=gaps.count)} days. Look for a mistyped date. "
        'Or say what a row counts under [data], with period = a number of days, or period = "gap".'
    ]


def describe_rows(data: Data) -> str:
    """Say what the rows are taken to cover."""
    filled = sum(any(value is not None for value in row) for row in data.values)
    some = f"{filled:,} of " if filled < len(data.rows) else ""
    first = f"The first covers {_span(data.rows[0], data)}"
    if data.days_written[0] != data.rows[0].until:
        first += ", and any compartment is observed on the last of those"
    later = f" {counted(len(data.later), 'later period')} will be forecast." if data.later else ""
    return f"{data.file} has values for {some}{counted(len(data.rows), 'period')}. {first}.{later}"


def _span(period: Period, data: Data) -> str:
    last = name_day(period.until, data.start)
    first = max(period.after + 1, 0)
    return last if first >= period.until else f"{name_day(first, data.start)} to {last}"
