"""The next event of each lane, by Gillespie's direct method."""

import math

import numpy as np

from hpcepi.jit import inline
from hpcepi.jit.pack_functions import any_of, count_of, filled, packs_of, where
from hpcepi.jit.pack_queue import blocks_for, packs_for, true_place
from hpcepi.jit.packs import Floats, Mask
from hpcepi.jit.width import PACKS_A_BLOCK, WIDTH
from hpcepi.models.lanes.layout import (
    EVENT,
    EVENTS,
    FIRST_UPDATE,
    RATES,
    STEP,
    STEP_END,
    STEPPED,
    TIME,
    EventTable,
    Machine,
)
from hpcepi.models.lanes.status import fail, is_going
from hpcepi.models.language.program import Fault
from hpcepi.rng.packed.streams import read_state, uniform, write_state
from hpcepi.rng.packed.ziggurat import exponential

# What an instruction costs, in units of its work on one block.
_COST_OF_CHOOSING_OPERATION = 2
_COST_OF_STARTING_UPDATE = 5  # in instructions


@inline
def updates_pay(machine: Machine, used: int) -> bool:
    """Tell whether updating what each lane's last event has changed is cheaper than working out all rates."""
    routines = machine.code.routines
    if len(routines) == FIRST_UPDATE + 1:
        return False
    updated = 0
    for lane in range(used):
        update = FIRST_UPDATE + int(machine.lanes[EVENT, lane])
        updated += routines[update + 1] - routines[update] + _COST_OF_STARTING_UPDATE
    one_by_one = updated * (_COST_OF_CHOOSING_OPERATION + 1)
    all_at_once = (routines[RATES + 1] - routines[RATES]) * (_COST_OF_CHOOSING_OPERATION + blocks_for(used))
    return one_by_one < all_at_once


@inline
def draw_events(machine: Machine, table: EventTable, used: int) -> tuple[int, int]:
    """Move each lane on to its next event, or to the end of its step. Returns the span of the blocks with such an end."""
    lanes = machine.lanes
    streams = machine.streams
    packs = packs_for(used)
    step_end_event = float(len(table.rates))
    low = packs
    high = 0
    for pack in range(packs):
        total, is_sound = _sum_rates(lanes, table, pack)
        going = is_going(lanes, pack)
        if any_of(going & ~is_sound):
            for nth in range(count_of(going & ~is_sound)):
                lane = pack * WIDTH + true_place(going & ~is_sound, nth)
                fail(lanes, machine.run_values, lane, Fault.BAD_RATE.value)

        time = packs_of(lanes, TIME)[pack] + exponential(streams, pack, going & is_sound) / abs(total)
        step_end = packs_of(lanes, STEP_END)[pack]
        stepped = (time >= step_end) & going & is_sound
        u, state = uniform(read_state(streams, pack), going & is_sound & ~stepped)
        write_state(streams, pack, state)
        event = _choose_event(table, u * total)

        packs_of(lanes, EVENT)[pack] = where(stepped, step_end_event, event)
        packs_of(lanes, TIME)[pack] = where(stepped, step_end, time)
        packs_of(lanes, STEPPED)[pack] = where(stepped, 1.0, 0.0)
        packs_of(lanes, STEP)[pack] += where(stepped, 1.0, 0.0)
        packs_of(lanes, EVENTS)[pack] += where(stepped, 0.0, 1.0)
        low = min(low, pack if any_of(stepped) else packs)
        high = pack + 1 if any_of(stepped) else high
    _apply_events(lanes, table, used)
    return low // PACKS_A_BLOCK, blocks_for(high * WIDTH)


@inline
def _sum_rates(lanes: np.ndarray, table: EventTable, pack: int) -> tuple[Floats, Mask]:
    """Fill the running sums. Returns the total, and whether all rates are finite and 0 or more."""
    total = filled(0.0)
    lowest = filled(0.0)
    sums = packs_of(table.sums, 0)
    for event in range(len(table.rates)):
        rate = packs_of(lanes, table.rates[event])[pack]
        total += rate
        sums[event] = total
        lowest = where(rate < lowest, rate, lowest)
    return total, (lowest >= 0.0) & (total < math.inf)


@inline
def _choose_event(table: EventTable, share: Floats) -> Floats:
    """Count the running sums that this share of the total has passed. A search would branch unpredictably."""
    sums = packs_of(table.sums, 0)
    event = filled(0.0)
    for earlier in range(len(table.rates) - 1):
        event += where(share >= sums[earlier], 1.0, 0.0)
    return event


@inline
def _apply_events(lanes: np.ndarray, table: EventTable, used: int) -> None:
    for change in range(table.amounts.shape[1]):
        for lane in range(used):
            event = np.uint32(lanes[EVENT, lane])
            lanes[table.changed_rows[event, change], lane] += table.amounts[event, change]
