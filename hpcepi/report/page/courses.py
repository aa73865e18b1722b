"""The report's part on which labels of a stratum are hit hardest, and when: a heat map and a few sentences."""

import time
from dataclasses import dataclass
from datetime import date

import numpy as np

from hpcepi.errors import counted, listing
from hpcepi.inputs.dates import show_day
from hpcepi.report.rounding import readable
from hpcepi.report.strata_figures import MOST_LABELS, ROW_HEIGHT, colour_scale, label_axis, rows_to_show
from hpcepi.results.archive import Archive
from hpcepi.results.courses import Course, find_courses, flows_to_follow
from hpcepi.summaries.charts import BLUE, COMPACT_AXIS, Spec, day_axis, figure, numeric_axis, records, with_dates

_SECONDS_AT_FIRST_POINT = 5.0  # for each stratum
_SECONDS_AT_OTHER_POINTS = 1.0
_SECONDS_IN_ALL = 15.0  # after which no further point is begun
_MOST_CELLS = 60_000  # of all heat maps together, which keeps the page small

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

_CLEAR_LEAD = 3  # standard errors
_ROUNDING = 1e-9


@dataclass
class CourseView:
    """report.js reads these fields by name."""

    stratum: str
    sentence: str
    figure: Spec | None


Courses = dict[int, dict[str, list[CourseView]]]  # by point and flow, with one for each stratum


def view_courses(archive: Archive, points: list[int]) -> Courses:
    """Return the courses of as many points and flows as there is time and room for. The very first is always there."""
    study = archive.study
    if not study.layout.strata:
        return {}
    courses: Courses = {}
    cells = 0
    deadline = time.monotonic() + _SECONDS_IN_ALL
    for point in points:
        seconds = _SECONDS_AT_OTHER_POINTS if courses else _SECONDS_AT_FIRST_POINT
        by_stratum = find_courses(study, point, archive.records[point].fit if study.fit else None, seconds)
        for flow in flows_to_follow(study):
            found = {stratum: by_flow.get(flow) for stratum, by_flow in by_stratum.items()}
            for drawn in filter(None, found.values()):
                cells += min(len(drawn.labels), MOST_LABELS) * min(len(drawn.events), _MOST_PERIODS)
            if courses and cells > _MOST_CELLS:
                return courses
            views = []
            for stratum, course in found.items():
                sentence = f"The course by {stratum} is left out, since its runs fail or take too long."
                spec = None
                if course:
                    sentence = _describe_course(course, study.layout.start)
                    spec = _course_figure(course, study.layout.start, study.points.label(point))
                views.append(CourseView(stratum, sentence, spec))
            courses.setdefault(point, {})[flow] = views
        if time.monotonic() > deadline:
            break
    return courses


def _course_figure(course: Course, start: date | None, point_label: str) -> Spec:
    """A heat map over time, with each label's totals beside it."""
    rows = rows_to_show(course.per_head.sum(axis=0))
    labels = [course.labels[row] for row in rows]
    per_head = course.per_head[:, rows]
    peak_days = _find_peaks(course)[rows]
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
        "encoding": {"x": day_axis("first", start), "x2": {"field": "stop"}, "color": colour},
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


def _describe_course(course: Course, start: date | None) -> str:
    """Say who is hit hardest, and when, in words that claim no more than the runs show."""
    totals = 100 * course.per_head.sum(axis=0)
    if not totals.any():
        return f"There is no {course.flow} in these runs."
    highest = int(totals.argmax())
    lowest = int(np.where(course.people.any(axis=0), totals, np.inf).argmin())
    rivals = _find_rivals(course, highest)
    if rivals and not course.has_all_runs:
        return (
            f"The first {counted(course.runs, 'run')}, which are all that this page has time for, do not show in which "
            f"{course.stratum} {course.flow} is most frequent. An outcome such as `total({course.flow})` has all runs."
        )

    name = course.labels
    among = "By" if course.has_all_runs else f"In the first {counted(course.runs, 'run')}, by"
    sentences = [f"{among} {course.stratum}, {course.flow}"]
    if lowest == highest or lowest in rivals:
        (amount,) = _amounts(course, np.median(totals[course.people.any(axis=0)]))
        sentences.append(f"shows no clear difference, with about {amount} for every 100 people.")
    else:
        most, least = _amounts(course, totals[highest], totals[lowest])
        sentences.append(f"is most frequent in {name[highest]}, with {most} for every 100 people,")
        sentences.append(f"and least in {name[lowest]}, with {least}.")
        if rivals:
            others = listing([name[rival] for rival in rivals], most=3)
            sentences.append(f"But {name[highest]} is not clearly ahead of {others}.")
        events = course.events.sum(axis=0)
        sentences.append(f"The largest number is in {name[events.argmax()]}: {_amounts(course, events.max())[0]}.")
    return " ".join([*sentences, _describe_peaks(course, start)])


def _amounts(course: Course, *values: float) -> list[str]:
    """A mean of a few runs is rough, so these keep two digits, unless it takes more to tell them apart."""
    for digits in (2, 3) if course.runs > 1 else ():
        rounded = [readable(float(f"{value:.{digits}g}")) for value in values]
        if len(set(rounded)) == len(values):
            return rounded
    return [readable(value) for value in values]


def _find_rivals(course: Course, highest: int) -> list[int]:
    """The labels that this one does not lead by more than chance, with the runs as pairs. The closest comes first."""
    leads = course.by_run[:, [highest]] - course.by_run
    if course.runs > 1:
        errors = leads.std(axis=0, ddof=1) / np.sqrt(course.runs)
    else:  # a study of one run is described as that run went
        errors = np.full(len(course.labels), 0 if course.has_all_runs else np.inf)
    is_rival = leads.mean(axis=0) <= _CLEAR_LEAD * errors + _ROUNDING * course.by_run.max()
    return [int(label) for label in leads.mean(axis=0).argsort() if is_rival[label] and label != highest]


def _find_peaks(course: Course) -> np.ndarray:
    """Each label's day, or NaN if its flow has not clearly fallen from there by the last day."""
    days = course.per_head.argmax(axis=0)
    at_peak = course.runs * course.events[days, np.arange(len(days))]
    at_end = course.runs * course.events[-1]
    are_counts = np.allclose(course.runs * course.events, np.rint(course.runs * course.events), rtol=0, atol=1e-6)
    error = np.sqrt(at_peak + at_end) if are_counts else _ROUNDING * at_peak
    return np.where(at_peak - at_end > _CLEAR_LEAD * error, days, np.nan)


def _describe_peaks(course: Course, start: date | None) -> str:
    def on(day: float) -> str:
        return show_day(day, start) if start else f"day {day:.0f}"

    peaks = _find_peaks(course)
    if np.isnan(peaks).all():
        return f"These runs show no clear peak up to their end, on {on(len(course.events) - 1)}."
    first = int(np.nanargmin(peaks))
    last = int(np.nanargmax(peaks))
    peaks_everywhere = not np.isnan(peaks[course.events.any(axis=0)]).any()
    subject = "It peaks" if peaks_everywhere else "Where it has a clear peak, that comes"
    if peaks[first] == peaks[last]:
        return f"{subject} on {on(peaks[first])}."
    name = course.labels
    return f"{subject} first in {name[first]}, on {on(peaks[first])}, and last in {name[last]}, on {on(peaks[last])}."
