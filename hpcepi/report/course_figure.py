"""The figure that shows which labels of a stratum are hit hardest, and when."""

from datetime import date

import numpy as np

from hpcepi.errors import counted
from hpcepi.report.course_sentence import find_peaks
from hpcepi.report.strata_figures import MOST_LABELS, ROW_HEIGHT, colour_scale, label_axis, rows_to_show
from hpcepi.results.courses import Course
from hpcepi.summaries.charts import BLUE, COMPACT_AXIS, Spec, day_axis, figure, numeric_axis, records, with_dates

_MOST_PERIODS = 150
_PEOPLE = 100_000
_HEADINGS = {
    "row": "label",
    "first": "from_day",
    "stop": "to_day",
    "rate": "a_day_per_100000",
    "share": "per_100_people",
    "peak": "peak_day",
}


def count_cells(course: Course) -> int:
    """Those of its heat map, at most."""
    return min(len(course.labels), MOST_LABELS) * min(len(course.events), _MOST_PERIODS)


def course_figure(course: Course, start: date | None, point_label: str) -> Spec:
    """A heat map over time, with each label's totals beside it."""
    rows = rows_to_show(course.per_head.sum(axis=0))
    labels = [course.labels[row] for row in rows]
    per_head = course.per_head[:, rows]
    peak_days = find_peaks(course)[rows]
    totals = {
        "row": labels,
        "share": 100 * per_head.sum(axis=0),
        "events": course.events[:, rows].sum(axis=0),
        "peak": peak_days,
        "kind": ["total and peak"] * len(rows),
        "day": peak_days,
    }
    of_totals = {"values": records(totals)}
    peaks = {
        "data": of_totals,
        "mark": {"type": "point", "filled": True, "fill": "white", "stroke": "black", "strokeWidth": 0.7, "opacity": 1},
        "encoding": {"x": day_axis("peak", start)},
    }
    over_time = {
        "encoding": {"y": label_axis("row", course.stratum)},
        "layer": [_heat_map(per_head, labels, start), peaks],
        "width": 560,
        "height": {"step": ROW_HEIGHT},
    }
    panels = [over_time, _bars(of_totals, "share", "per 100 people"), _bars(of_totals, "events", "in all")]

    which = "all" if course.has_all_runs else "the first"
    runs = "one run" if course.runs == 1 else f"the mean of {which} {counted(course.runs, 'run')}"
    subtitle = f"At {point_label}, from {runs}. A dot marks a clear peak. Rates count the people of all compartments."
    if len(course.labels) > MOST_LABELS:
        subtitle += f" The {MOST_LABELS} hit hardest of {len(course.labels):,} are shown."
    title = f"{course.flow} by {course.stratum}"
    return with_dates(figure(title, subtitle, {"hconcat": panels, "spacing": 16}, _HEADINGS), start)


def _heat_map(per_head: np.ndarray, labels: list[str], start: date | None) -> Spec:
    days = len(per_head)
    firsts = np.arange(0, days, -(-days // _MOST_PERIODS))
    stops = np.append(firsts[1:], days)
    daily = np.add.reduceat(per_head, firsts) / (stops - firsts)[:, None]
    fields = {
        "row": np.repeat(labels, len(firsts)),
        "first": np.tile(firsts - 0.5, len(labels)),
        "stop": np.tile(stops - 0.5, len(labels)),
        "rate": _PEOPLE * daily.T.ravel(),
        "kind": ["period"] * daily.size,
        "day": np.tile(firsts, len(labels)),
    }
    colour = colour_scale("rate", f"a day per {_PEOPLE:,}")
    return {
        "data": {"values": records(fields)},
        "mark": {"type": "rect", "x2Offset": 0.7},  # the overlap closes hairline gaps between neighbours
        "encoding": {
            "x": day_axis("first", start),
            "x2": {"field": "stop"},
            "color": colour,
        },
    }


def _bars(data: Spec, field: str, title: str) -> Spec:
    return {
        "data": data,
        "mark": {"type": "bar", "color": BLUE},
        "encoding": {
            "x": numeric_axis(field, title, axis=COMPACT_AXIS | {"tickCount": 3}),
            "y": label_axis("row", None) | {"axis": None},
            "tooltip": [{"field": "row", "title": "label"}, {"field": field, "title": title, "format": ",.4~r"}],
        },
        "width": 130,
        "height": {"step": ROW_HEIGHT},
    }
