"""What all figures share. A figure is a Vega-Lite specification, which the page draws and vl-convert saves."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

Spec = dict[str, Any]  # a Vega-Lite specification, or a part of one

# Okabe and Ito's colours, which colour-blind readers can tell apart. The same holds for viridis in heat maps.
BLUE = "#0072B2"
VERMILION = "#D55E00"
COLOURS = [BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
BAND = {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975}  # the quantiles that a fan draws
BAND_HEADINGS = {"q50": "median", "q025": "2.5%", "q975": "97.5%"}
BAND_TOOLTIP = [{"field": name, "title": heading, "format": ",.4~r"} for name, heading in BAND_HEADINGS.items()]
COMPACT_AXIS = {
    "tickCount": 4,
    # This writes 20,000 in full, and 200,000 as 200k.
    "labelExpr": "abs(datum.value) >= 1e5 ? format(datum.value, '.5~s') : format(datum.value, ',.5~r')",
    "labelOverlap": True,
    "labelSeparation": 8,
    "labelFlush": False,
}

# The page sets these. `detailed` lists the points whose details it holds, unless it holds those of all.
NOTHING_CHOSEN = {
    "params": [{"name": "chosen", "value": -1}, {"name": "other", "value": -1}, {"name": "detailed", "value": []}]
}

_STYLE = {
    "font": "Liberation Sans, Helvetica, Arial, sans-serif",
    "view": {"stroke": None},
    "axis": {"labelFontSize": 12, "titleFontSize": 13, "titleFontWeight": "normal", "gridColor": "#eee"},
    "legend": {"labelFontSize": 12, "titleFontSize": 13, "titleFontWeight": "normal", "titleLimit": 400},
    "header": {"labelFontSize": 13, "labelFontWeight": "bold"},
    "title": {"anchor": "start", "fontSize": 15, "subtitleFontSize": 12, "subtitleColor": "#444", "offset": 12},
    "range": {"category": COLOURS},
}
_MILLISECONDS_A_DAY = 86_400_000
_LIMIT_OF_INTEGERS = 1e15  # larger whole numbers are shorter with an exponent


def figure(title: str, subtitle: str | list[str], body: Spec, headings: Mapping[str, str] | None = None) -> Spec:
    """Return a whole figure: the body, with its titles and the common style.

    `headings` rename fields where its data are given as a table, and an empty one leaves a field out. There a panel's
    `description` tells its rows from those of the others.
    """
    return {
        "title": {"text": title, "subtitle": subtitle},
        "config": _STYLE,
        "background": "white",
        "padding": 10,
        "usermeta": {"headings": dict(headings or {})},
        **body,
    }


def rings(encoding: Spec) -> list[Spec]:
    """Return the layers that ring an overview's chosen point and the one that it is compared with.

    A dot also marks each point that can be chosen, if some cannot.
    """
    dot = {"type": "circle", "size": 14, "opacity": 1, "stroke": "black", "strokeWidth": 0.5, "cursor": "pointer"}
    layers = [
        {
            "transform": [{"filter": "indexof(detailed, datum.point) >= 0"}],
            "mark": dot | {"description": "a detailed point"},
            "encoding": encoding | {"color": {"value": "white"}},
        }
    ]
    for parameter, colour in (("chosen", BLUE), ("other", VERMILION)):
        for stroke, width in (("white", 6), (colour, 3)):  # the white sets it off from any background
            mark = {"type": "point", "size": 230, "strokeWidth": width, "opacity": 1, "filled": False}
            layers.append(
                {
                    "transform": [{"filter": f"datum.point == {parameter}"}],
                    "mark": mark | {"description": f"the {parameter} point"},
                    "encoding": encoding | {"color": {"value": stroke}},
                }
            )
    return layers


def with_unit(name: str, units: Mapping[str, str]) -> str:
    """Return a label such as "infected (people)", or the name alone if it has no unit."""
    unit = units.get(name)
    return f"{name} ({unit})" if unit else name


def numeric_axis(field: str, title: str | None, **options: Any) -> Spec:
    """Return the encoding that puts a numeric field on x or y. `options` are more of its keys, such as `scale`."""
    return {"field": field, "type": "quantitative", "title": title, "axis": {"tickCount": 5}, **options}


def day_axis(field: str, start: date | None) -> Spec:
    """Return the encoding of a field of days, which shows them as dates if the model has a start."""
    if start is None:
        return numeric_axis(field, "day", scale={"nice": False}, axis=COMPACT_AXIS)
    return numeric_axis(field, "date", scale={"nice": False}, axis=date_labels(start))


def with_dates(figure: Spec, start: date | None, field: str = "day") -> Spec:
    """Let the table of a figure's data have a date beside this field."""
    if start is None:
        return figure
    return figure | {"usermeta": figure["usermeta"] | {"start": start.isoformat(), "dated": field}}


def moment_of(start: date, days: str) -> str:
    """Vega's expression for the time that lies so many days after the start."""
    return f"utc({start.year}, {start.month - 1}, {start.day}) + {days} * {_MILLISECONDS_A_DAY}"


def date_labels(start: date) -> Spec:
    """Return the options of an axis of days that is labelled with dates."""
    moment = moment_of(start, "datum.value")
    lines = f"[utcFormat({moment}, '%-d %b'), utcFormat({moment}, '%Y')]"
    return {"tickCount": 5, "tickMinStep": 1, "labelExpr": lines, "labelOverlap": True, "labelFlush": False}


def for_json(value: Any) -> Any:
    """Shorten a number, or all those of an array or list, to six significant digits. NaN and infinity become None."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        return None
    rounded = float(f"{value:.6g}")
    if rounded.is_integer() and abs(rounded) < _LIMIT_OF_INTEGERS:
        return int(rounded)
    return rounded


def records(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Turn named columns into one dict for each row, which is how Vega-Lite takes data."""
    shortened = [for_json(np.asarray(column)) for column in columns.values()]
    rows = zip(*shortened, strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Pick at most `most` of the positions from 0 to `count` - 1, evenly spaced from the first to the last."""
    positions = np.linspace(0, count - 1, min(count, most))
    return np.unique(positions.round().astype(int))
