"""The figure and the sentence that say which labels of a stratum are hit hardest, and when."""

from datetime import date

import numpy as np

from hpcepi.errors import counted
from hpcepi.inputs.dates import show_day
from hpcepi.report.charts import BLUE, COMPACT_AXIS, Spec, day_axis, figure, numeric_axis, records
from hpcepi.report.rounding import readable
from hpcepi.report.strata_figures import MOST_LABELS, ROW_HEIGHT, colour_scale, label_axis, rows_to_show
from hpcepi.results.courses import Course

_MOST_PERIODS = 150
_PEOPLE = 100_000
_CLEAR_LEAD = 3  # standard errors
_HEADINGS = {
    "row": "label",
    "first": "from_day",
    "stop": "to_day",
    "rate": "a_day_per_100000",
    "share": "per_100_people",
    "peak": "peak_day",
}


def describe_course(course: Course, start: date | None) -> str:
    per_head = course.per_head
    totals = 100 * per_head.sum(axis=0)
    hit = np.flatnonzero(totals > 0)
    if len(hit) == 0:
        return f"There is no {course.flow} in these runs."
    peaks = per_head.argmax(axis=0)

    def on(label: int) -> str:
        return show_day(int(peaks[label]), start) if start else f"day {peaks[label]}"

    def amount(value: float) -> str:
        return readable(value if course.runs == 1 else float(f"{value:.2g}"))  # a mean of a few runs is rough

    name = course.labels
    highest = totals.argmax()
    if not course.has_all_runs and not _stands_out(course, int(highest)):
        return (
            f"The first {counted(course.runs, 'run')}, which are all that this page has time for, do not show in which "
            f"{course.stratum} {course.flow} is most frequent. An outcome such as `total({course.flow})` has all runs."
        )
    among = "By" if course.has_all_runs else f"In the first {counted(course.runs, 'run')}, by"
    lowest = np.where(course.people.any(axis=0), totals, np.inf).argmin()
    largest = course.events.sum(axis=0).argmax()
    first = hit[peaks[hit].argmin()]
    last = hit[peaks[hit].argmax()]
    timing = f"It peaks first in {name[first]}, on {on(first)}, and last in {name[last]}, on {on(last)}."
    if peaks[first] == peaks[last]:
        timing = f"It peaks everywhere on {on(first)}."
    return (
        f"{among} {course.stratum}, {course.flow} is most frequent in {name[highest]}, with "
        f"{amount(totals[highest])} for every 100 people, and least in {name[lowest]}, with {amount(totals[lowest])}. "
        f"The largest number is in {name[largest]}: {amount(course.events[:, largest].sum())}. {timing}"
    )


def _stands_out(course: Course, highest: int) -> bool:
    """Whether this label is ahead of every other by more than chance, with the runs as pairs."""
    if course.runs < 2:
        return False
    leads = course.by_run[:, [highest]] - np.delete(course.by_run, highest, axis=1)
    errors = leads.std(axis=0, ddof=1) / np.sqrt(course.runs)
    return bool((leads.mean(axis=0) >= _CLEAR_LEAD * errors).all())


def count_cells(course: Course) -> int:
    """Those of its heat map, at most."""
    return min(len(course.labels), MOST_LABELS) * min(len(course.events), _MOST_PERIODS)


def course_figure(course: Course, start: date | None, point_label: str) -> Spec:
    """A heat map over time, with each label's totals beside it."""
    rows = rows_to_show(course.per_head.sum(axis=0))
    labels = [course.labels[row] for row in rows]
    per_head = course.per_head[:, rows]
    totals = {
        "row": labels,
        "share": 100 * per_head.sum(axis=0),
        "events": course.events[:, rows].sum(axis=0),
        "peak": np.where(per_head.any(axis=0), per_head.argmax(axis=0), np.nan),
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
    subtitle = f"At {point_label}, from {runs}. A dot marks the peak. People are those in all compartments."
    if len(course.labels) > MOST_LABELS:
        subtitle += f" The {MOST_LABELS} hit hardest of {len(course.labels):,} are shown."
    return figure(f"{course.flow} by {course.stratum}", subtitle, {"hconcat": panels, "spacing": 16}, _HEADINGS)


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
