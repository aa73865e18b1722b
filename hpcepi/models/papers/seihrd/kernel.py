"""Paths in blocks: step the equations, then the contact rate, and report each day."""

from typing import Any

import numpy as np

from hpcepi.errors import RunError
from hpcepi.jit import bare_kernel, inline, routine
from hpcepi.models.interface import Batch, Values, as_record
from hpcepi.models.papers.seihrd import integrator as row
from hpcepi.models.papers.seihrd.coefficients import Coefficients, at, fill_coefficients
from hpcepi.models.recording import is_wanted, record
from hpcepi.rng.cir import LANES, STREAM_ROWS, Transition, cir_in_lanes, transition


def prepare(p: Values) -> tuple[Any, ...]:
    steps, mu = p["days"] * p["steps_per_day"], p["beta"] if p["mu"] is None else p["mu"]
    lag = min(round(p["convalescence_days"] * p["steps_per_day"], 9), steps)
    constants = as_record({**p, "mu": mu, "lag_steps": int(lag), "lag_fraction": float(lag % 1)})
    table = np.empty((2 * steps + 1, len(Coefficients._fields)))
    fill_coefficients(constants, table)
    law = transition(mu, p["nu"], p["sigma"], 1 / p["steps_per_day"])
    block, streams = _aligned(row.ROWS), _aligned(STREAM_ROWS).view(np.int64)
    return constants, table, law, block, _aligned(1), streams, _aligned(int(lag) + 2).reshape(-1, LANES)


def _aligned(rows: int) -> np.ndarray:
    """Rows that start on a cache line, so that no vector straddles two."""
    room = np.empty(rows * LANES + 8)
    return room[-room.ctypes.data % 64 // 8 :][: rows * LANES]


@inline
def _cases(block: np.ndarray, j: int) -> float:
    return block[row.HR + j] + block[row.HD + j] + block[row.RD + j] + block[row.D + j]


@routine
def _count_hospitalised(p: Any, block: np.ndarray, count: int, history: np.ndarray, step: int) -> None:
    """`history` is a ring of past values of Rd. A lag that falls between two steps is interpolated."""
    now = history[step % len(history)]
    later, earlier = history[(step + 2) % len(history)], history[(step + 1) % len(history)]
    share, fraction = p.hospitalised_share, p.lag_fraction
    for j in range(count):
        now[j] = block[row.RD + j]
    for j in range(count):
        discharged = later[j] + fraction * (earlier[j] - later[j])
        people = block[row.HD + j] + share * (block[row.HR + j] + (block[row.RD + j] - discharged))
        block[row.HOSPITALISED + j] = people
        block[row.PEAK + j] = people if people > block[row.PEAK + j] else block[row.PEAK + j]


@routine
def _close_day(
    batch: Batch, first: int, count: int, day: int, is_last: bool, b: np.ndarray, beta: np.ndarray, reproduction: float
) -> None:
    for j in range(count):
        if not (is_last or is_wanted(batch, first + j, day)):
            break  # if this path does not want the day, no later one does
        cases = _cases(b, j)
        series = (
            b[row.S + j], b[row.E + j], b[row.I + j], b[row.IU + j], b[row.HR + j], b[row.HD + j],
            b[row.RD + j], b[row.RU + j], b[row.D + j],
            beta[j], cases, reproduction * beta[j] * b[row.S + j], b[row.HOSPITALISED + j], b[row.PEAK + j],
            b[row.BY_E + j], b[row.BY_IU + j], b[row.BY_H + j],
            cases - b[row.CASES_BEFORE + j], b[row.D + j] - b[row.D_BEFORE + j], b[row.RD + j] - b[row.RD_BEFORE + j],
        )  # fmt: skip
        record(batch, first + j, day, series)
    for j in range(count):
        b[row.CASES_BEFORE + j], b[row.D_BEFORE + j], b[row.RD_BEFORE + j] = _cases(b, j), b[row.D + j], b[row.RD + j]


@bare_kernel
def simulate(
    batch: Batch,
    p: Any,
    table: np.ndarray,
    law: Transition,
    block: np.ndarray,
    beta: np.ndarray,
    streams: np.ndarray,
    history: np.ndarray,
) -> None:
    for first in range(0, len(batch.streams), LANES):
        count = min(LANES, len(batch.streams) - first)
        block[:] = 0.0
        history[:] = 0.0
        for j in range(count):
            block[row.S + j], block[row.E + j], beta[j] = p.population - p.initial_exposed, p.initial_exposed, p.beta
            for word in range(4):
                streams[word * LANES + j] = batch.streams[first + j, word]

        step = 0
        for day in range(p.days + 1):
            while step < day * p.steps_per_day:
                start, middle, end = at(table, 2 * step), at(table, 2 * step + 1), at(table, 2 * step + 2)
                row.step(block, beta, count, 1.0 / p.steps_per_day, start, middle, end)
                step += 1
                _count_hospitalised(p, block, count, history, step)
                cir_in_lanes(streams, beta, count, law, batch.streams[first])
            for j in range(count):
                if block[row.TROUBLE + j]:
                    raise RunError("the step is too coarse for the rate of infection. Raise steps_per_day.")
            _close_day(batch, first, count, day, day == p.days, block, beta, at(table, 2 * step).reproduction)

        for j in range(count):
            for column, outcome in enumerate((_cases(block, j), block[row.D + j], block[row.PEAK + j])):
                batch.outcomes[first + j, column] = outcome
