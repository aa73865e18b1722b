"""What the leader and a worker say to each other. It imports nothing heavy, since a rank may only sleep.

A worker answers every instruction once, in their order:

| the leader's instruction | the worker's reply |
|---|---|
| `Prepare` | a `Report` without runs |
| `Order` | `Report` |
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

    from hpcepi.design.stages import Slots, SlotStage
    from hpcepi.store.failures import Failure


@dataclass
class Prepare:
    """Load the study and its model."""

    folder: Path


@dataclass
class SlotWork:
    """Some slots of a stage of a point's fit."""

    point: int
    number: int  # of the stage
    stage: SlotStage  # with only these slots
    slots: Slots


@dataclass
class Order:
    """Run these ranges of replicates, or else make steps in these slots."""

    ranges: list[Range]
    seconds: float  # after which the worker hands back the rest
    slot_work: SlotWork | None = None

    @property
    def points(self) -> list[int]:
        return [self.slot_work.point] if self.slot_work else [runs.point for runs in self.ranges]


@dataclass
class Report:
    finished: list[Range] = field(default_factory=list)
    handed_back: list[Range] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0
    watched_values: list[np.ndarray] = field(default_factory=list)  # for each finished range, if the method watches any
    slots: Slots | None = None  # as they are now
    steps: int = 0  # that were made in those
    lanes: int = 0  # how many replicates the model takes side by side, if it has lanes
    has_lanes: bool = False  # also if only filters fill them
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


Instruction = Prepare | Order | CloseShard | Call | Dismiss
Reply = Report | ShardClosed | Answer | Farewell
