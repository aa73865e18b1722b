"""Stages: what a plan asks the engine to run next.

A plan is a generator. It yields a stage, is sent the numbers of that stage, and at last returns its result. It depends
on nothing else. So any process that sees the folder can feed it the stored numbers, and arrives at the present stage.
"""

import dataclasses
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from hpcepi.errors import counted

Result = TypeVar("Result")

FINISHED = 2**62  # stands for the steps of a slot that has its result
_TALLIES = {"evaluations": 0.0, "failures": 0.0, "best": -math.inf}


class Replicates(NamedTuple):
    """A point's replicates from 0 up to `stop`. Those of earlier stages are not run again.

    The plan is sent the outcomes that its method watches, as [outcome, replicate].
    """

    stop: int
    is_last: bool = False  # if so, the plan is sent nothing, and ends here


@dataclass
class Evaluation:
    """What a target has given for some rows of parameter values. A row that has failed has minus infinity."""

    numbers: np.ndarray  # [row, block]
    has_failed: np.ndarray
    first_error: str = ""  # of the first row that has failed

    @property
    def totals(self) -> np.ndarray:
        """The sum of each row's blocks, from first to last."""
        return np.add.accumulate(self.numbers, axis=1)[:, -1]


class Target(ABC):
    """Noisy numbers for each row of parameter values, such as a log-likelihood. Higher is better."""

    @abstractmethod
    def evaluate(
        self, values: np.ndarray, particles: int, streams: np.ndarray, *, at_least: np.ndarray | None = None
    ) -> Evaluation:
        """`values` is [row, parameter]. Each row gets so many runs of the model, and draws only from its own stream.

        A total that can no longer reach `at_least` may be given as minus infinity.
        """


class FirstError(NamedTuple):
    """Of several, the lowest comes first. So the choice does not depend on how the slots were divided."""

    turn: float = math.inf
    slot: int = 0
    message: str = ""


@dataclass
class Slots:
    """Some slots of a stage, with how far each has come. Between two steps they can be saved, divided or sent on."""

    ids: np.ndarray  # their numbers in the stage, in rising order
    steps: np.ndarray  # that each has made
    arrays: dict[str, np.ndarray]  # each has a row for each slot: the tallies, the streams, and what the stage keeps
    first_error: FirstError = field(default_factory=FirstError)

    @classmethod
    def unbegun(cls, count: int) -> "Slots":
        return cls(np.arange(count), np.zeros(count, int), {name: np.full(count, at) for name, at in _TALLIES.items()})

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    def __setitem__(self, name: str, rows: np.ndarray) -> None:
        self.arrays[name] = rows

    @property
    def step(self) -> int:
        """The number of the next step, from 0. Slots that run together have the same."""
        return int(self.steps[0])

    @property
    def streams(self) -> np.ndarray:
        """One for each slot. It follows from the seed, the point, the stage and the slot."""
        return self.arrays["streams"]

    def note(self, evaluation: Evaluation, rows: np.ndarray, turn: int = 0) -> None:
        """Tally an evaluation that was made for these rows, in rising order. `turn` orders a stage's evaluations."""
        np.add.at(self["evaluations"], rows, 1.0)
        np.fmax.at(self["best"], rows, evaluation.totals)
        if evaluation.has_failed.any():
            failed = rows[evaluation.has_failed]
            np.add.at(self["failures"], failed, 1.0)
            self.first_error = min(self.first_error, FirstError(turn, int(self.ids[failed[0]]), evaluation.first_error))

    def finish(self, results: np.ndarray) -> None:
        self.steps[:] = FINISHED
        self.arrays = {name: self[name] for name in _TALLIES} | {"results": results}

    def take(self, rows: np.ndarray) -> "Slots":
        """Return a copy of those at these places."""
        arrays = {name: numbers[rows] for name, numbers in self.arrays.items()}
        return Slots(self.ids[rows], self.steps[rows], arrays, self.first_error)

    def put(self, rows: np.ndarray, others: "Slots") -> None:
        """The reverse of `take`."""
        self.steps[rows] = others.steps
        for name, numbers in others.arrays.items():
            if name not in self.arrays:
                self[name] = np.zeros((len(self), *numbers.shape[1:]), numbers.dtype)
            self[name][rows] = numbers
        self.first_error = min(self.first_error, others.first_error)

    def merge(self, others: "Slots") -> bool:
        """Take those that have come further, and return whether any had. This one must hold the whole stage."""
        further = others.take(np.flatnonzero(others.steps > self.steps[others.ids]))
        self.put(further.ids, further)
        return len(further) > 0


