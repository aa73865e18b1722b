"""The instructions that draw for one cell after another, from the run's own stream."""

from typing import Any

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import keep_loops_rolled
from hpcepi.jit.pack_memory import numbers_of
from hpcepi.models.toml.lanes.layout import GOING, STATUS, Tables
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.rng.binomial import binomial
from hpcepi.rng.cir import Transition, cir
from hpcepi.rng.gamma import gamma
from hpcepi.rng.generator import STATE_WORDS, Stream, next_word, split_word
from hpcepi.rng.hypergeometric import hypergeometric
from hpcepi.rng.ziggurat import normal


@rare_routine
def draw_singly(instruction: Any, lanes: np.ndarray, streams: np.ndarray, tables: Tables, low: int, high: int) -> None:
    """Carry out an instruction on the blocks from `low` up to `high`. Where nothing is due, nothing is drawn."""
    keep_loops_rolled()
    step = tables.lanes_a_cell
    for lane in range(low * step, high * step):
        if lanes[STATUS, lane] != GOING:
            continue
        stream = streams[:, lane]
        if instruction.operation == Operation.SEED_CELLS:
            if lanes[instruction.a, lane] != 0.0:
                _seed_cells(tables, instruction.cells, stream, lane)
        elif instruction.operation == Operation.DRAW_AMONG:
            _draw_among(instruction, lanes, stream, lane, step)
        elif instruction.operation == Operation.DRAW_DESTINATIONS:
            _draw_destinations(instruction, lanes, stream, lane, tables)
        else:
            for cell in range(max(instruction.cells, 1)):
                place = cell * step + lane
                numbers_of(lanes, instruction.target)[place] = _draw_one(instruction, lanes, stream, place)


@inline
def _draw_one(instruction: Any, lanes: np.ndarray, stream: Stream, place: int) -> float:
    a = numbers_of(lanes, instruction.a)[place]
    if instruction.operation == Operation.DRAW_NORMAL:
        return normal(stream) if a != 0.0 else 0.0
    b = numbers_of(lanes, instruction.b)[place]
    if instruction.operation == Operation.DRAW_SHARE:
        return _draw_share(stream, a, b)
    if instruction.operation == Operation.DRAW_GAMMA:
        return gamma(stream, b) if a != 0.0 else 0.0
    law = Transition(
        mean=numbers_of(lanes, instruction.c)[place],
        decay=numbers_of(lanes, instruction.d)[place],
        scale=numbers_of(lanes, instruction.e)[place],
        degrees=numbers_of(lanes, instruction.f)[place],
    )
    return cir(stream, b, law) if a != 0.0 else b


@inline
def _draw_share(stream: Stream, people: float, share: float) -> float:
    if not (people > 0.0 and share > 0.0):
        return 0.0
    return float(binomial(stream, int(people), min(share, 1.0)))


@inline
def _draw_among(instruction: Any, lanes: np.ndarray, stream: Stream, lane: int, step: int) -> None:
    """The first operand may have slots, of `length` cells each, which the others lack."""
    for first_cell in range(instruction.length):
        left = int(numbers_of(lanes, instruction.b)[first_cell * step + lane])
        wanted = int(numbers_of(lanes, instruction.c)[first_cell * step + lane])
        for cell in range(first_cell, max(instruction.cells, 1), instruction.length):
            here = int(numbers_of(lanes, instruction.a)[cell * step + lane])
            left -= here
            taken = hypergeometric(stream, here, left, wanted)
            wanted -= taken
            numbers_of(lanes, instruction.target)[cell * step + lane] = taken


@inline
def _draw_destinations(instruction: Any, lanes: np.ndarray, stream: Stream, lane: int, tables: Tables) -> None:
    step = tables.lanes_a_cell
    arrivals = numbers_of(lanes, instruction.target)
    rates = numbers_of(lanes, instruction.b)
    starts = numbers_of(tables.indices, instruction.table)
    entries = numbers_of(tables.indices, 0)
    for cell in range(instruction.cells):
        arrivals[cell * step + lane] = 0.0
    for cell in range(instruction.cells):
        people = numbers_of(lanes, instruction.a)[cell * step + lane]
        if people == 0.0:
            continue
        of_the_rest = 0.0
        last_way = starts[cell]
        for way in range(starts[cell], starts[cell + 1], 2):
            if rates[entries[way] * step + lane] > 0.0:
                of_the_rest += rates[entries[way] * step + lane]
                last_way = way
        for way in range(starts[cell], last_way, 2):
            rate = max(rates[entries[way] * step + lane], 0.0)
            going = _draw_share(stream, people, rate / max(of_the_rest, rate))
            arrivals[entries[way + 1] * step + lane] += going
            people -= going
            of_the_rest -= rate
        arrivals[entries[last_way + 1] * step + lane] += people


@inline
def _seed_cells(tables: Tables, cells: int, stream: Stream, lane: int) -> None:
    """The streams of cells are made as those of replicates are, from a key that is drawn."""
    for word in range(STATE_WORDS):
        seed = next_word(stream)
        for cell in range(cells):
            tables.cell_streams[word, cell * tables.lanes_a_cell + lane] = split_word(seed, cell)
