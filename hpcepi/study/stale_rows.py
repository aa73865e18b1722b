"""The warning that a forecast starts from older rows than its date leads one to think."""

from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

from hpcepi.data.keys import Line
from hpcepi.data.spec import Series
from hpcepi.data.vintages import DataTable, Occasion
from hpcepi.design.points import AS_OF
from hpcepi.errors import InputError, listing
from hpcepi.inputs.dates import show_day_or_date
from hpcepi.models.kinds import Observable
from hpcepi.study.choices import Choices


class _Newest(NamedTuple):
    """The newest row of the target that has a value, at one place and date."""

    end: int
    origin: int  # the end of horizon -1
    length: int  # of that period
    end_in_file: int  # whatever `until` says
    occasion: Occasion


def warn_of_stale_rows(choices: Choices, table: DataTable, line: Line, model: Observable) -> list[str]:
    """Data that always come late are sound, as is a gap at some places. So a date is set against the other vintages."""
    by_date = _find_newest(choices, line.name)
    lacking = {day: newest for day, newest in by_date.items() if newest.end < newest.origin}
    if not lacking:
        return []

    def show(day: int) -> str:
        return show_day_or_date(day, model.start)

    usual_age = _find_usual_age(by_date, table, line, model) if table.has_vintages else 0
    fixes = {}
    for day, newest in lacking.items():
        versions = [version for version in table.view(newest.occasion, model.start).read_versions() if version <= day]
        if newest.end_in_file > newest.end:
            fixes[day] = "`until` cuts off the later ones. Remove it."
        elif versions and versions[-1] < newest.origin:
            fixes[day] = f"They came out on {show(versions[-1])}. Let as_of be the days on which the data come out."
        elif day - newest.end >= usual_age + newest.length:
            fixes[day] = "If that is an old download, fetch it again."
    if not fixes:
        return []
    *others, day = sorted(fixes)
    likewise = f" Likewise as of {listing(map(show, others), 3)}." if others else ""
    return [
        f"as of {show(day)}, the rows of {line.name} end on {show(lacking[day].end)}, and not on "
        f"{show(lacking[day].origin)}. So the forecast and the baseline start from old data. {fixes[day]}{likewise}"
    ]


def _find_newest(choices: Choices, column: str) -> dict[int, _Newest]:
    """Return that of the freshest place, by as_of."""
    by_date = defaultdict(list)
    for choice, day in dict(zip(choices.points.choices, choices.points.varied[AS_OF], strict=True)).items():
        chosen = choices.chosen[choice]
        found = chosen.data.find_column(column) if chosen.data else None
        if found is None:
            continue
        source, cells = found
        filled_rows, _ = source.is_observed()[:, cells].nonzero()
        end = source.rows[filled_rows.max(initial=0)].until
        last = [period for period in source.periods if period.until <= day][-1]
        in_file = _find_last_end(chosen.history) if chosen.history else end
        by_date[day].append(_Newest(end, last.until, last.until - last.after, in_file, Occasion(chosen.labels, day)))
    return {day: max(places, key=lambda newest: newest.end) for day, places in by_date.items()}


def _find_usual_age(by_date: dict[int, _Newest], table: DataTable, line: Line, model: Observable) -> int:
    """Return the fewest days from the end of the rows to as_of, at the study's dates and in the vintage before."""
    ages = [day - newest.end for day, newest in by_date.items()]
    first = by_date[min(by_date)]
    for day in table.list_earlier_vintages(first.occasion, model.start, first.length)[-1:]:
        with suppress(InputError):
            ages.append(day - _find_last_end(table.read_series(line, model, first.occasion._replace(as_of=day))))
    return min(ages)


def _find_last_end(series: Series) -> int:
    periods = zip(series.ends, *series.by_cell, strict=True)
    return max((end for end, *cells in periods if any(cell is not None for cell in cells)), default=0)
