"""The kernel that takes runs through the lanes. numba compiles it once for each method, with and without tables.

Its helpers are inner functions, which numba copies into it. Any other function would be compiled by itself first,
together with all the large routines that it calls.
"""

from typing import Any

from hpcepi.jit import bare_kernel
from hpcepi.jit.pack_functions import keep_loops_rolled
from hpcepi.jit.pack_queue import blocks_for
from hpcepi.jit.width import BLOCK, WIDTH
from hpcepi.models.toml.lanes.arithmetic import evaluate
from hpcepi.models.toml.lanes.arrays import combine_blocks, combine_numbers, combine_packs, fetch, multiply_alone
from hpcepi.models.toml.lanes.cell_draws import pose_cells, take_cells
from hpcepi.models.toml.lanes.days import attend_to_runs, span_of_closing, span_of_ending
from hpcepi.models.toml.lanes.draws import draw_gammas, draw_noise, kind_of_draw, pose_draw, take_draw
from hpcepi.models.toml.lanes.events import draw_events, updates_pay
from hpcepi.models.toml.lanes.layout import (
    CHUNK,
    CLOSE_DAY,
    EVENT,
    FINISH,
    FIRST_UPDATE,
    GIVE_UP,
    MOVE,
    OBSERVE,
    OPEN_DAY,
    RATES,
    RESUME,
    START,
    SWITCHED,
    TAKE_NO_MORE_RUNS,
    EventTable,
    Machine,
    Recording,
    Tables,
)
from hpcepi.models.toml.lanes.seating import close_gaps, seat_runs, unseat_all
from hpcepi.models.toml.lanes.single_draws import draw_singly
from hpcepi.models.toml.lanes.status import fail_unmet
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.rng.packed.counts import draw_counts
from hpcepi.rng.packed.work_space import WorkSpace

_SEAT = -1  # in place of a routine: empty lanes take new runs


