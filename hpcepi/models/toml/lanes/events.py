"""The next event of each lane, by Gillespie's direct method (1977).

With rates aⱼ whose sum is a₀, the wait is exponential with rate a₀, and the event is j with probability aⱼ / a₀.

The work is done in several short loops over the lanes. A CPU overlaps the turns of a short loop, but not of a long one.
"""

import math

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import any_of, filled_block, keep_loops_rolled, only_where, where
from hpcepi.jit.pack_memory import blocks_of, packs_of
from hpcepi.jit.pack_queue import blocks_for, packs_for
from hpcepi.jit.width import BLOCK
from hpcepi.models.toml.lanes.layout import (
    EVENT,
    EVENTS,
    FIRST_UPDATE,
    GOING,
    RATES,
    STATUS,
    STEP,
    STEP_END,
    STEPPED,
    TIME,
    EventTable,
    Machine,
)
from hpcepi.models.toml.lanes.status import fail, is_block_going
from hpcepi.models.toml.lower.operations import RELATIVE_ROUNDING, ROUNDING
from hpcepi.models.toml.lower.program import Fault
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
    """Move each run on to its next event or its step's end. Returns the span of the blocks with such an end."""
    lanes = machine.lanes
    streams = machine.streams
    blocks = blocks_for(used)
    draws = packs_of(lanes, EVENT)  # that row is free until the event is known
    for pack in range(packs_for(used)):
        draws[pack] = exponential(streams, pack)

    low = blocks
    high = 0
    for block in range(blocks):
        if _sum_rates(lanes, table, block):
            _mend_rates(lanes, machine.run_values, machine.places.kept, table.sums, table.rates, block)
        has_step_end = _move_time(lanes, table, block)
        low = min(low, block if has_step_end else blocks)
        high = block + 1 if has_step_end else high

    for pack in range(packs_for(used)):
        u, state = uniform(read_state(streams, pack), packs_of(lanes, STEPPED)[pack] == 0.0)
        write_state(streams, pack, state)
        draws[pack] = u
    for block in range(blocks):
        _choose_event(lanes, table, block)

    if len(table.changes):
        for block in range(blocks):
            _apply_in_block(lanes, table, block)
    else:
        for lane in range(used):
            _apply_in_lane(lanes, table, lane)
    most = filled_block(0.0)
    for block in range(blocks):
        most = where(blocks_of(lanes, EVENTS)[block] > most, blocks_of(lanes, EVENTS)[block], most)
    if any_of(most > table.most_events):
        _fail_runaways(lanes, machine.run_values, machine.places.kept, table.most_events, blocks)
    return low, high


@inline
def _sum_rates(lanes: np.ndarray, table: EventTable, block: int) -> bool:
    """Fill in the running sums. Returns whether some run has a rate that is negative or not finite."""
    total = filled_block(0.0)
    lowest = filled_block(0.0)
    for event in range(len(table.rates)):
        rate = blocks_of(lanes, table.rates[event])[block]
        total += rate
        blocks_of(table.sums, event)[block] = total
        lowest = where(rate < lowest, rate, lowest)
    is_sound = (lowest >= 0.0) & (total < math.inf)
    return any_of(is_block_going(lanes, block) & ~is_sound)


@rare_routine
def _mend_rates(
    lanes: np.ndarray, run_values: np.ndarray, kept: np.ndarray, sums: np.ndarray, rates: np.ndarray, block: int
) -> None:
    """Sum them again, with those as 0 that are negative by rounding. Any other fault fails its run."""
    keep_loops_rolled()
    for lane in range(block * BLOCK, (block + 1) * BLOCK):
        total = 0.0
        lowest = 0.0
        for event in range(len(rates)):
            rate = lanes[rates[event], lane]
            total += 0.0 if rate < 0.0 else rate
            sums[event, lane] = total
            lowest = min(lowest, rate)
        is_sound = total < math.inf and lowest >= -ROUNDING - RELATIVE_ROUNDING * total
        if lanes[STATUS, lane] == GOING and not is_sound:
            fail(lanes, run_values, kept, lane, Fault.BAD_RATE.value)


@rare_routine
def _fail_runaways(
    lanes: np.ndarray, run_values: np.ndarray, kept: np.ndarray, most_events: float, blocks: int
) -> None:
    keep_loops_rolled()
    for lane in range(blocks * BLOCK):
        if lanes[STATUS, lane] != GOING:
            lanes[EVENTS, lane] = 0.0  # so that an empty lane does not bring us here again
        elif lanes[EVENTS, lane] > most_events:
            fail(lanes, run_values, kept, lane, Fault.TOO_MANY_EVENTS.value)


@inline
def _move_time(lanes: np.ndarray, table: EventTable, block: int) -> bool:
    """Returns whether some run has reached the end of its step before its next event."""
    total = blocks_of(table.sums, len(table.rates) - 1)[block]
    time = blocks_of(lanes, TIME)[block] + blocks_of(lanes, EVENT)[block] / abs(total)
    step_end = blocks_of(lanes, STEP_END)[block]
    ends_step = time >= step_end
    stepped = only_where(ends_step, 1.0)
    blocks_of(lanes, TIME)[block] = where(ends_step, step_end, time)
    blocks_of(lanes, STEPPED)[block] = stepped
    blocks_of(lanes, STEP)[block] += stepped
    blocks_of(lanes, EVENTS)[block] += 1.0 - stepped
    return any_of(ends_step & is_block_going(lanes, block))


@inline
def _choose_event(lanes: np.ndarray, table: EventTable, block: int) -> None:
    """Count the running sums that a uniform share of the total has passed. A search would branch unpredictably."""
    events = len(table.rates)
    share = blocks_of(lanes, EVENT)[block] * blocks_of(table.sums, events - 1)[block]
    event = filled_block(0.0)
    for earlier in range(events - 1):
        event += only_where(share >= blocks_of(table.sums, earlier)[block], 1.0)
    blocks_of(lanes, EVENT)[block] = where(blocks_of(lanes, STEPPED)[block] == 0.0, event, events)


@inline
def _apply_in_block(lanes: np.ndarray, table: EventTable, block: int) -> None:
    event = blocks_of(lanes, EVENT)[block]
    for place in range(len(table.changes)):
        change = table.changes[place]
        blocks_of(lanes, change.row)[block] += only_where(event == change.event, change.amount)


@inline
def _apply_in_lane(lanes: np.ndarray, table: EventTable, lane: int) -> None:
    event = np.uint32(lanes[EVENT, lane])
    for place in range(table.changes_by_event.shape[1]):
        change = table.changes_by_event[event, place]
        lanes[change.row, lane] += change.amount
