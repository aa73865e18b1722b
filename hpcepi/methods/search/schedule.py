"""How a search divides its runs into rounds. That follows from its budget, its ranges and its kind of model."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.search.spec import Search, Statistic

_ROUNDS = 8
_MORE_ROUNDS_A_RANGE = 2  # beyond the third
_MOST_ROUNDS = 40
_MOST_POINTS = 120  # of a round with chance
_MOST_POINTS_WITHOUT_CHANCE = 256
_FEWEST_POINTS = 4
_ROUNDS_WITHOUT_CHANCE = 40
_MOST_ROUNDS_WITHOUT_CHANCE = 80
_ROUNDS_FOR_LINES = 16  # of a front or a boundary, without chance
_RUNS_A_RANGE = 2000  # at first, without a budget
_RUNS_A_RANGE_OF_SLOW_MODEL = 200
_RUNS_A_RANGE_WITHOUT_CHANCE = 400
_DOUBLINGS = 4
_USUAL_CHECK = 1000
_CHECKS_IN_A_BUDGET = 6
_LEAST_CHECK = 100
_MOST_CHECK = 5000
_RUNS_BEYOND_A_QUANTILE = 3
_RUNS_FOR_AN_SD = 8
_USUAL_ROUNDS_WITHOUT_CHANCE = 12
_USUAL_PHASES = 3  # without a budget


class SearchContext(NamedTuple):
    fixed: Mapping[str, float]  # the point's parameters that are numbers
    key: bytes  # of the plan's streams
    draws: int  # how many the study has, or 0
    shares_streams: bool  # whether the points of a round do
    check: int  # the replicates of each point of the answer
    before_raise: FitOutcome | None = None  # its own outcome on a lower budget, or with a smaller check


class Round(NamedTuple):
    points: int
    replicates: int


class Phase(NamedTuple):
    """The rounds up to one budget of a series. Each phase ends with an answer."""

    rounds: list[Round]
    check: int  # the replicates for which limits get their margin


def count_least_replicates(statistics: list[Statistic]) -> int:
    least = 2
    for one in statistics:
        if one.kind == "quantile":
            least = max(least, math.ceil(_RUNS_BEYOND_A_QUANTILE / min(one.level, 1.0 - one.level)))
        elif one.kind == "sd":
            least = max(least, _RUNS_FOR_AN_SD)
    return least


def list_phases(search: Search, context: SearchContext) -> list[Phase]:
    """Without a budget, the runs double for as long as that pays.

    The margin does not go by `replicates`, so that raising those only adds to the check.
    """
    size = len(search.ranges)
    if search.is_deterministic:
        budgets = search.budgets or [_RUNS_A_RANGE_WITHOUT_CHANCE * size]
        return [Phase(_without_chance(search, budget - spent, spent), 1) for spent, budget in pairwise([0, *budgets])]
    least_replicates = count_least_replicates(search.statistics)
    first = size * max(_RUNS_A_RANGE_OF_SLOW_MODEL if search.is_slow else _RUNS_A_RANGE, 20 * least_replicates)
    phases = []
    for spent, budget in pairwise([0, *(search.budgets or [first * 2**times for times in range(_DOUBLINGS + 1)])]):
        check = min(max(budget // _CHECKS_IN_A_BUDGET, _LEAST_CHECK), _MOST_CHECK) if search.budgets else _USUAL_CHECK
        phases.append(Phase(_with_chance(search, budget - spent, spent, least_replicates, context.draws), check))
    return phases


def expect_rounds(search: Search, context: SearchContext) -> list[Round]:
    """Without a budget, those that most searches need."""
    phases = list_phases(search, context)
    rounds = [one for phase in phases[: None if search.budgets else _USUAL_PHASES] for one in phase.rounds]
    return rounds[: _USUAL_ROUNDS_WITHOUT_CHANCE if search.is_deterministic and not search.budgets else None]


def count_expected_runs(search: Search, context: SearchContext) -> int:
    """With those of the check."""
    return (
        sum(one.points * one.replicates for one in expect_rounds(search, context)) + search.most_answers * context.check
    )


def _without_chance(search: Search, runs: int, spent: int) -> list[Round]:
    """A large budget buys wide rounds, which fill a cluster."""
    size = len(search.ranges)
    is_single = search.most_answers == 1
    points = max(size + 3, 3 * size - 10) if is_single else search.most_answers + 4
    if search.budgets:
        points = min(max(points, runs // _ROUNDS_WITHOUT_CHANCE), max(runs // _ROUNDS, 2), _MOST_POINTS_WITHOUT_CHANCE)
    sizes = [] if spent else [min(max(4 * size + 4, 2 * points), runs // 2)]
    while sum(sizes) < runs and len(sizes) < (_MOST_ROUNDS_WITHOUT_CHANCE if is_single else _ROUNDS_FOR_LINES):
        sizes.append(min(points, runs - sum(sizes)))
    return [Round(points, 1) for points in sizes]


def _with_chance(search: Search, runs: int, spent: int, least_replicates: int, draws: int) -> list[Round]:
    """For one aim, later rounds give more replicates to fewer points."""
    size = len(search.ranges)
    rounds = min(_ROUNDS + _MORE_ROUNDS_A_RANGE * max(size - 3, 0), _MOST_ROUNDS)
    rounds = max(min(rounds, runs // (least_replicates * (2 * size + _FEWEST_POINTS))), 1 if spent else 2)
    most = min(10 * size + 20, _MOST_POINTS)
    found = []
    for number in range(rounds):
        own = runs * (number + 1) // rounds - runs * number // rounds
        points = most
        if search.most_answers == 1:
            points = max(math.ceil(most * (rounds - number) / rounds / (2 if spent else 1)), _FEWEST_POINTS)
        points = max(min(points, own // least_replicates), 1)
        replicates = own // points
        if draws and replicates >= draws:  # then each draw counts alike
            replicates -= replicates % draws
        found.append(Round(own // max(replicates, 1), replicates))
    return [one for one in found if one.replicates]
