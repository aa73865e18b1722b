"""Printing tables: CSV when piped, and aligned columns on a terminal."""

import math
import sys
from collections.abc import Iterable
from typing import TextIO

import numpy as np
import pandas as pd

from hpcepi.inputs.values import show

_TERMINAL_ROWS = 2000


def print_table(parts: Iterable[pd.DataFrame]) -> None:
    if sys.stdout.isatty():
        _print_for_reading(parts)
    else:
        write_csv(parts, sys.stdout)


def write_csv(parts: Iterable[pd.DataFrame], stream: TextIO) -> None:
    """Numbers keep every bit, and missing values are empty."""
    for number, part in enumerate(parts):
        if number == 0:
            stream.write(",".join(map(_csv_cell, part.columns)) + "\n")
        columns = []
        for _, column in part.items():
            codes, distinct = pd.factorize(column)  # each distinct value is formatted once; missing ones get -1
            columns.append(np.array([*map(_csv_cell, distinct.tolist()), ""], object)[codes].tolist())
        if len(part):
            stream.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _csv_cell(value: object) -> str:
    if not isinstance(value, str):
        return show(value)
    if value.lstrip().startswith(("=", "+", "-", "@")):
        value = f"'{value}"  # or a spreadsheet would run it as a formula
    return '"' + value.replace('"', '""') + '"' if any(mark in value for mark in ',;"\t\r\n') else value


def readable(value: object) -> str:
    """About four significant digits."""
    if isinstance(value, str):
        return "".join(letter if letter.isprintable() else " " for letter in value)
    if not isinstance(value, int | float) or math.isnan(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e13 else f"{value:.4g}"


def _print_for_reading(parts: Iterable[pd.DataFrame]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    frame = next(parts := iter(parts))
    while len(frame) <= _TERMINAL_ROWS and (part := next(parts, None)) is not None:
        frame = pd.concat([frame, part])
    shown = frame[:_TERMINAL_ROWS]
    cells = {str(name): [*map(readable, column.tolist())] for name, column in shown.items()}
    console, hidden = Console(), []

    def width() -> int:
        return sum(max(map(len, [name, *column])) + 2 for name, column in cells.items())

    for optional in (("q05", "q95"), ("q25", "q75"), ("min", "max"), ("sd",), ("source",)):
        if width() > console.width:
            hidden += [name for name in optional if cells.pop(name, None) is not None]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in cells:
        table.add_column(Text(name), justify="right" if pd.api.types.is_numeric_dtype(shown[name]) else "left")
    for row in zip(*cells.values(), strict=True):
        table.add_row(*map(Text, row))
    Console(width=max(console.width, width())).print(table)
    hidden += [f"rows after the first {_TERMINAL_ROWS:,}"] * (len(frame) > len(shown))
    if hidden:
        print(
            f"Not shown: {', '.join(hidden)}. Pipe or redirect the command for the whole table as CSV.", file=sys.stderr
        )
