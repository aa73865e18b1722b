"""The answer of a search in a sentence."""

import math

import numpy as np

from hpcepi.errors import listing
from hpcepi.methods.search.spec import Search
from hpcepi.report.rounding import readable, supported
from hpcepi.results.searches.checks import Check, Interval
from hpcepi.results.searches.warnings import Searched
from hpcepi.summaries.statistics import Z_95

_MOST_VALUES_IN_SENTENCE = 12


def show_interval(interval: Interval) -> str:
    if not interval.low < interval.high:
        return readable(interval.estimate) if math.isfinite(interval.estimate) else "unknown"
    estimate, low, high = (supported(number, (interval.high - interval.low) / (2 * Z_95)) for number in interval)
    return f"{estimate} ({low} to {high})"


def describe_answer(searched: Searched) -> str:
    search, answer = searched.search, searched.findings.answer
    settings = searched.name_settings()
    beginning = f"At {settings}, the" if settings else "The"
    if not answer.points:
        return f"{beginning} search has found no {search.question}."
    ends = [
        listing(searched.show_values(values), _MOST_VALUES_IN_SENTENCE)
        for values in (answer.points[0], answer.points[-1])
    ]
    if search.boundary:
        branches = len(set(answer.branches))
        if len(search.ranges) == 1:
            where = f"at {listing(searched.show_values(values)[0] for values in answer.points)}"
        else:
            where = f"along a line from {ends[0]} to {ends[1]}" if branches == 1 else f"along {branches} lines"
        found = [check.estimate(search.boundary.estimate).estimate for check in searched.checks]
        span = " to ".join(dict.fromkeys(f"{end(found):.3g}" for end in (np.min, np.max)))
        return f"{beginning} level of {search.boundary.text} is crossed {where}. The check gives {span} there."
    if len(search.aims) == 2 and answer.keeps_limits and len(answer.points) > 1:
        first, last = (_describe_aims(search, check) for check in (searched.checks[0], searched.checks[-1]))
        return f"{beginning} trade-off goes from {first} at {ends[0]}, to {last} at {ends[1]}."

    (check, *_), (values, *_) = searched.checks, answer.points
    what = "best point" if answer.keeps_limits else "limits hold nowhere, and the nearest point"
    sentences = [f"{beginning} {what} is {ends[0]}, with {_describe_aims(search, check)}."]
    for limit in search.limits:
        interval = check.estimate(limit.estimate)
        verdict = check.judge(limit, interval)
        sentences.append(
            f"The limit {limit.text} {'is ' * verdict.startswith('not')}{verdict}, at {show_interval(interval)}."
        )
    ranges = zip(search.ranges.items(), values, strict=True)
    if on_edge := [name for (name, span), value in ranges if value in (span.low, span.high)]:
        sentences.append(f"It lies on the edge of the range of {listing(on_edge, _MOST_VALUES_IN_SENTENCE)}.")
    return " ".join(sentences)


def _describe_aims(search: Search, check: Check) -> str:
    return " and ".join(f"{aim.text} = {show_interval(check.estimate(aim.formula))}" for aim in search.aims)
