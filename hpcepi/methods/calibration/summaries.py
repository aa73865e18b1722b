"""What an emulator follows of [data]: each row or, where there are many, the sums of neighbouring rows."""

from typing import NamedTuple

import numpy as np

from hpcepi.data.spec import Data
from hpcepi.inputs.dates import show_day_or_date

_MOST_SUMMARIES = 24  # unless there are more cells; their covariance must be learnt from the same few runs


class Summary(NamedTuple):
    name: str
    source: int
    cell: int
    rows: list[int]


def list_summaries(data: Data) -> list[Summary]:
    """Rows that are missing or censored are left out."""
    series = [
        (number, cell, rows)
        for number, source in enumerate(data.sources)
        for cell, column in enumerate(source.as_array()[: len(source.rows)].T)
        if len(rows := np.flatnonzero(~np.isnan(column)))
    ]
    all_rows = sum(len(rows) for _, _, rows in series)
    summaries = []
    for number, cell, rows in series:
        source = data.sources[number]
        count = min(max(_MOST_SUMMARIES * len(rows) // all_rows, 1), len(rows))
        for own in np.array_split(rows, count):
            days = dict.fromkeys(show_day_or_date(source.days_written[row], data.start) for row in (own[0], own[-1]))
            name = f"{source.cells[cell]} {'' if data.start else 'day '}{' to '.join(days)}"
            summaries.append(Summary(name, number, cell, own.tolist()))
    return summaries


def describe_summaries(data: Data) -> str:
    summaries = list_summaries(data)
    rows = sum(len(summary.rows) for summary in summaries)
    if rows == len(summaries):
        return ""
    return (
        f" It follows the {rows:,} observations as {len(summaries)} sums, so it may be wider than they would make it."
    )
