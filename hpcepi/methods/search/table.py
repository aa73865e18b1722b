"""Reading [search]."""

from collections.abc import Callable, Mapping
from typing import Any

from hpcepi.design.factors import Baseline, Factor
from hpcepi.design.points import ROUND, Points
from hpcepi.design.sampling import Span, read_range
from hpcepi.errors import InputError, counted, located
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section, part_of
from hpcepi.methods.emulation.budgets import MOST_RUNS, read_budgets
from hpcepi.methods.search.formulas import FormulaReader, excess_of, has_statistic
from hpcepi.methods.search.schedule import count_least_replicates
from hpcepi.methods.search.spec import Search
from hpcepi.models.layout import Layout
from hpcepi.models.loaded import LoadedModel

SEARCH_KEYS = ("minimise", "maximise", "boundary", "subject_to", "ranges", "budget")

_RIVALS = {
    "sample": "[sample] chooses points too",
    "points": "`points` gives points too",
    "precision": "[precision] chooses the replicates too",
    "fit": "it cannot be fitted as well. Run the fit first, and name its results with `draws`",
    "forecast": "[forecast] is for scoring forecasts, and not for choosing a policy. Use `draws` and [data]",
}
_OTHER_SPELLINGS = {"minimize": "minimise", "maximize": "maximise"}
_MOST_RANGES = 60
_LEAST_POINTS = 8
_LEAST_POINTS_A_RANGE = 4
_COLUMNS_OF_TABLES = (ROUND, "limit", "estimate", "low", "high", "verdict")


def search_table(top: Section) -> Section:
    given = part_of(top, "search")
    if isinstance(given, Mapping):
        for other, key in _OTHER_SPELLINGS.items():
            if other in given and key not in given:
                given = {key if name == other else name: value for name, value in given.items()}
    return Section({} if given is None else given, "[search]", SEARCH_KEYS)


def read_ranges(top: Section, baseline: Baseline) -> dict[str, Span]:
    """Return those that --set has not fixed, in the order of the study file. A table's serves each of its elements."""
    for key, reason in _RIVALS.items():
        if key in top:
            raise InputError(f"[search]: {reason}. Remove one of the two.")
    written = search_table(top).section("ranges")
    by_element: dict[str, Any] = {}
    for name in written:
        elements = [one for one in baseline.parameters if one.startswith(f"{name}.")]
        if elements and (not isinstance(written[name], Mapping) or list(written[name]) == ["log"]):
            by_element = dict.fromkeys(elements, written[name]) | by_element
        elif elements:
            by_element |= {f"{name}.{label}": own for label, own in written[name].items()}
        else:
            by_element[name] = written[name]
    table = baseline.as_table(by_element, written.name)
    ranges = {}
    for name in table:
        if name in baseline.labels:
            raise InputError(f"{table.place(name)}: it stands in braces, so it has no range. List it under [sweep].")
        if name not in baseline.pinned:
            span = read_range(table, name, baseline.model.parameters[name])
            ranges[name] = span._replace(low=float(span.low), high=float(span.high))  # as a manifest gives them back
    if not 0 < len(ranges) <= _MOST_RANGES:
        raise InputError(
            f"[search] ranges: it must leave from 1 to {_MOST_RANGES} parameters free, each as in close_at = [50, 900]."
        )
    return ranges


def as_factor(ranges: Mapping[str, Span], baseline: Baseline) -> Factor:
    """Until it is searched, each has its usual value or else the middle of its range. The study is checked there."""
    columns = {}
    for name, span in ranges.items():
        usual = baseline.values[name]
        columns[name] = [usual if usual is not None and span.low <= usual <= span.high else _middle(span)]
    return Factor(place="[search] ranges", size=1, columns=columns)


def list_corners(ranges: Mapping[str, Span]) -> list[dict[str, float]]:
    """Return values at which to try a model: both ends of all ranges, and their middle."""
    ends = [{name: int(span[end]) if span.is_whole else span[end] for name, span in ranges.items()} for end in (0, 1)]
    return [{name: _middle(span) for name, span in ranges.items()}, *ends]