@bare_kernel
def advance_runs(
    machine: Machine,
    events: EventTable | None,
    work: WorkSpace | None,
    tables: Tables | None,
    recording: Recording,
    used: int,
    until: int,
) -> None:
    """Take the runs through `used` lanes, each until it ends, fails or has closed the day `until`.

    With `until` 0 the runs are new, and are started. Only `exact` has `events`, and only `binomial` has `work`.
    Plain programs have no `tables`.
    """
    keep_loops_rolled()
    instructions = machine.code.instructions
    routines = machine.code.routines
    lanes = machine.lanes

    def draw_in_packs(instruction: Any, space: WorkSpace, used: int) -> None:
        """Make a binomial or Poisson draw for each lane or, in an array, for each cell of each lane."""
        kind = kind_of_draw(instruction)
        if not instruction.cells:
            pose_draw(instruction, lanes, space, used)
            draw_counts(kind, machine.streams, space, used)
            take_draw(instruction, lanes, space, used)
        elif tables is not None:
            for first_cell in range(0, instruction.cells, CHUNK):
                count = pose_cells(instruction, lanes, space, first_cell, tables.lanes_a_cell)
                draw_counts(kind, tables.cell_streams, space, count)
                take_cells(instruction, lanes, space, first_cell, tables.lanes_a_cell, count)

    def use_tables(instruction: Any, own: Tables, low: int, high: int) -> None:
        if instruction.operation == Operation.DRAW_CIR and not instruction.cells:
            draw_noise(instruction, lanes, machine.streams, low, high)
        elif instruction.operation == Operation.DRAW_GAMMA and not instruction.cells and own.lanes_a_cell == BLOCK:
            draw_gammas(instruction, lanes, machine.streams, low, high)
        elif instruction.operation > Operation.PICK:
            draw_singly(instruction, lanes, machine.streams, own, low, high)
        elif instruction.operation > Operation.PRODUCT:
            fetch(instruction, lanes, own.indices, own.numbers, own.lanes_a_cell, low, high)
        elif own.lanes_a_cell == BLOCK:
            combine_blocks(instruction, lanes, own.indices, own.numbers)
        elif own.lanes_a_cell == WIDTH:
            combine_packs(instruction, lanes, own.indices, own.numbers)
        elif instruction.operation == Operation.PRODUCT and instruction.cells > 2 * instruction.length:
            multiply_alone(instruction, lanes, own.indices)
        else:
            combine_numbers(instruction, lanes, own.indices, own.numbers)

    def run(routine: int, low: int, high: int, used: int) -> None:
        """Run a routine on the blocks from `low` up to `high`."""
        stop = routines[routine + 1]
        place = routines[routine]
        while low < high and place < stop:
            place = evaluate(instructions, place, stop, lanes, low, high)
            if place == stop:
                break
            instruction = instructions[place]
            operation = instruction.operation
            if operation == Operation.REQUIRE_AT_MOST:
                fail_unmet(instruction, lanes, machine.run_values, machine.places.kept, low, high)
            elif Operation.DRAW_BY_CHANCE <= operation <= Operation.DRAW_POISSON:
                if work is not None:
                    draw_in_packs(instruction, work, used)
            elif tables is not None:
                use_tables(instruction, tables, low, high)
            place += 1

    def update_rates(table: EventTable, used: int) -> None:
        """An update runs on the lane's whole block. That does no harm, since rates follow from the state."""
        after_switch = FIRST_UPDATE + len(table.rates) + 1
        for lane in range(used):
            block = lane // BLOCK
            update = FIRST_UPDATE + int(lanes[EVENT, lane])
            evaluate(instructions, routines[update], routines[update + 1], lanes, block, block + 1)
            if lanes[SWITCHED, lane] != 0.0:
                evaluate(instructions, routines[after_switch], routines[after_switch + 1], lanes, block, block + 1)

    # Each turn runs one routine, and chooses the next and its span of blocks. With a single call of `run`, numba
    # copies that function only once, which halves the time that it takes to compile.
    new_day = START if until == 0 else OPEN_DAY
    closing = (0, 0)  # the span of the blocks in which some run stands at the close of a day
    next_run = 0
    routine = _SEAT
    span = (0, 0)
    while True:
        if routine == _SEAT:
            if next_run > 0 and machine.signal[0] == TAKE_NO_MORE_RUNS:
                next_run = len(machine.run_values)
            next_run, low, high = seat_runs(machine, used, next_run, until)
            routine = RESUME
            span = (low, high)
        run(routine, span[0], span[1], used)

        if routine == OBSERVE:
            closing = span_of_closing(lanes, blocks_for(used))
        if routine == OBSERVE and closing[1] > 0:
            routine = CLOSE_DAY
            span = closing
        elif routine in (OBSERVE, OPEN_DAY):  # every run moves on by one event or one step
            if machine.signal[0] == GIVE_UP:
                unseat_all(machine, used)
                return
            routine = MOVE
            span = (0, blocks_for(used))
            if events is not None:
                routine = RATES
                if updates_pay(machine, used):
                    update_rates(events, used)
                    span = (0, 0)
        elif routine == RATES:
            routine = MOVE
            if events is not None:
                span = draw_events(machine, events, used)
        elif routine in (MOVE, START):
            routine = OBSERVE
            span = (0, blocks_for(used))
        elif routine == CLOSE_DAY:
            routine = FINISH
            span = span_of_ending(lanes, closing[0], closing[1])
        elif routine == FINISH:
            has_empty_lanes = attend_to_runs(machine, recording, until, closing[0], closing[1])
            routine = _SEAT if has_empty_lanes else new_day
            span = closing
        else:  # new runs have been resumed
            if next_run == len(machine.run_values):
                used = close_gaps(lanes, machine.streams, used, machine.places.can_move)
            if used == 0:
                return
            routine = new_day
            span = (0, blocks_for(used))
