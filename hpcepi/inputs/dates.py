"""Dates, as TOML has them and as spreadsheets write them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from hpcepi.errors import InputError, located
from hpcepi.inputs import values

_MIDNIGHT = r"(?:[ T]0?0:00(?::00(?:\.0+)?)?(?:Z| UTC)?)?"  # as pandas, R and Excel add it
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d{1,2})\2(\d{1,2})" + _MIDNIGHT, re.ASCII)
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})" + _MIDNIGHT, re.ASCII)
_DAY_THEN_NAME = re.compile(r"(?P<day>\d{1,2})\.?[- ]?(?P<month>[A-Za-z]{3,9})\.?[- ]?(?P<year>\d{4})", re.ASCII)
_NAME_THEN_DAY = re.compile(r"(?P<month>[A-Za-z]{3,9})\.? (?P<day>\d{1,2}),? (?P<year>\d{4})", re.ASCII)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_LEAST_SERIAL_NUMBER = 10_000  # spreadsheets count days from 1900, and an input must begin by day 0
_WRITE_ISO = "Write dates as year-month-day, such as 2020-03-01."


def is_date(given: object) -> bool:
    """Tell whether this is a date of TOML or Python, or text in the form 2020-03-01."""
    if isinstance(given, str):
        return _YEAR_FIRST.fullmatch(given.strip()) is not None
    return isinstance(given, date)


def read_date(given: object) -> date:
    if isinstance(given, datetime):
        if given.time() != time():
            raise InputError(f"{given} has a time of day. {_WRITE_ISO}")
        return given.date()
    if isinstance(given, date):
        return given
    if isinstance(given, str) and (found := _YEAR_FIRST.fullmatch(given.strip())):
        year, _, month, day = found.groups()
        return _make_date(given, int(year), int(month), int(day))
    raise InputError(f"expected a date, not {values.describe(given)}. {_WRITE_ISO}")


def as_day(given: object, start: date | None) -> object:
    """Turn a date into the number of its day, where `start` is day 0. Anything else stays as it is."""
    if not is_date(given):
        return given
    return days_after(start, read_date(given))


def as_given_day(given: object, start: date | None) -> object:
    """The same where no expression can stand, so that 15/03/2030 is surely meant as a date."""
    if start and isinstance(given, str) and is_like_date(given):
        return days_after(start, read_date(given))
    return as_day(given, start)


def days_after(start: date | None, later: date) -> int:
    if start is None:
        raise InputError(
            f"{later} is a date, but the model has no start. Give a number of days, or add a line such as "
            f"`start = {later}` under [model]."
        )
    return (later - start).days


def show_day(day: float, start: date) -> str:
    """The date at whose close this day's values are recorded. A moment between two goes to the nearer. NaN gives ""."""
    with suppress(ValueError, OverflowError):
        return (start + timedelta(round(day))).isoformat()
    return ""


def name_day(day: float, start: date | None) -> str:
    """Such as "day 14 (2020-03-15)"."""
    shown = show_day(day, start) if start else ""
    return f"day {values.show(float(day))} ({shown})" if shown else f"day {values.show(float(day))}"


def read_times(cells: Mapping[str, int], start: date | None) -> dict[str, float]:
    """Return the day of each distinct cell of a column of days or dates. `cells` has the first line of each.

    Whether 01/03/2020 lies in January or in March must follow from another cell, such as 13/03/2020.
    """
    is_day_first = _is_day_first(cells)
    days = {}
    for cell, line in cells.items():
        with located(f"line {line}"):
            days[cell] = _read_time(cell, start, is_day_first)
    earliest = min(days, key=days.__getitem__)
    if start and days[earliest] >= _LEAST_SERIAL_NUMBER and not is_like_date(earliest):
        raise InputError(f"line {cells[earliest]}: {earliest} may be a spreadsheet's number for a date. {_WRITE_ISO}")
    return days


def is_like_date(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in (_YEAR_FIRST, _YEAR_LAST, _DAY_THEN_NAME, _NAME_THEN_DAY))


def _is_day_first(cells: Mapping[str, int]) -> bool | None:
    """None if no cell tells."""
    line_by_order = {}
    for cell, line in cells.items():
        if found := _YEAR_LAST.fullmatch(cell):
            first, mark, second, _ = found.groups()
            if int(second) > len(_MONTHS):
                line_by_order[False] = line
            elif int(first) > len(_MONTHS) or mark == ".":  # no country writes the month first with points
                line_by_order[True] = line
    if len(line_by_order) > 1:
        raise InputError(
            f"line {line_by_order[True]} has the day before the month, and line {line_by_order[False]} after it. "
            f"{_WRITE_ISO}"
        )
    return next(iter(line_by_order), None)


def _read_time(cell: str, start: date | None, is_day_first: bool | None) -> float:
    if not is_like_date(cell):
        with suppress(InputError):
            return values.number(cell)
        advice = _WRITE_ISO if any(map(str.isdigit, cell)) else "Delete the line if it is a total or a note."
        raise InputError(f"expected a day or a date, not {values.describe(cell)}. {advice}")
    return days_after(start, _read_spelled_date(cell, is_day_first))


def _read_spelled_date(cell: str, is_day_first: bool | None) -> date:
    if found := _DAY_THEN_NAME.fullmatch(cell) or _NAME_THEN_DAY.fullmatch(cell):
        months = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(found["month"].lower())]
        return _make_date(cell, int(found["year"]), months[0] if months else 0, int(found["day"]))
    found = _YEAR_LAST.fullmatch(cell)
    if not found:
        return read_date(cell)
    first, _, second, year = found.groups()
    if len(year) == 2:
        raise InputError(f"{cell} has a year of two digits, so it can be read in several ways. {_WRITE_ISO}")
    if is_day_first is None and int(first) != int(second):
        raise InputError(f"{cell} is ambiguous, since no date in the file shows which part is the month. {_WRITE_ISO}")
    day, month = (first, second) if is_day_first else (second, first)
    return _make_date(cell, int(year), int(month), int(day))


def _make_date(written: str, year: int, month: int, day: int) -> date:
    try:
        return date(year, month, day)
    except ValueError:
        raise InputError(f"there is no date {written}. {_WRITE_ISO}") from None
