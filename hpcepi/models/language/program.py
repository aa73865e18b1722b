"""The plain program that a model is lowered to: stages of simple instructions on named cells.

A cell holds one number for each run. A parameter, a compartment and a switch are cells of the same name. Every other
cell has a name that no user could choose, such as `rate(infection)`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from hpcepi.models.language.operations import Operation

Operand = str | float  # a cell or a number

# The cells that the kernels know.
TIME = "t"
DAY = "run.day"  # the day that is under way, or that has just been closed
STEP = "run.step"  # how many steps are done
STEPS_A_DAY = "run.steps_a_day"
LAST_DAY = "run.last_day"
STEP_END = "run.step_end"
STOPPED = "run.stopped"  # whether stop_when holds
STEPPED = "run.stepped"  # under `exact`, whether the step has ended before the next event
SWITCHED = "run.switched"  # whether a switch has just changed

# The stages that every program has. A method adds its own, which only `Program.step` names.
CONSTANTS = "constants"
START = "start"
CLOCK = "clock"
OF_TIME = "time"
RATES = "rates"
END_STEP = "end step"
OBSERVE = "observe"
CLOSE_DAY = "close day"
OPEN_DAY = "open day"
FINISH = "finish"

TEMPORARY = "#"  # begins the name of a cell that a single instruction sets, for others to read


class Fault(IntEnum):
    """Why a run cannot go on."""

    BAD_RATE = 2
    TOO_MANY_EVENTS = 3
    TOO_COARSE = 4


class Instruction(NamedTuple):
    operation: Operation
    target: str | Fault  # the cell that it sets or, for a requirement, the fault if it is not met
    operands: tuple[Operand, ...]


class Event(NamedTuple):
    """Something that can happen under `exact`."""

    name: str
    rate: str  # a cell
    change: dict[str, int]  # by cell


@dataclass(frozen=True, kw_only=True)
class Program:
    method: str
    parameters: list[str]
    state: list[str]  # with the parameters and the clock, all that a paused run must keep
    series: list[str]
    outcomes: list[str]  # set when a run ends
    rates: list[str]  # one for each flow; kept when a run fails
    stages: dict[str, list[Instruction]]
    step: list[str]  # the stages of one step in their order; under `exact`, those at a step's end
    events: list[Event] = field(default_factory=list)
    most_events: int  # of a run
    # For each event, then for a step's end and for a switch: the places in the stage RATES that it puts out of date.
    # It is empty if all rates are worked out every time.
    updates: list[list[int]] = field(default_factory=list)

    def instructions(self) -> Iterator[Instruction]:
        for stage in self.stages.values():
            yield from stage


def is_temporary(operand: object) -> bool:
    return isinstance(operand, str) and operand.startswith(TEMPORARY)


def count_cell(flow: str) -> str:
    """The flow's events on the day so far."""
    return f"count({flow})"


def rate_cell(flow: str) -> str:
    return f"rate({flow})"


def noisy_cell(parameter: str) -> str:
    return f"noisy({parameter})"
