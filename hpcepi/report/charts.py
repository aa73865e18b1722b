"""What all figures share. A figure is a Vega-Lite specification, which the page draws and vl-convert saves."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

Spec = dict[str, Any]

# Okabe and Ito's colours, and viridis, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
BLUE = COLOURS[0]
_CONFIG = {
    "font": "Liberation Sans, Helvetica, Arial, sans-serif",
    "view": {"stroke": None},
    "axis": {"labelFontSize": 12, "titleFontSize": 13, "titleFontWeight": "normal", "gridColor": "#eee"},
    "legend": {"labelFontSize": 12, "titleFontSize": 13, "titleFontWeight": "normal", "titleLimit": 400},
    "header": {"labelFontSize": 13, "labelFontWeight": "bold"},
    "title": {"anchor": "start", "fontSize": 15, "subtitleFontSize": 12, "subtitleColor": "#444", "offset": 12},
    "range": {"category": COLOURS},
}


def figure(title: str, subtitle: str, body: Spec) -> Spec:
    return {
        "title": {"text": title, "subtitle": subtitle},
        "config": _CONFIG,
        "background": "white",
        "padding": 10,
    } | body


def labelled(name: str, units: Mapping[str, str]) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name


def quantity(field: str, title: str | None, **more: Any) -> Spec:
    return {"field": field, "type": "quantitative", "title": title, "axis": {"tickCount": 5}} | more


def plain(value: Any) -> Any:
    """For JSON: six significant digits, and None for what is not finite."""
    if isinstance(value, np.ndarray | list | tuple):
        return [plain(item) for item in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        return None
    rounded = float(f"{value:.6g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e15 else rounded


def records(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    cells = [plain(np.asarray(column)) for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
