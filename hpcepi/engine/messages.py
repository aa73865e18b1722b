"""What the leader and a worker say to each other. It imports nothing heavy, since a rank may only sleep.

A worker answers every instruction once, in their order:

| the leader's instruction | the worker's reply |
|---|---|
| `Prepare` | a `Report` without runs |
| `Order` | `Report` |
| `FitOrder` | `Answer` |
| `CloseShard` | `ShardClosed` |
| `Call` | `Answer` |
| `Dismiss`, which overtakes the others | `Farewell`, which also comes unasked after a signal or a crash |
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcepi.design.ranges import Range

if TYPE_CHECKING:
    import numpy as np

    from hpcepi.inference.jobs import Job
    from hpcepi.store.failures import Failure


@dataclass
class Prepare:
    """Load the study and its model."""

    folder: Path


@dataclass
class Order:
    """Run these ranges."""

    ranges: list[Range]
    seconds: float  # after which the worker hands back what it has not begun


@dataclass
class FitOrder:
    """Do some slots of a stage of a point's fit."""

    point: int
    stage: int
    job: Job


@dataclass
class Report:
    finished: list[Range] = field(default_factory=list)
    handed_back: list[Range] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0
    watched_values: list[np.ndarray] = field(default_factory=list)  # for each finished range, if a strategy wants any
    lanes: int = 0  # how many runs the model takes side by side, if it has lanes
    has_uneven_runs: bool = False  # whether the next runs may take minutes, however quick these were
    notice: str = ""  # for the user
    cause_of_long_runs: str = ""  # for the user, should an order be long overdue


class CloseShard:
    """Put all finished runs on disk."""


class ShardClosed:
    pass


@dataclass
class Call:
    """Call a function. This is how workers do gather's work."""

    function: Callable[[Any], Any]
    argument: Any


@dataclass
class Answer:
    result: Any = None
    error: Exception | None = None  # one that is meant for the user


class Dismiss:
    """Save what is finished, and end."""


@dataclass
class Farewell:
    """A worker's last word. Whatever it could save is saved."""

    crash: str = ""
    signal: int = 0


Instruction = Prepare | Order | FitOrder | CloseShard | Call | Dismiss
Reply = Report | ShardClosed | Answer | Farewell
