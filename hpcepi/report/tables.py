"""Printing tables: CSV when piped and, on a terminal, as many columns as fit, the most telling first."""

import sys
import textwrap
from collections.abc import Collection, Iterable, Iterator

import pandas as pd
from pandas.api.types import is_numeric_dtype

from hpcepi.errors import listing
from hpcepi.helpers.display import say
from hpcepi.report.rounding import QUANTILE, describe_unseen, readable, rounded_row
from hpcepi.results.csv_text import write_csv
from hpcepi.summaries.statistics import STATISTICS

Columns = dict[str, list[str]]

_MOST_ROWS = 2000
_GAP = 2  # between two columns
_SHORTEST_TEXT = 12  # of a line of a long name
_TEXTS = ("case", "outcome", "parameter", "column", "series", "model", "where", "limit")

# While a table is too wide it loses these, in this order. Its settings go between the two lists.
_DISPENSABLE = [
    ("q05", "q95"),
    ("q25", "q75"),
    ("min", "max"),
    ("sd",),
    ("source",),
    ("variance_saved",),
    ("first_low", "first_high"),
    ("q50",),
]
_DISPENSABLE_AFTER_SETTINGS = [("n",), ("q025", "q975"), ("rhat",), ("ess",), ("tolerance",)]
_NEVER_DROPPED = (
    "point",
    "case",
    "replicate",
    "day",
    "outcome",
    "parameter",
    "column",
    "mean",
    "se",
    "verdict",
    "limit",
)
_SIGNS_OF_SUMMARY = {"se", "parameter", "verdict", "bin_count", "surviving", "wis"}  # a table of hpcepi's own columns
_MOST_TELLING_QUANTILES = ("q025", "q50", "q975")  # of those that were asked for
_FEWEST_SETTINGS = 2  # that stay for longer than the second list
_FEWEST_RESULTS = 3


def print_table(parts: Iterable[pd.DataFrame], settings: Iterable[str] = (), derived: Collection[str] = ()) -> None:
    """Print one table to standard output. It comes in one or more parts, so it need not fit in memory.

    `settings` are the columns of varied parameters, for which a narrow terminal lets the point's number stand.
    """
    if not sys.stdout.isatty():
        write_csv(parts, sys.stdout)
        return
    from rich import box  # rich is slow to load, and CSV does not need it
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    first_parts = []
    row_count = 0
    for part in parts:
        first_parts.append(part)
        row_count += len(part)
        if row_count > _MOST_ROWS:  # the other parts are never read
            break
    shown = pd.concat(first_parts)[:_MOST_ROWS]
    settings = [name for name in settings if name in shown]
    rows = [rounded_row(row) for row in shown.drop(columns=settings).to_dict("records")]
    columns = {}
    for name in shown:
        is_setting = name in settings
        columns[str(name)] = list(map(readable, shown[name].tolist())) if is_setting else [row[name] for row in rows]
    width = Console().width
    left_out = _fit(columns, settings, width, is_fit="rhat" in shown)

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in columns:
        table.add_column(Text(name), justify="right" if is_numeric_dtype(shown[name]) else "left")
    for cells in zip(*columns.values(), strict=True):
        table.add_row(*map(Text, cells))
    Console(width=max(width, _width_of(columns))).print(table)  # in less room rich would shorten the numbers

    if "se" in shown and (unseen := describe_unseen(shown.to_dict("records"), derived)):
        say(textwrap.fill(unseen, width))
    missing = [listing(left_out, most=12)] if left_out else []
    if row_count > len(shown):
        missing.append(f"the rows after the first {_MOST_ROWS:,}")
    if missing:
        say(textwrap.fill(f"Not shown: {', and '.join(missing)}.", width))
        say("For the whole table, redirect or pipe it, as with `> table.csv`.")


def _fit(columns: Columns, settings: list[str], width: int, *, is_fit: bool) -> list[str]:
    """Drop and shorten columns until the rest fit. Returns the names of those that were dropped, in their order."""
    names = list(columns)
    if "case" in columns:  # a long name must not push the numbers out
        _shorten(columns, "case", excess=_width_of({"case": columns["case"]}) - width // 3)
    is_summary = not _SIGNS_OF_SUMMARY.isdisjoint(columns)
    for group in _in_order_of_dropping(columns, settings) if is_summary else _last_first(columns, settings):
        if _width_of(columns) <= width:
            break
        for name in group:
            if not (is_fit and name == "sd"):
                columns.pop(name, None)
    for name in sorted(columns, key=lambda name: -_width_of({name: columns[name]})):
        _shorten(columns, name, excess=_width_of(columns) - width)
    return [name for name in names if name not in columns]


def _in_order_of_dropping(columns: Columns, settings: list[str]) -> Iterator[tuple[str, ...]]:
    has_own_levels = "min" in columns and [
        name for name in columns if name in STATISTICS or QUANTILE.fullmatch(name)
    ] != list(STATISTICS)
    yield from (group for group in _DISPENSABLE if not (has_own_levels and QUANTILE.fullmatch(group[0])))
    yield from _settings_that_say_little(columns, settings)
    yield from ((name,) for name in reversed(settings[_FEWEST_SETTINGS:]))
    quantiles = list(filter(QUANTILE.fullmatch, columns)) if has_own_levels else []
    yield from (group for group in _DISPENSABLE_AFTER_SETTINGS if group[0] not in quantiles)
    yield from ((name,) for name in sorted(quantiles, key=lambda name: name in _MOST_TELLING_QUANTILES))
    yield from ((name,) for name in reversed(settings))


def _last_first(columns: Columns, settings: list[str]) -> Iterator[tuple[str, ...]]:
    """For a table with a column for each of the model's own outcomes or series."""
    results = [name for name in columns if name not in settings and name not in _NEVER_DROPPED]
    yield from _settings_that_say_little(columns, settings)
    for names in (settings[_FEWEST_SETTINGS:], results[_FEWEST_RESULTS:], settings, results[1:]):
        yield from ((name,) for name in reversed(names))


def _settings_that_say_little(columns: Columns, settings: list[str]) -> list[tuple[str, ...]]:
    """Those that are the same in all rows, or in all rows of each case."""
    cases = columns.get("case")
    telling_little: list[tuple[str, ...]] = []
    for name in reversed(settings):
        cells = columns[name]
        groups = cases or [""] * len(cells)
        if len(set(zip(groups, cells, strict=True))) == len(set(groups)):
            telling_little.append((name,))
    return telling_little


def _shorten(columns: Columns, name: str, excess: int) -> None:
    """Break long text over several lines. Numbers are never broken."""
    if excess > 0 and name in _TEXTS:
        allowed = max(max(map(len, columns[name]), default=0) - excess, _SHORTEST_TEXT)
        columns[name] = [textwrap.fill(cell, allowed) for cell in columns[name]]


def _width_of(columns: Columns) -> int:
    from rich.cells import cell_len

    widths = [max(map(cell_len, "\n".join([name, *cells]).split("\n"))) for name, cells in columns.items()]
    return sum(widths) + _GAP * (len(widths) - 1)
