"""The two stages in which such a method takes turns: runs at the values that it has chosen, and learning from them."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from hpcepi.design.stages import Evaluation, Plan, PlanProgress, Slots, SlotStage

Lesson = TypeVar("Lesson")


class Ticket(NamedTuple):
    """What decides the chance in a slot's runs, besides their values."""

    round: int
    first_draw: int  # of the study's `draws`; the one that replicate 0 takes
    start: int  # of its replicates
    stop: int


class Runner(ABC):
    @abstractmethod
    def run(self, values: np.ndarray, tickets: list[Ticket]) -> Evaluation:
        """`values` is [slot, name]. The numbers are what the method watches of each slot's first run."""


@dataclass(frozen=True, kw_only=True)
class ChosenRuns(SlotStage):
    """Its thetas are the values themselves. A slot is saved as soon as its runs end.

    The first result of a slot says whether the model has failed in it.
    """

    tickets: np.ndarray  # [slot, field of a Ticket]
    is_for_results: bool = False  # if so, the plan learns only which have failed, and stored runs are not made again

    by_slot = ("thetas", "tickets")

    def list_tickets(self) -> list[Ticket]:
        return [Ticket(*row) for row in self.tickets.tolist()]

    def step(self, slots: Slots, target: Runner) -> np.ndarray:
        found = target.run(self.thetas, self.list_tickets())
        without_best = np.full((len(slots), 1), -math.inf)
        slots.note(Evaluation(without_best, found.has_failed, found.first_error), np.arange(len(slots)))
        return np.column_stack([found.has_failed, found.numbers[:, : 0 if self.is_for_results else None]])


@dataclass(frozen=True, kw_only=True)
class Learning(SlotStage):
    """A single slot, in which a worker fits an emulator. So that is saved, and never holds up the leader."""

    teach: Callable[[Any, Any], Any]  # it takes the runner and the material
    material: msgspec.Struct

    @property
    def runs_a_step(self) -> int:
        return 0

    def step(self, slots: Slots, target: Runner) -> np.ndarray:
        content = msgspec.msgpack.encode(self.teach(target, self.material))
        words = np.frombuffer(content.ljust(4 * math.ceil(len(content) / 4)), "<u4")
        return np.append(float(len(content)), words)[None]


def learn(
    teach: Callable[[Any, Any], Lesson], material: msgspec.Struct, kind: type[Lesson], progress: PlanProgress
) -> Plan[Lesson]:
    """Let a worker call a function, which must be a module's own. What it returns must follow from its arguments."""
    digest = np.frombuffer(hashlib.sha256(msgspec.msgpack.encode(material)).digest(), "<u4")
    (numbers,) = yield Learning(thetas=digest[None].astype(float), teach=teach, material=material, progress=progress)
    return msgspec.msgpack.decode(numbers[1:].astype("<u4").tobytes()[: int(numbers[0])], type=kind)
