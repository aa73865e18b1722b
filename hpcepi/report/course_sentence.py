"""Which labels of a stratum are hit hardest, and when, in words that claim no more than the runs show."""

from datetime import date

import numpy as np

from hpcepi.errors import counted, listing
from hpcepi.inputs.dates import show_day
from hpcepi.report.rounding import readable
from hpcepi.results.courses import Course

_CLEAR_LEAD = 3  # standard errors
_ROUNDING = 1e-9


def describe_course(course: Course, start: date | None) -> str:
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


def find_peaks(course: Course) -> np.ndarray:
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

    peaks = find_peaks(course)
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
