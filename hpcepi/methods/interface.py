"""What the rest of hpcepi asks of every method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from hpcepi.design.points import Points
from hpcepi.design.stages import Plan, Result, Stage
from hpcepi.inputs.toml import Section
from hpcepi.summaries.charts import Spec

Context = TypeVar("Context")  # what a study tells a method of one point


class PointContext(NamedTuple):
    """For a method that decides how many replicates a point gets."""

    replicates: int  # that the study asks for, or 1 if all would be the same
    is_deterministic: bool
    outcomes: list[str]


@dataclass(frozen=True)
class Cost:
    seconds: float = 0.0  # of CPU time
    runs: float = 0.0  # of the model

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.runs + other.runs)

    def __mul__(self, times: float) -> "Cost":
        return Cost(times * self.seconds, times * self.runs)


class Trial(Protocol):
    """What `check` can do for a method, within a few seconds in all."""

    def cost_of(self, stage: Stage) -> Cost:
        """Return the cost of all its replicates, or of one step in all its slots. Only a sample is run."""
        ...

    def follow(self, plan: Plan[Result]) -> Result | None:
        """Run a small plan, and return its result. It is given up if it takes more than a few seconds."""
        ...


class Method(ABC, Generic[Context, Result]):
    """Its plan for one point takes a `Context` and returns a `Result`. Its other answers are plain data."""

    heading = ""
    """The table of the study file that asks for it, as messages name it."""

    keys: ClassVar[tuple[str, ...]] = ()
    """The keys of that table which `read` takes."""

    @classmethod
    def read(cls, table: Section, context: Any) -> Any:
        """Check its keys, and return what a study stores of them."""
        return context

    @abstractmethod
    def plan(self, context: Context) -> Plan[Result]:
        """Yield the stages of one point. They must follow from the context and from the numbers that it is sent."""

    def cost(self, context: Context, trial: Trial) -> Cost:
        """Return about what the plan will cost. By default that is one step of its first stage."""
        return trial.cost_of(next(self.plan(context)))

    def tables(self, result: Result) -> dict[str, Mapping[str, np.ndarray]]:
        """Return its tables by name, each as columns."""
        return {}

    def warnings(self, results: Mapping[int, Result], points: Points) -> Iterator[str]:
        """Say why the results at these points may mislead, each time with the fix."""
        return iter(())

    def figures(self, result: Result) -> dict[str, Spec]:
        """Return its figures for the report, by the name of their files."""
        return {}


class ReplicatesMethod(Method[PointContext, bool]):
    """It decides how many replicates each point gets. Its result is whether the point has fallen short of an aim."""

    most_growth = 1.0
    """By how many times a point's replicates may grow beyond its first stage."""

    watched: Sequence[str] = ()
    """The outcomes that its plan is sent. With any, a point's runs are not known beforehand."""
