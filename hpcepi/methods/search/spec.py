"""A search, and what it has found. These classes are a stored format."""

from typing import NamedTuple

from msgspec import Struct

from hpcepi.design.points import CHECK
from hpcepi.design.sampling import Span
from hpcepi.models.toml.parse.syntax import Node

MOST_ANSWERS = 20  # the points of a front or a boundary


class Statistic(Struct, frozen=True):
    """Of a point's runs. A formula names it by its place, as in #0."""

    kind: str  # mean, sd or quantile
    of: Node  # on one run's outcomes, and on parameters
    level: float = 0.0  # of a quantile


class Aim(Struct, frozen=True):
    text: str
    formula: Node
    sign: int  # 1 to minimise, and -1 to maximise


class Limit(Struct, frozen=True):
    """A boundary is one too, whose estimate should equal its bound."""

    text: str
    estimate: Node
    bound: Node  # it has no statistic
    sign: int  # 1 if the estimate must stay below the bound, and -1 if above
    is_strict: bool = False


class Search(Struct, frozen=True, kw_only=True):
    """[search] with everything resolved. It is part of a study's manifest."""

    ranges: dict[str, Span]
    statistics: list[Statistic]
    aims: list[Aim]
    limits: list[Limit]
    boundary: Limit | None
    watched: list[str]  # the outcomes that the statistics read
    budgets: list[int]  # the series through which it has been raised; without one it is empty
    is_deterministic: bool = False
    is_slow: bool = False  # whether the model is a user's own code

    @property
    def most_answers(self) -> int:
        return 1 if len(self.aims) == 1 else MOST_ANSWERS

    @property
    def question(self) -> str:
        return "boundary" if self.boundary else "best point" if len(self.aims) == 1 else "trade-off"

    def essence(self) -> list[object]:
        """Its budgets are left out, since they may grow."""
        limits = [
            [repr(one.estimate), repr(one.bound), one.sign, one.is_strict]
            for one in [*self.limits, self.boundary]
            if one
        ]
        return [
            list(self.ranges.items()),
            repr(self.statistics),
            [[repr(one.formula), one.sign] for one in self.aims],
            limits,
        ]


class Trial(Struct, frozen=True, kw_only=True):
    """A point that has been tried. The lists after `values` are by statistic."""

    values: list[float]
    round: int
    first_draw: int
    replicates: int
    has_failed: bool = False
    is_allowed: bool = True  # whether all its runs gave all that is needed
    estimates: list[float] = []
    variances: list[float] = []  # of those, times the replicates
    are_shares: list[bool] = []  # whether all runs gave 0 or 1


class Likeness(NamedTuple):
    """How alike the errors of one round's points are: `correlation`, which falls by e over `distance`."""

    correlation: float = 0.0
    distance: float = 1.0


class Milestone(NamedTuple):
    runs: int
    aim: float  # at the best point so far, as far as was known then; NaN if there was none


class Patch(NamedTuple):
    """What the emulator says of one place, for figures."""

    panel: int  # the place of the range that varies, or -1 if all do
    values: list[float]
    height: float  # of the first aim, or of the boundary's estimate
    is_allowed: bool


class Answer(Struct, frozen=True, kw_only=True):
    points: list[list[float]] = []
    branches: list[int] = []  # of a boundary, that of each point
    doubts: list[float] = []  # of a boundary, the sd of the emulator's error at each point
    keeps_limits: bool = True
    rival: list[float] = []  # a far point that is as good
    possible_gain: float = 0.0  # by which more runs may yet improve one aim, if that is much
    patches: list[Patch] = []


class Findings(Struct, frozen=True, kw_only=True):
    trials: list[Trial] = []
    likenesses: list[list[Likeness]] = []  # [round, statistic]
    milestones: list[Milestone] = []
    answer: Answer = Answer()
    failed_checks: list[int] = []  # the places of the answer's points at which the model has failed
    first_error: str = ""

    @property
    def rounds(self) -> int:
        return len(self.likenesses)

    @property
    def runs(self) -> int:
        return sum(trial.replicates for trial in self.trials)

    def list_checks(self, replicates: int) -> list[Trial]:
        return [
            Trial(
                values=values, round=CHECK, first_draw=0, replicates=replicates, has_failed=place in self.failed_checks
            )
            for place, values in enumerate(self.answer.points)
        ]
