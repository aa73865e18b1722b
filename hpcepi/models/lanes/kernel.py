"""The kernel that takes runs through the lanes. numba compiles it once for each method.

Its helpers are inner functions, which numba copies into it. Any other function would be compiled by itself first,
together with all the large routines that it calls.
"""

from hpcepi.jit import bare_kernel
from hpcepi.jit.pack_functions import keep_loops_rolled
from hpcepi.jit.pack_queue import blocks_for
from hpcepi.jit.width import BLOCK
from hpcepi.models.lanes.arithmetic import evaluate
from hpcepi.models.lanes.days import any_ends, attend_to_runs, span_of_closing
from hpcepi.models.lanes.draws import draw_noise, pose_draw, take_draw
from hpcepi.models.lanes.events import draw_events, updates_pay
from hpcepi.models.lanes.layout import (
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
)
from hpcepi.models.lanes.seating import close_gaps, seat_runs, unseat_all
from hpcepi.models.language.operations import Operation
from hpcepi.rng.packed.counts import draw_counts
from hpcepi.rng.packed.work_space import WorkSpace


@bare_kernel
def advance_runs(
    machine: Machine, events: EventTable | None, work: WorkSpace | None, recording: Recording, used: int, until: int
) -> None:
    """Take the runs through `used` lanes, each until it ends, fails or has closed the day `until`.

    With `until` 0 the runs are new, and are started. Only `exact` has `events`, and only `binomial` has `work`.
    """
    keep_loops_rolled()
    instructions = machine.code.instructions
    routines = machine.code.routines
    lanes = machine.lanes

    def run(routine: int, low: int, high: int) -> None:
        """Run a routine without draws on the blocks from `low` up to `high`."""
        evaluate(instructions, routines[routine], routines[routine + 1], lanes, machine.run_values, low, high)

    def run_with_draws(routine: int, low: int, high: int, used: int) -> None:
        place = routines[routine]
        stop = routines[routine + 1]
        while low < high and place < stop:
            place = evaluate(instructions, place, stop, lanes, machine.run_values, low, high)
            if place == stop:
                break
            draw = instructions[place]
            if draw.operation == Operation.DRAW_CIR:
                draw_noise(draw, lanes, machine.streams, low, high)
            elif work is not None:
                kind = pose_draw(draw, lanes, work, used)
                draw_counts(kind, machine.streams, work, used)
                take_draw(draw, lanes, work, used)
            place += 1

    def update_rates(table: EventTable, used: int) -> None:
        """An update runs on the lane's whole block. That does no harm, since rates follow from the state."""
        if not updates_pay(machine, used):
            run(RATES, 0, blocks_for(used))
            return
        after_switch = FIRST_UPDATE + len(table.rates) + 1
        for lane in range(used):
            block = lane // BLOCK
            run(FIRST_UPDATE + int(lanes[EVENT, lane]), block, block + 1)
            if lanes[SWITCHED, lane] != 0.0:
                run(after_switch, block, block + 1)

    def move(used: int) -> None:
        """Move every run on by one event or one step."""
        low = 0  # the span of the blocks in which a step is taken
        high = blocks_for(used)
        if events is not None:
            update_rates(events, used)
            low, high = draw_events(machine, events, used)
        run_with_draws(MOVE, low, high, used)

    next_run = 0
    has_empty_lanes = True
    low = 0  # the span of the blocks in which some run stands at the close of a day
    high = 0
    while True:
        if has_empty_lanes:
            if next_run > 0 and machine.signal[0] == TAKE_NO_MORE_RUNS:
                next_run = len(machine.run_values)
            next_run, low, high = seat_runs(machine, used, next_run, until)
            run(RESUME, low, high)
            if next_run == len(machine.run_values):
                used = close_gaps(lanes, machine.streams, used)
            if used == 0:
                return
            low = 0
            high = blocks_for(used)
        run(START if until == 0 else OPEN_DAY, low, high)

        high = 0
        while high == 0:
            if machine.signal[0] == GIVE_UP:
                unseat_all(machine, used)
                return
            if until > 0:
                move(used)
            run(OBSERVE, 0, blocks_for(used))
            low, high = span_of_closing(lanes, blocks_for(used))

        run(CLOSE_DAY, low, high)
        for block in range(low, high):
            if any_ends(lanes, block):
                run(FINISH, block, block + 1)
        has_empty_lanes = attend_to_runs(machine, recording, until, low, high)
