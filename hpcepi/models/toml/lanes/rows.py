"""Which rows of the lanes each cell and each number of a program has."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from hpcepi.jit.width import BLOCK
from hpcepi.models.toml.lanes import layout
from hpcepi.models.toml.lower import program as stages
from hpcepi.models.toml.lower.program import Instruction, Program, is_temporary, stages_in


class Rows:
    """`lanes_a_cell` is as in `layout.Tables`."""

    def __init__(self, program: Program, lanes_a_cell: int) -> None:
        self._program = program
        self.lanes_a_cell = lanes_a_cell
        self.first: dict[Any, int] = dict(layout.ROWS_OF_CELLS)
        self.count = layout.FIRST_FREE
        self._place(program.kept())
        self._place_short_lived()
        for instruction in program.instructions():
            self._place(instruction.cells())

    def rows_for(self, cell: Any) -> int:
        """How many rows an operation on it goes through."""
        return -(-self._program.size_of(cell) * self.lanes_a_cell // BLOCK)

    def places(self, cells: Iterable[Any], row_length: int) -> np.ndarray:
        """Where the first lane has each number of these cells, if all rows are taken as one."""
        places = [np.empty(0, np.int64)]
        for cell in cells:
            within = np.arange(self._program.size_of(cell)) * self.lanes_a_cell
            places.append(self.first[cell] * row_length + within)
        return np.concatenate(places)

    def count_busy(self) -> int:
        """How many rows a usual step goes through."""
        names = [stages.RATES, *stages_in(self._program.parts(), with_branches=False)]
        instructions = [instruction for name in names for instruction in self._program.stages[name]]
        sizes = {self.first[cell]: self.rows_for(cell) for instruction in instructions for cell in instruction.cells()}
        return layout.FIRST_FREE + sum(sizes.values())

    def _room_for(self, cell: Any) -> int:
        if self.lanes_a_cell == 1 and cell in self._program.shapes:  # a product writes whole blocks, past its end
            return self.rows_for(cell) + 1
        return self.rows_for(cell)

    def _place(self, cells: Iterable[Any]) -> None:
        for cell in cells:
            if cell not in self.first:
                self.first[cell] = self.count
                self.count += self._room_for(cell)

    def _place_short_lived(self) -> None:
        """Temporary cells that only one stage knows share a few rows, which then stay in the CPU's cache."""
        program = self._program
        stages_reading: dict[object, set[str]] = defaultdict(set)
        for name, stage in program.stages.items():
            for instruction in stage:
                for operand in instruction.operands:
                    stages_reading[operand].add(name)

        shared: dict[int, list[int]] = defaultdict(list)  # first rows, by the room that follows them
        for name, stage in program.stages.items():
            if name == stages.RATES and program.updates:  # an update relies on the results that it skips
                continue
            short_lived = {
                instruction.target
                for instruction in stage
                if is_temporary(instruction.target) and stages_reading[instruction.target] <= {name}
            }
            self._share_rows(stage, short_lived, shared)

    def _share_rows(self, stage: list[Instruction], cells: set[Any], shared: dict[int, list[int]]) -> None:
        last_reading = {operand: place for place, instruction in enumerate(stage) for operand in instruction.operands}
        free = defaultdict(list, {room: rows[::-1] for room, rows in shared.items()})

        def take(cell: Any) -> None:
            room = self._room_for(cell)
            if free[room]:
                self.first[cell] = free[room].pop()
            else:
                self._place([cell])
                shared[room].append(self.first[cell])

        for place, (operation, target, operands, _) in enumerate(stage):
            if target in cells and operation.reads_other_cells:
                take(target)
            for operand in dict.fromkeys(operands):
                if operand in cells and last_reading[operand] == place:
                    free[self._room_for(operand)].append(self.first[operand])
            if target in cells and not operation.reads_other_cells:
                take(target)
