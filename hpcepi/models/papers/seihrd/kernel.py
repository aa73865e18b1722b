"""Paths in blocks: step the equations, then the contact rate, and report each day.

Throughout, a block holds `count` replicates of the batch, and the replicate `first + lane` runs in that lane.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.errors import RunError
from hpcepi.jit import bare_kernel, inline, routine
from hpcepi.models.interface import Batch, as_record
from hpcepi.models.papers.seihrd import Outcomes, Series, rows
from hpcepi.models.papers.seihrd.coefficients import coefficient_table, coefficients_at
from hpcepi.models.papers.seihrd.integrator import runge_kutta_step
from hpcepi.models.recording import is_wanted, record, record_outcomes
from hpcepi.rng.cir import LANES, STREAM_ROWS, Transition, cir_in_lanes, put_in_lane, transition

_CACHE_LINE_BYTES = 64
_FLOAT_BYTES = 8


class Shared(NamedTuple):
    """What all replicates of a point share."""

    p: Any  # a record of the parameters
    coefficients: np.ndarray
    contact_law: Transition
    lag_fraction: float  # of a step, by which the stay after recovery exceeds a whole number of steps

    # Scratch room for the paths of one block.
    block: np.ndarray
    contact_rates: np.ndarray  # [lane]
    streams: np.ndarray  # as `cir_in_lanes` keeps them
    past_Rd: np.ndarray  # [step, lane]; a ring that reaches back to the step before that stay began


def prepare(p: Values) -> Shared:
    mu = p["beta"] if p["mu"] is None else p["mu"]
    parameters = as_record({**p, "mu": mu})
    steps_per_day = p["steps_per_day"]
    lag_steps = round(p["convalescence_days"] * steps_per_day, 9)  # so that a rounding error leaves no fraction
    lag_steps = min(lag_steps, p["days"] * steps_per_day)
    ring_rows = int(lag_steps) + 2
    return Shared(
        p=parameters,
        coefficients=coefficient_table(parameters),
        contact_law=transition(mu, p["nu"], p["sigma"], 1 / steps_per_day),
        lag_fraction=float(lag_steps % 1),
        block=_aligned_rows(rows.COUNT),
        contact_rates=_aligned_rows(1),
        streams=_aligned_rows(STREAM_ROWS).view(np.int64),
        past_Rd=_aligned_rows(ring_rows).reshape(ring_rows, LANES),
    )


def _aligned_rows(count: int) -> np.ndarray:
    """Return flat room for rows of LANES floats. It starts on a cache line, so that no vector straddles two."""
    size = count * LANES
    room = np.empty(size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    bytes_to_next_line = -room.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _FLOAT_BYTES
    return room[start : start + size]


@bare_kernel
def simulate(batch: Batch, shared: Shared) -> None:
    """Run each replicate of the batch from day 0 to the last day. Raise RunError if the step is too coarse."""
    p = shared.p
    block = shared.block
    contact_rates = shared.contact_rates
    step_length = 1.0 / p.steps_per_day
    for first in range(0, len(batch.streams), LANES):
        count = min(LANES, len(batch.streams) - first)
        block[:] = 0.0
        shared.past_Rd[:] = 0.0
        for lane in range(count):
            block[rows.S + lane] = p.population - p.initial_exposed
            block[rows.E + lane] = p.initial_exposed
            contact_rates[lane] = p.beta
            put_in_lane(shared.streams, lane, batch.streams[first + lane])
        spare_stream = batch.streams[first]  # it has been copied to its lane, so it is free

        step = 0
        for day in range(p.days + 1):
            while step < day * p.steps_per_day:
                start = coefficients_at(shared.coefficients, 2 * step)
                middle = coefficients_at(shared.coefficients, 2 * step + 1)
                end = coefficients_at(shared.coefficients, 2 * step + 2)
                runge_kutta_step(block, contact_rates, count, step_length, start, middle, end)
                step += 1
                _count_hospitalised(block, count, shared.past_Rd, step, shared.lag_fraction, p.hospitalised_share)
                cir_in_lanes(shared.streams, contact_rates, count, shared.contact_law, spare_stream)
            for lane in range(count):
                if block[rows.UNSOUND_STEPS + lane]:
                    raise RunError("the step is too coarse for the rate of infection. Raise steps_per_day.")
            reproduction = coefficients_at(shared.coefficients, 2 * step).reproduction
            is_last_day = day == p.days
            _close_day(batch, first, count, day, is_last_day, block, contact_rates, reproduction)

        for lane in range(count):
            outcomes = Outcomes(
                cases=_cases(block, lane),
                deaths=block[rows.D + lane],
                peak_hospitalised=block[rows.PEAK_HOSPITALISED + lane],
            )
            record_outcomes(batch, first + lane, outcomes)


@routine
def _count_hospitalised(
    block: np.ndarray,
    count: int,
    past_Rd: np.ndarray,
    step: int,
    lag_fraction: float,
    hospitalised_share: float,
) -> None:
    """Update the people in hospital and their peak. They include those who have recovered but not yet left.

    Those who have left are Rd of one stay ago. That time lies between the ring's two oldest steps, so it is
    interpolated.
    """
    newest = past_Rd[step % len(past_Rd)]
    oldest = past_Rd[(step + 1) % len(past_Rd)]
    second_oldest = past_Rd[(step + 2) % len(past_Rd)]
    for lane in range(count):
        newest[lane] = block[rows.RD + lane]
    for lane in range(count):
        to_oldest = oldest[lane] - second_oldest[lane]
        discharged = second_oldest[lane] + lag_fraction * to_oldest
        convalescent = block[rows.RD + lane] - discharged
        survivors = block[rows.HR + lane] + convalescent
        people = block[rows.HD + lane] + hospitalised_share * survivors
        block[rows.HOSPITALISED + lane] = people
        peak = block[rows.PEAK_HOSPITALISED + lane]
        block[rows.PEAK_HOSPITALISED + lane] = people if people > peak else peak


@routine
def _close_day(
    batch: Batch,
    first: int,
    count: int,
    day: int,
    is_last_day: bool,
    block: np.ndarray,
    contact_rates: np.ndarray,
    reproduction: float,
) -> None:
    """Report the day for the paths that want it, and keep the totals that tomorrow's daily counts start from."""
    for lane in range(count):
        if not (is_last_day or is_wanted(batch, first + lane, day)):
            break  # if this path does not want the day, no later one does
        cases = _cases(block, lane)
        series = Series(
            S=block[rows.S + lane],
            E=block[rows.E + lane],
            I=block[rows.I + lane],
            Iu=block[rows.IU + lane],
            HR=block[rows.HR + lane],
            HD=block[rows.HD + lane],
            Rd=block[rows.RD + lane],
            Ru=block[rows.RU + lane],
            D=block[rows.D + lane],
            contact_rate=contact_rates[lane],
            cases=cases,
            Re=reproduction * contact_rates[lane] * block[rows.S + lane],
            hospitalised=block[rows.HOSPITALISED + lane],
            peak_hospitalised=block[rows.PEAK_HOSPITALISED + lane],
            by_exposed=block[rows.BY_EXPOSED + lane],
            by_undetected=block[rows.BY_UNDETECTED + lane],
            by_hospitalised=block[rows.BY_HOSPITALISED + lane],
            daily_infected=cases - block[rows.CASES_YESTERDAY + lane],
            daily_deaths=block[rows.D + lane] - block[rows.D_YESTERDAY + lane],
            daily_recovered=block[rows.RD + lane] - block[rows.RD_YESTERDAY + lane],
        )
        record(batch, first + lane, day, series)
    for lane in range(count):
        block[rows.CASES_YESTERDAY + lane] = _cases(block, lane)
        block[rows.D_YESTERDAY + lane] = block[rows.D + lane]
        block[rows.RD_YESTERDAY + lane] = block[rows.RD + lane]


@inline
def _cases(block: np.ndarray, lane: int) -> float:
    """Return everyone who has been detected so far."""
    still_ill = block[rows.HR + lane] + block[rows.HD + lane]
    return still_ill + block[rows.RD + lane] + block[rows.D + lane]
