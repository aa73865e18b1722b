"""The report's part on a search: its answer in a sentence, in a table and in figures."""

from dataclasses import dataclass

from hpcepi.errors import counted
from hpcepi.methods.search.spec import Search
from hpcepi.models.toml.parse.syntax import Node
from hpcepi.report.search_answers import describe_answer, show_interval
from hpcepi.report.search_figures import front_figure, landscape_figure, progress_figure
from hpcepi.results.archive import Archive
from hpcepi.results.searches.warnings import Searched
from hpcepi.summaries.charts import Spec

_MOST_ROWS = 200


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
        row |= {
            text: show_interval(check.estimate(formula)) for text, formula in _list_formulas(searched.search).items()
        }
        for limit in searched.search.limits:
            interval = check.estimate(limit.estimate)
            row[limit.text] = f"{check.judge(limit, interval)}: {show_interval(interval)}"
        rows.append(row)
    return rows
