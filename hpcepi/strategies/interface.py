"""What the engine asks of every strategy."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcepi.design.ranges import Range


@dataclass(frozen=True, slots=True, kw_only=True)
class Stage:
    """Runs that must all be finished before their chain can go on.

    `runs` may include those of the chain's earlier stages, which are not run again. Two chains never share a run.
    A strategy that carries state from stage to stage, such as a population of parameter values, adds it in a subclass.
    """

    runs: Range
    chain: int = 0  # among the chains of its point
    number: int = 0  # among the stages of its chain
    is_last: bool = False  # if that is known beforehand, the values of its runs are never read


class Strategy(ABC):
    """Divides a study into chains of stages, and decides each stage from the one before.

    Its answers depend on nothing but the study and the arguments. So the engine can ask again after an interruption,
    or on another machine, and gets the same stages.
    """

    heading = ""
    """The table of the study file that asks for it, as messages name it."""

    watched_outcomes: Sequence[int] = ()
    """The outcomes whose values the decisions read, by their place in the model's outcomes."""

    @property
    def has_later_stages(self) -> bool:
        """If so, a point's runs are not known beforehand, and SLURM keeps each point within one task."""
        return bool(self.watched_outcomes)

    @abstractmethod
    def first_stages(self, point: int) -> list[Stage]:
        """The first stage of each chain of this point."""

    @abstractmethod
    def next_stage(self, finished: Stage, values: np.ndarray) -> Stage | None:
        """The stage that follows, or None if the chain ends.

        `values` has a row for each watched outcome, and a column for each of the finished stage's runs.
        """

    def falls_short(self, last: Stage, values: np.ndarray) -> bool:
        """Whether a chain that ends with this stage has missed its aim, so that the user must be warned."""
        return False

    def describe_shortfall(self, count: str, named_points: str) -> str:
        """The warning about points that fall short, with the fix. `count` is a phrase such as "2 points"."""
        return f"{count} ended without reaching the aim of {self.heading}: {named_points}."
