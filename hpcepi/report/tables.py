"""Printing tables: CSV when piped, and aligned columns on a terminal."""

import math
import sys
from collections.abc import Iterable
from typing import TextIO

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from hpcepi.inference.spec import LOG_EVIDENCE, LOG_LIKELIHOOD, LOG_MEAN_LIKELIHOOD
from hpcepi.inputs.values import show

_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that begins with one of these
_MARKS_THAT_NEED_QUOTES = ',;"\t\r\n'

_MOST_TERMINAL_ROWS = 2000
_SPACE_PER_COLUMN = 2
# While a table is too wide for the terminal, it loses these columns in this order.
_DISPENSABLE_COLUMNS = (("q05", "q95"), ("q25", "q75"), ("min", "max"), ("sd",), ("source",))

# Numbers between these sizes are written out in full, with commas between the thousands.
_SMALLEST_WITH_COMMAS = 1000
_LIMIT_OF_COMMAS = 1e13
_LOGS_OF_LIKELIHOODS = (LOG_LIKELIHOOD, LOG_MEAN_LIKELIHOOD, LOG_EVIDENCE)


def print_table(parts: Iterable[pd.DataFrame]) -> None:
    """Print one table to standard output. It comes in one or more parts, so it need not fit in memory."""
    if sys.stdout.isatty():
        _print_for_reading(parts)
    else:
        write_csv(parts, sys.stdout)


def write_csv(parts: Iterable[pd.DataFrame], stream: TextIO) -> None:
    """Write the parts of a table under one header. Numbers keep every bit, and missing values are empty."""
    for number, part in enumerate(parts):
        if number == 0:
            header = ",".join(map(_csv_cell, part.columns))
            stream.write(header + "\n")
        if len(part) > 0:
            columns = [_csv_column(column) for _, column in part.items()]
            rows = zip(*columns, strict=True)
            lines = map(",".join, rows)
            stream.write("\n".join(lines) + "\n")


def _csv_column(column: pd.Series) -> list[str]:
    # Most columns repeat a few values, so it is much quicker to format each distinct value once.
    codes, distinct = pd.factorize(column)
    cells = [_csv_cell(value) for value in distinct.tolist()]
    cells.append("")  # missing values have the code -1, which picks this last cell
    return np.array(cells, object)[codes].tolist()


def _csv_cell(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat()
    if not isinstance(value, str):
        return show(value)
    if value.lstrip().startswith(_FORMULA_STARTS):
        value = f"'{value}"
    if any(mark in value for mark in _MARKS_THAT_NEED_QUOTES):
        escaped = value.replace('"', '""')
        return f'"{escaped}"'
    return value


def readable(value: object, of: object = "") -> str:
    """Return a cell for people to read. Numbers have about four significant digits, and missing values are empty.

    `of` is the name of the quantity. Log-likelihoods are read by their differences, so they keep two decimals.
    """
    if isinstance(value, str):
        return "".join(letter if letter.isprintable() else " " for letter in value)
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat()
    if not isinstance(value, int | float) or math.isnan(value):
        return ""
    if of in _LOGS_OF_LIKELIHOODS and -_LIMIT_OF_COMMAS < value < -1:
        return f"{value:,.2f}"
    if _SMALLEST_WITH_COMMAS <= abs(value) < _LIMIT_OF_COMMAS:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def _print_for_reading(parts: Iterable[pd.DataFrame]) -> None:
    """Print as much of the table as suits a terminal, and say on standard error what was left out."""
    from rich import box  # rich is slow to load, and CSV does not need it
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    beginning = _join_first_parts(parts)
    shown = beginning[:_MOST_TERMINAL_ROWS]
    columns = {}
    for name, column in shown.items():
        quantities = shown.get("outcome", shown.get("parameter", [name] * len(shown)))
        columns[str(name)] = list(map(readable, column.tolist(), quantities))

    terminal_width = Console().width
    left_out = _drop_columns_to_fit(columns, terminal_width)
    if len(beginning) > len(shown):
        left_out.append(f"rows after the first {_MOST_TERMINAL_ROWS:,}")

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in columns:
        is_numeric = is_numeric_dtype(shown[name])
        table.add_column(Text(name), justify="right" if is_numeric else "left")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*map(Text, row))
    width = max(terminal_width, _width_of(columns))  # in less room rich would shorten the cells
    Console(width=width).print(table)

    if left_out:
        listed = ", ".join(left_out)
        print(f"Not shown: {listed}. Pipe or redirect the command for the whole table as CSV.", file=sys.stderr)


def _join_first_parts(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Join parts until there are more rows than a terminal shows. The other parts are never read."""
    first_parts = []
    row_count = 0
    for part in parts:
        first_parts.append(part)
        row_count += len(part)
        if row_count > _MOST_TERMINAL_ROWS:
            break
    return pd.concat(first_parts)


def _drop_columns_to_fit(columns: dict[str, list[str]], width: int) -> list[str]:
    """Remove dispensable columns until the rest fit in this width, or none is left to remove. Return their names."""
    dropped = []
    for names in _DISPENSABLE_COLUMNS:
        if _width_of(columns) <= width:
            break
        for name in names:
            if name in columns:
                del columns[name]
                dropped.append(name)
    return dropped


def _width_of(columns: dict[str, list[str]]) -> int:
    width = 0
    for name, cells in columns.items():
        longest = max(map(len, [name, *cells]))
        width += longest + _SPACE_PER_COLUMN
    return width