class PlanProgress(NamedTuple):
    """How far a plan is when a stage begins."""

    share_done: float = 0.0  # roughly
    note: str = ""  # on what the stage is for
    share_of_stage: float = 0.0  # of the whole plan, if that is known

    def within(self, slots: Slots) -> "PlanProgress":
        """Add how far all the stage's slots are."""
        if len(slots) == 1 and not slots.step and self.note:
            return self
        is_finished = slots.steps == FINISHED
        note = f"{self.note or 'a stage'}, {np.count_nonzero(is_finished):,} of {counted(len(slots), 'slot')} done"
        if steps := int(slots.steps[~is_finished].sum()):
            note += f" and {counted(steps, 'step')} made in the rest"
        return PlanProgress(self.share_done + self.share_of_stage * float(is_finished.mean()), note)


@dataclass(frozen=True, kw_only=True)
class SlotStage(ABC):
    """Work in slots that do not depend on one another, so that any worker can take any, and in any company.

    The plan is sent their results, as [slot, number].
    """

    thetas: np.ndarray  # [slot, parameter]; the unconstrained parameters at which each slot begins
    particles: int = 1  # the runs of the model behind one evaluation of the target
    progress: PlanProgress = field(default_factory=PlanProgress)

    by_slot: ClassVar[tuple[str, ...]] = ("thetas",)
    """The fields that have a row for each slot."""

    stored_as: ClassVar[str] = ""
    """The name under which results folders know it, if that is not the name of its class."""

    def __len__(self) -> int:
        return len(self.thetas)

    @property
    def runs_a_step(self) -> int:
        """How many runs of the model one step of one slot makes."""
        return self.particles

    @property
    def kind(self) -> tuple[object, ...]:
        """Slots of stages of one kind keep arrays of the same shapes, and have as many results."""
        return type(self), self.thetas.shape[1]

    def part(self, ids: np.ndarray) -> Self:
        """Return the stage with only these slots."""
        return dataclasses.replace(self, **{name: getattr(self, name)[ids] for name in self.by_slot})

    def digest(self) -> str:
        """Stored results are taken only for a stage with the same digest."""
        digest = hashlib.sha256(f"{self.stored_as or type(self).__name__} {self.particles}".encode())
        for name in self.by_slot:
            digest.update(getattr(self, name).astype("<f8").tobytes())
        return digest.hexdigest()

    @abstractmethod
    def step(self, slots: Slots, target: Any) -> np.ndarray | None:
        """Make one short step in all slots, and return their results if it was the last.

        Whatever the next step needs must be left in `slots`. The `target` is the one that the method has chosen.
        """


Stage = Replicates | SlotStage
Plan = Generator[Stage, np.ndarray, Result]


def follow_here(plan: Plan[Result], target: Target, make_streams: Callable[[int], np.ndarray]) -> Result:
    """Do all stages of a plan in this process, for a target that costs next to nothing."""
    try:
        stage = next(plan)
        while True:
            assert isinstance(stage, SlotStage)
            slots = Slots.unbegun(len(stage))
            slots["streams"] = make_streams(len(stage))
            while (results := stage.step(slots, target)) is None:
                slots.steps += 1
            stage = plan.send(results)
    except StopIteration as end:
        return end.value