def _middle(span: Span) -> float:
    middle = (span.low + span.high) / 2
    return int(middle) if span.is_whole else middle


def read_search(top: Section, ranges: dict[str, Span], layout: Layout, points: Points) -> Search:
    table = search_table(top)
    for name in set(_COLUMNS_OF_TABLES).intersection([*points.varied, *[ROUND] * (ROUND in layout.units)]):
        raise InputError(
            f"with [search], hpcepi's own tables use the name {name}. Choose another, such as {name.upper()}."
        )
    numeric = [name for name, value in points.values(0).items() if isinstance(value, int | float)]
    reader = FormulaReader(layout, numeric)
    aims = []
    for key, sign in (("minimise", 1), ("maximise", -1)):
        for text in table.get(key, _read_texts, []):
            with located(f"{table.place(key)}: {values.describe(text)}"):
                aims.append(reader.read_aim(text, sign))
    boundary = table.get("boundary", lambda given: reader.read_boundary(values.text(given)), None)
    limits = []
    for text in table.get("subject_to", _read_texts, []):
        with located(f"{table.place('subject_to')}: {values.describe(text)}"):
            limits += reader.read_limits(text)

    search = Search(
        ranges=ranges,
        statistics=reader.statistics,
        aims=aims,
        limits=limits,
        boundary=boundary,
        watched=reader.list_watched(),
        budgets=table.get("budget", lambda given: read_budgets(given, 1, MOST_RUNS), []),
    )
    _check_question(search)
    return search


def _read_texts(given: object) -> list[str]:
    return [values.text(one) for one in (given if isinstance(given, list | tuple) else [given])]


def _check_question(search: Search) -> None:
    if search.boundary and (search.aims or len(search.ranges) > 2):
        raise InputError("[search] boundary: it goes with one or two ranges, and with no aim. Remove the others.")
    if not search.boundary and not 0 < len(search.aims) <= 2:
        raise InputError(
            '[search]: give one aim, as in minimise = "mean(deaths)", or two for a trade-off, or a `boundary`. Make '
            "any further aim a limit under subject_to."
        )
    if not search.watched:
        raise InputError("[search]: no aim and no limit names an outcome, so no run would tell it anything. Name one.")
    formulas = {aim.text: aim.formula for aim in search.aims}
    formulas |= {limit.text: excess_of(limit) for limit in [*search.limits, search.boundary] if limit}
    for text, formula in formulas.items():
        if not has_statistic(formula) and formula.names().isdisjoint(search.ranges):
            raise InputError(
                f"[search]: {values.describe(text)} is the same at every point that is tried. Name an outcome or a "
                "range in it. A limit on a chance is written as in mean(peak > 500) <= 0.1."
            )


def is_deterministic(search: Search, model_at: Callable[[int], LoadedModel], points: Points) -> bool:
    """Whether one run says all about a point, as far as the corners of the ranges show."""
    if points.stand_ins:
        return False
    for point in points.spread(_MOST_RANGES):
        for corner in [{}, *list_corners(search.ranges)]:
            try:
                if not model_at(point).needs_one_particle(points.values(point) | corner, None, None):
                    return False
            except InputError:  # such a point is not allowed
                continue
    return True


def only_compares(search: Search) -> bool:
    """Then its points should share their random numbers. Where a level is at stake, shared errors would shift it."""
    return not search.boundary and not any(has_statistic(limit.estimate) for limit in search.limits)


def check_budget(search: Search) -> None:
    points = _LEAST_POINTS + _LEAST_POINTS_A_RANGE * len(search.ranges)
    replicates = 1 if search.is_deterministic else count_least_replicates(search.statistics)
    if search.budgets and search.budgets[0] < points * replicates:
        raise InputError(
            f"[search] budget: it must be at least {points * replicates:,}, for {points} points of "
            f"{counted(replicates, 'run')}. Raise it."
        )
