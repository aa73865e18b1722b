"""The figures of a search: its aim over the ranges, its front or its boundary, and its best so far."""

import numpy as np

from hpcepi.methods.fitting.panels import PANEL, in_rows, panel_axis
from hpcepi.methods.search.spec import Findings, Patch, Search
from hpcepi.results.searches.checks import Interval
from hpcepi.summaries.charts import BLUE, COMPACT_AXIS, VERMILION, Spec, figure, numeric_axis, records

_LARGE = {"width": 520, "height": 380}
_WIDE = {"width": 520, "height": 260}
_GREY = "#999999"
_ANSWER = {"type": "point", "color": VERMILION, "filled": True, "size": 110, "opacity": 1, "stroke": "white"}
_TRIED = {"type": "circle", "color": "black", "size": 12, "opacity": 0.55}


def _range_axis(search: Search, place: int, field: str = "") -> Spec:
    name, span = list(search.ranges.items())[place]
    kind = {"type": "log"} if span.is_logarithmic else {}
    return panel_axis(field or f"x{place}", name, domain=[span.low, span.high], nice=False, **kind)


def _as_data(rows: list[list[float]], **more: object) -> Spec:
    return {"values": records({f"x{place}": column for place, column in enumerate(zip(*rows, strict=True))} | more)}


def landscape_figure(search: Search, findings: Findings) -> Spec:
    what = search.boundary.text.partition("==")[0].strip() if search.boundary else search.aims[0].text
    patches = findings.answer.patches
    has_forbidden = not all(patch.is_allowed for patch in patches)
    headings = {f"x{place}": name for place, name in enumerate(search.ranges)} | {"height": what}
    if len(search.ranges) == 2:
        subtitle = "Colours are the emulator's. Black dots were tried, and red ones are the answer."
        subtitle += " What is pale is not allowed." * has_forbidden
        return figure(f"{what} over the ranges", subtitle, _map(search, findings, what), headings)
    panels = [_slice(search, findings, panel, what) for panel in dict.fromkeys(patch.panel for patch in patches)]
    subtitle = "The line is the emulator's, and the red rule is the answer." + " Grey is not allowed." * has_forbidden
    if len(panels) == 1:
        return figure(f"{what} over the range", subtitle, panels[0] | _WIDE, headings)
    return figure(
        f"{what} along each range", [subtitle, "The other ranges stay at the answer."], in_rows(panels), headings
    )


def _map(search: Search, findings: Findings, what: str) -> Spec:
    patches = findings.answer.patches
    sides: dict[str, object] = {}
    for place, middles in enumerate(np.array([patch.values for patch in patches]).T):
        marks, positions = np.unique(middles, return_inverse=True)
        edges = np.concatenate([marks[:1], (marks[1:] + marks[:-1]) / 2, marks[-1:]])
        sides |= {f"from{place}": edges[positions], f"to{place}": edges[positions + 1]}
    cells = {
        "description": "emulator",
        "data": {"values": records(sides | _fields_of(patches))},
        "mark": {"type": "rect"},
        "encoding": {
            "x": _range_axis(search, 0, "from0"),
            "x2": {"field": "to0"},
            "y": _range_axis(search, 1, "from1"),
            "y2": {"field": "to1"},
            "color": {"field": "height", "type": "quantitative", "title": what, "scale": {"scheme": "viridis"}},
            "opacity": {"condition": {"test": "datum.allowed", "value": 1}, "value": 0.25},
            "tooltip": [{"field": "height", "title": what}],
        },
    }
    position = {"x": _range_axis(search, 0), "y": _range_axis(search, 1)}
    tooltip = [{"field": f"x{at}", "title": name} for at, name in enumerate(search.ranges)]
    tried = _as_data([trial.values for trial in findings.trials], round=[trial.round for trial in findings.trials])
    layers = [cells, {"description": "tried", "data": tried, "mark": _TRIED, "encoding": position}]
    if answer := findings.answer.points:
        layers.append(
            {
                "description": "answer",
                "data": _as_data(answer),
                "mark": _ANSWER,
                "encoding": position | {"tooltip": tooltip},
            }
        )
    return {"layer": layers, **_LARGE}


def _fields_of(patches: list[Patch]) -> dict[str, list[object]]:
    return {"height": [patch.height for patch in patches], "allowed": [patch.is_allowed for patch in patches]}


def _slice(search: Search, findings: Findings, panel: int, what: str) -> Spec:
    place = max(panel, 0)
    patches = [patch for patch in findings.answer.patches if patch.panel == panel]
    x = _range_axis(search, place)
    sides = {"x": x, "y": panel_axis("height", what)}
    colour = {"condition": {"test": "datum.allowed", "value": BLUE}, "value": _GREY}
    line = {
        "data": {"values": records({x["field"]: [patch.values[place] for patch in patches]} | _fields_of(patches))},
        "layer": [
            {"mark": {"type": "line", "color": _GREY, "strokeWidth": 1}, "encoding": sides},
            {"mark": {"type": "circle", "size": 25, "opacity": 1}, "encoding": sides | {"color": colour}},
        ],
    }
    answers = findings.answer.points[: None if panel < 0 else 1]
    rules = {
        "data": {"values": records({x["field"]: [values[place] for values in answers]})},
        "mark": {"type": "rule", "color": VERMILION, "strokeWidth": 2},
        "encoding": {"x": x},
    }
    return {"description": x["title"], "layer": [line, rules], **PANEL}


def front_figure(search: Search, points: list[int], aims: list[list[Interval]]) -> Spec:
    """`aims` is [aim, point]."""
    fields: dict[str, object] = {"point": points}
    for side, intervals in zip("xy", aims, strict=True):
        fields |= {f"{side}_{part}": [getattr(one, part) for one in intervals] for part in Interval._fields}
    x, y = (panel_axis(f"{side}_estimate", aim.text) for side, aim in zip("xy", search.aims, strict=True))
    bar = {"type": "rule", "color": BLUE}
    tooltip = [{"field": "point"}, *({"field": side["field"], "title": side["title"]} for side in (x, y))]
    layers = [
        {"mark": bar, "encoding": {"x": x | {"field": "x_low"}, "x2": {"field": "x_high"}, "y": y}},
        {"mark": bar, "encoding": {"x": x, "y": y | {"field": "y_low"}, "y2": {"field": "y_high"}}},
        {"mark": _ANSWER, "encoding": {"x": x, "y": y, "tooltip": tooltip}},
    ]
    subtitle = "Each dot is a point of the answer, from its check. Bars: 95% intervals."
    headings = {side["field"]: side["title"] for side in (x, y)}
    return figure("The trade-off", subtitle, {"data": {"values": records(fields)}, "layer": layers, **_LARGE}, headings)


def progress_figure(search: Search, findings: Findings) -> Spec:
    what = "its largest error along the boundary" if search.boundary else search.aims[0].text
    runs, heights = zip(*findings.milestones, strict=True)
    body = {
        "data": {"values": records({"runs": runs, "best": heights})},
        "mark": {"type": "line", "color": BLUE, "point": {"color": BLUE}, "interpolate": "step-after"},
        "encoding": {"x": numeric_axis("runs", "runs spent", axis=COMPACT_AXIS), "y": panel_axis("best", what)},
        **_WIDE,
    }
    if search.boundary:
        return figure(
            "How well the emulator knew the boundary", "After each round. More runs pay while it falls.", body
        )
    subtitle = "After each round, as far as was known then. A gap means that no point kept the limits."
    return figure("The best so far", subtitle, body)
