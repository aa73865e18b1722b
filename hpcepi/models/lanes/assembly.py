"""From a program to the arrays that the kernels read. Each cell and each number gets a row of the lanes."""

from collections import defaultdict
from typing import Any

import numpy as np

from hpcepi.jit.pack_memory import aligned_rows
from hpcepi.models.lanes import layout
from hpcepi.models.lanes.layout import Code, EventTable
from hpcepi.models.language import program as stages
from hpcepi.models.language.operations import MOST_OPERANDS
from hpcepi.models.language.program import Fault, Instruction, Program, is_temporary

_FEW_CHANGES = 24


class Assembly:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._rows: dict[Any, int] = dict(layout.ROWS_OF_CELLS)
        self.row_count = layout.FIRST_FREE
        self._place(*program.parameters, *program.state)
        state_size = self.row_count - layout.FIRST_KEPT
        self._place(*program.outcomes, *program.rates)
        self.kept_size = self.row_count - layout.FIRST_KEPT
        self._place_short_lived()
        for instruction in program.instructions():
            self._place(*instruction.operands)
            if not isinstance(instruction.target, Fault):
                self._place(instruction.target)

        encoded = {name: self._encode(stage) for name, stage in program.stages.items()}
        routines = [np.concatenate([encoded[name] for name in names]) for names in _routines(program)]
        routines += [encoded[stages.RATES][places] for places in program.updates]
        self.code = Code(
            instructions=np.concatenate(routines),
            routines=np.cumsum([0, *map(len, routines)]),
            series=self._rows_of(program.series),
            state_size=state_size,
        )
        numbers = [operand for operand in self._rows if isinstance(operand, float)]
        self._numbers = np.array(numbers)
        self._rows_of_numbers = self._rows_of(numbers)
        self._changes_by_event = self._list_changes()

    def columns_of(self, cells: list[str]) -> np.ndarray:
        """Return where these cells are among the values that a run keeps."""
        return self._rows_of(cells).astype(int) - layout.FIRST_KEPT

    def make_lanes(self, blocks: int) -> np.ndarray:
        # A spare block keeps the length of a row from being a power of two, which is bad for a CPU's cache.
        lanes = aligned_rows(self.row_count, blocks | 1)
        lanes[self._rows_of_numbers] = self._numbers[:, None]
        lanes[layout.STATUS] = layout.EMPTY
        return lanes

    def make_event_table(self, blocks: int) -> EventTable:
        events = self.program.events
        rates = self._rows_of([event.rate for event in events])
        changes = self._changes_by_event[self._changes_by_event["amount"] != 0]
        if len(changes) > _FEW_CHANGES:
            changes = changes[:0]
        sums = aligned_rows(len(events), blocks | 1)
        return EventTable(rates, self._changes_by_event, changes, sums, float(self.program.most_events))

    def _rows_of(self, operands: list[str] | list[float]) -> np.ndarray:
        return np.array([self._rows[operand] for operand in operands], np.uint32)

    def _place(self, *operands: object) -> None:
        for operand in operands:
            if operand not in self._rows:
                self._rows[operand] = self.row_count
                self.row_count += 1

    def _place_short_lived(self) -> None:
        """Temporary cells that only one stage knows share a few rows, which then stay in the CPU's cache."""
        stages_reading = defaultdict(set)
        for name, stage in self.program.stages.items():
            for instruction in stage:
                for operand in instruction.operands:
                    stages_reading[operand].add(name)

        shared_rows: list[int] = []
        for name, stage in self.program.stages.items():
            if name == stages.RATES and self.program.updates:  # an update relies on the results that it skips
                continue
            short_lived = {
                instruction.target
                for instruction in stage
                if is_temporary(instruction.target) and stages_reading[instruction.target] <= {name}
            }
            self._share_rows(stage, short_lived, shared_rows)

    def _share_rows(self, stage: list[Instruction], cells: set[str | Fault], shared_rows: list[int]) -> None:
        last_reading = {operand: place for place, instruction in enumerate(stage) for operand in instruction.operands}
        free_rows = shared_rows[::-1]
        for place, instruction in enumerate(stage):
            for operand in dict.fromkeys(instruction.operands):
                if operand in cells and last_reading[operand] == place:
                    free_rows.append(self._rows[operand])
            if instruction.target not in cells:
                continue
            if free_rows:
                self._rows[instruction.target] = free_rows.pop()
            else:
                self._place(instruction.target)
                shared_rows.append(self._rows[instruction.target])

    def _encode(self, stage: list[Instruction]) -> np.ndarray:
        encoded = []
        for operation, target, operands in stage:
            target_code = target if isinstance(target, Fault) else self._rows[target]
            rows = [self._rows[operand] for operand in operands]
            padding = [layout.NOWHERE] * (MOST_OPERANDS - len(rows))
            encoded.append((operation, target_code, *rows, *padding))
        return np.array(encoded, layout.INSTRUCTION)

    def _list_changes(self) -> np.ndarray:
        """Every event gets as many changes as the largest, since a CPU could not predict their number."""
        events = self.program.events
        shape = (len(events) + 1, max((len(event.change) for event in events), default=0))
        changes = np.zeros(shape, layout.CHANGE)
        changes["row"] = layout.NOWHERE
        for number, event in enumerate(events):
            for place, (cell, amount) in enumerate(event.change.items()):
                changes[number, place] = (number, amount, self._rows[cell])
        return changes


def _routines(program: Program) -> list[list[str]]:
    """Return the stages of each routine."""
    resume = [stages.CONSTANTS]
    if program.method == "exact":  # it keeps these from one event to the next
        resume += [stages.CLOCK, stages.OF_TIME]
    if program.updates:
        resume.append(stages.RATES)
    by_routine = {
        layout.RESUME: resume,
        layout.START: [stages.START],
        layout.OPEN_DAY: [stages.OPEN_DAY],
        layout.RATES: [stages.RATES],
        layout.MOVE: program.step,
        layout.OBSERVE: [stages.OBSERVE],
        layout.CLOSE_DAY: [stages.CLOSE_DAY],
        layout.FINISH: [stages.FINISH],
    }
    return [by_routine[routine] for routine in range(layout.FIRST_UPDATE)]
