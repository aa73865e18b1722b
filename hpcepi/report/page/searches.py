"""The report's part on a search: its answer in a sentence, in a table and in figures."""

import math
from dataclasses import dataclass

from hpcepi.errors import counted, listing
from hpcepi.methods.search.spec import Search
from hpcepi.models.toml.parse.syntax import Node
from hpcepi.report.rounding import readable, supported
from hpcepi.report.search_figures import front_figure, landscape_figure, progress_figure
from hpcepi.results.archive import Archive
from hpcepi.results.searches.checks import Check, Interval
from hpcepi.results.searches.warnings import Searched
from hpcepi.summaries.charts import Spec
from hpcepi.summaries.statistics import Z_95

_MOST_ROWS = 200
_MOST_VALUES_IN_SENTENCE = 12


@dataclass
class SearchView:
    headline: str
    about: str
    answers: list[dict[str, str]]  # the rows of a table, of all searches
    figures: dict[str, Spec]  # by the name of their files


def view_search(archive: Archive, point: int) -> SearchView | None:
    """Its sentence and its figures are of this point's search."""
    lineages = archive.study.points.lineages
    if not lineages:
        return None
    searched = Searched.of(archive, lineages[point].search)
    search, findings = searched.search, searched.findings
    figures = {}
    if len(search.aims) == 2 and searched.checks:
        aims = [[check.estimate(aim.formula) for check in searched.checks] for aim in search.aims]
        figures["front"] = front_figure(search, [check.point for check in searched.checks], aims)
    if findings.answer.patches:
        figures["landscape"] = landscape_figure(search, findings)
        figures["progress"] = progress_figure(search, findings)

    numbers = list(dict.fromkeys(lineage.search for lineage in lineages))
    about = (
        f"The search tried {counted(len(findings.trials), 'point')} with {counted(findings.runs, 'run')}, in "
        f"{counted(findings.rounds, 'round')}. The table has only the new runs of the last check, with 95% intervals."
    )
    if len(numbers) > 1:
        about += f" The figures are those at {searched.name_settings()}. For another search, give report --point."
    if len(numbers) * search.most_answers > _MOST_ROWS:
        numbers = [searched.number]
    answers = [row for number in numbers for row in _list_rows(Searched.of(archive, number))]
    return SearchView(describe_answer(searched), about, answers, figures)


def _list_formulas(search: Search) -> dict[str, Node]:
    level = {search.boundary.text.partition("==")[0].strip(): search.boundary.estimate} if search.boundary else {}
    return {aim.text: aim.formula for aim in search.aims} | level


def _list_rows(searched: Searched) -> list[dict[str, str]]:
    rows = []
    for check, values in zip(searched.checks, searched.findings.answer.points, strict=True):
        row = {"point": str(check.point)} | ({"search": settings} if (settings := searched.name_settings()) else {})
        row |= dict(shown.split(" = ", 1) for shown in searched.show_values(values))
        row |= {text: _show(check.estimate(formula)) for text, formula in _list_formulas(searched.search).items()}
        for limit in searched.search.limits:
            interval = check.estimate(limit.estimate)
            row[limit.text] = f"{check.judge(limit, interval)}: {_show(interval)}"
        rows.append(row)
    return rows


def _show(interval: Interval) -> str:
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
        return f"{beginning} level of {search.boundary.text} is crossed {where}."
    if len(search.aims) == 2 and answer.keeps_limits and len(answer.points) > 1:
        first, last = (_describe_aims(search, check) for check in (searched.checks[0], searched.checks[-1]))
        return f"{beginning} trade-off goes from {first} at {ends[0]}, to {last} at {ends[1]}."

    (check, *_), (values, *_) = searched.checks, answer.points
    what = "best point" if answer.keeps_limits else "limits hold nowhere, and the nearest point"
    sentences = [f"{beginning} {what} is {ends[0]}, with {_describe_aims(search, check)}."]
    for limit in search.limits:
        interval = check.estimate(limit.estimate)
        verdict = check.judge(limit, interval)
        sentences.append(f"The limit {limit.text} {'is ' * verdict.startswith('not')}{verdict}, at {_show(interval)}.")
    ranges = zip(search.ranges.items(), values, strict=True)
    if on_edge := [name for (name, span), value in ranges if value in (span.low, span.high)]:
        sentences.append(f"It lies on the edge of the range of {listing(on_edge, _MOST_VALUES_IN_SENTENCE)}.")
    return " ".join(sentences)


def _describe_aims(search: Search, check: Check) -> str:
    return " and ".join(f"{aim.text} = {_show(check.estimate(aim.formula))}" for aim in search.aims)
