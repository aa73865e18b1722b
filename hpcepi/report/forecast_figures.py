"""The figures of a back-test: forecasts as fans over the truth, scores, and coverage."""

from datetime import date

import pandas as pd

from hpcepi.design.points import AS_OF, HORIZON
from hpcepi.report.rounding import readable
from hpcepi.summaries.charts import (
    BAND,
    BAND_TOOLTIP,
    BLUE,
    COMPACT_AXIS,
    VERMILION,
    Spec,
    day_axis,
    figure,
    moment_of,
    numeric_axis,
    records,
    with_dates,
)

_WIDE = {"width": 640, "height": 220}
_MODEL = {"field": "model", "title": None, "sort": None, "legend": {"orient": "bottom", "labelLimit": 400}}
_PIXELS_A_PLACE = 13
_MOST_FANS_AT_FIRST = 10


def fans_figure(
    title: str, note: str, forecasts: pd.DataFrame, truth: pd.DataFrame, start: date | None, chooser: str, first: str
) -> Spec:
    """One place is shown at a time, and `chooser` labels their menu. The newest fan is always drawn."""
    dates = sorted(set(forecasts[AS_OF]), reverse=True)
    ages = forecasts[AS_OF].map({day: age for age, day in enumerate(dates)})
    columns = {name: forecasts[name] for name in ("place", HORIZON, *BAND)}
    values = records({"day": forecasts["end"], "rounds ago": ages, **columns})

    def encoding(low: str, high: str = "") -> Spec:
        colour = {"condition": {"test": "datum['rounds ago'] == 0", "value": VERMILION}, "value": BLUE}
        span = {"y2": {"field": high}} if high else {}
        position = {"x": day_axis("day", start), "y": numeric_axis(low, None, axis=COMPACT_AXIS), **span}
        return position | {"detail": {"field": "rounds ago"}, "color": colour}

    when = f"utcFormat({moment_of(start, 'datum.day')}, '%Y-%m-%d')" if start else "datum.day"
    tooltip = [{"field": "when", "title": "date" if start else "day"}, {"field": HORIZON}, *BAND_TOOLTIP]
    band = {"type": "area"} if forecasts[HORIZON].max() else {"type": "rule", "strokeWidth": 10}
    fans = {
        "data": {"values": values},
        "transform": [
            {"filter": "datum.place === place && datum['rounds ago'] % every == 0"},
            {"calculate": when, "as": "when"},
        ],
        "layer": [
            {"mark": band | {"opacity": 0.15}, "encoding": encoding("q025", "q975")},
            {"mark": band | {"opacity": 0.3}, "encoding": encoding("q25", "q75")},
            {"mark": {"type": "line", "strokeWidth": 1.5}, "encoding": encoding("q50")},
            {"mark": {"type": "circle", "size": 25, "opacity": 1}, "encoding": encoding("q50") | {"tooltip": tooltip}},
        ],
    }
    dots = {
        "data": {"values": records(dict(truth.items()))},
        "transform": [{"filter": "datum.place === place"}],
        "mark": {"type": "circle", "color": "black", "opacity": 1, "size": 22},
        "encoding": {"x": day_axis("day", start), "y": numeric_axis("truth", None, axis=COMPACT_AXIS)},
    }

    places = list(dict.fromkeys(forecasts["place"]))
    every = -(-len(dates) // _MOST_FANS_AT_FIRST)
    params = [
        _menu("place", first, places, f"{chooser} "),
        _menu("every", every, sorted({*range(1, min(len(dates), 4) + 1), every}), "Show one round in "),
    ]
    subtitle = [
        "Black dots are the truth. Each fan has its median, 50% and 95%, and the newest is orange.",
        f"The first to be shown is {chooser} {first}.{note}" if len(places) > 1 else note,
    ]
    body = {"params": params, "layer": [fans, dots], "width": 640, "height": 300}
    return with_dates(figure(title, subtitle, body), start)


def _menu(name: str, value: object, options: list, label: str) -> Spec:
    menu = {"bind": {"input": "select", "options": options, "name": label}} if len(options) > 1 else {}
    return {"name": name, "value": value, **menu}


def scores_figure(table: pd.DataFrame, by: str, is_on_logs: bool) -> Spec:
    """`table` has a row for each model and each value of the column `by`."""
    groups = table[by].map(readable) if by != HORIZON else table[by]
    values = records(
        {"model": table["model"].map(readable), "group": groups, **table[["n", "relative_wis", "cover_95"]]}
    )
    score = numeric_axis("relative_wis", "relative_wis on logs" if is_on_logs else "relative_wis")
    numbers = [{"field": name, "format": ".2f"} for name in ("relative_wis", "cover_95")]
    shared = {
        "color": _MODEL,
        "tooltip": [{"field": "model"}, {"field": "group", "title": by}, {"field": "n"}, *numbers],
    }
    group: Spec = {"field": "group", "title": by}
    if by in (AS_OF, HORIZON):
        group |= {
            "type": "ordinal",
            "sort": None,
            "axis": {"labelAngle": 0, "labelOverlap": True, "labelSeparation": 12},
        }
        layer = {"mark": {"type": "line", "point": True}, "encoding": {"x": group, "y": score, **shared}}
        size, across = _WIDE, "y"
    else:
        group |= {"type": "nominal", "sort": {"field": "relative_wis", "op": "min"}, "axis": {"labelLimit": 200}}
        layer = {"mark": {"type": "circle", "size": 50, "opacity": 1}, "encoding": {"x": score, "y": group, **shared}}
        size, across = {"width": 480, "height": _PIXELS_A_PLACE * max(groups.nunique(), 6)}, "x"
    baseline = {
        "data": {"values": [{}]},
        "mark": {"type": "rule", "strokeDash": [4, 4]},
        "encoding": {across: {"datum": 1}},
    }
    body = {"layer": [{"data": {"values": values}, **layer}, baseline], **size}
    return figure(f"Scores by {by}", "Lower is better. The dashed line is the flat baseline.", body, {"group": by})


def coverage_figure(table: pd.DataFrame) -> Spec:
    def share(field: str, title: str) -> Spec:
        return numeric_axis(field, title, scale={"domain": [0, 1]}, axis={"format": ".0%", "tickCount": 5})

    position = {
        "x": share("nominal", "the interval's level"),
        "y": share("coverage", "the share of the truth within it"),
    }
    tooltip = [{"field": "model"}, *({"field": name, "format": ".0%"} for name in ("nominal", "coverage"))]
    layers = [
        {
            "data": {"values": [{"nominal": end, "coverage": end} for end in (0, 1)]},
            "mark": {"type": "line", "strokeDash": [4, 4], "color": "black", "strokeWidth": 1},
            "encoding": position,
        },
        {
            "data": {"values": records(dict(table.assign(model=table["model"].map(readable)).items()))},
            "mark": {"type": "line", "point": True},
            "encoding": position | {"color": _MODEL, "tooltip": tooltip},
        },
    ]
    subtitle = "Below the dashed line, the intervals are too narrow."
    return figure("Coverage", subtitle, {"layer": layers, "width": 320, "height": 320})
