"""Going through the lanes for which a mask is true: one by one, or in full packs by way of a queue.

A queue is a row of lane numbers in an array of whole numbers, [queue, position], and its length is kept by the caller.
The row needs room for one more pack than it ever holds.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcepi.jit import inline
from hpcepi.jit.pack_functions import as_number, count_of
from hpcepi.jit.pack_memory import element_address, read_at, write_at
from hpcepi.jit.packs import FLOATS, PLACE, Mask
from hpcepi.jit.width import BLOCK, PACKS_A_BLOCK, WIDTH

Lanes = tuple[int, ...]  # WIDTH lane numbers

_LANES = types.UniTuple(types.int64, WIDTH)


def _list_true_places() -> np.ndarray:
    """For each mask, taken as a number, WIDTH entries that begin with the places of its true members."""
    table = np.zeros((2**WIDTH, WIDTH), np.int64)
    for mask in range(2**WIDTH):
        places = [place for place in range(WIDTH) if mask & (1 << place)]
        table[mask, : len(places)] = places
    return table.ravel()


_TRUE_PLACES = _list_true_places()


@inline
def true_place(mask: Mask, nth: int) -> int:
    """Return the place of a mask's first, second, … true member, where `nth` counts from 0."""
    return _TRUE_PLACES[as_number(mask) * WIDTH + nth]


@inline
def packs_for(lanes: int) -> int:
    """Return how many packs it takes to hold so many lanes."""
    return (lanes + WIDTH - 1) // WIDTH


@inline
def blocks_for(lanes: int) -> int:
    return (lanes + BLOCK - 1) // BLOCK


@inline
def packs_in(low: int, high: int) -> range:
    """Return the packs of the blocks from `low` up to `high`."""
    return range(low * PACKS_A_BLOCK, high * PACKS_A_BLOCK)


@inline
def enqueue(queues: np.ndarray, queue: int, length: int, pack: int, chosen: Mask) -> int:
    """Append the chosen lanes of a row's pack to a queue, and return its new length."""
    places = read_at(_TRUE_PLACES, as_number(chosen) * WIDTH)
    write_at(queues, queue, length, places + pack * WIDTH)
    return length + count_of(chosen)


@inline
def pass_on(queues: np.ndarray, queue: int, length: int, lanes: Lanes, chosen: Mask, waiting: int) -> int:
    """Append the chosen ones of some lanes from another queue, in which so many were still `waiting`."""
    bits = as_number(chosen) & ((1 << min(waiting, WIDTH)) - 1)
    for place in range(WIDTH):
        queues[np.uint64(queue), np.uint64(length)] = lanes[place]
        length += (bits >> place) & 1
    return length


@inline
def close_queue(queues: np.ndarray, queue: int, length: int) -> None:
    """Fill up the last pack with its last lane, whose work is then simply done more than once."""
    if length:
        last = queues[queue, length - 1]
        for place in range(WIDTH):
            queues[queue, length + place] = last


@intrinsic
def queued_lanes(typing_context: Any, queues: Any, queue: Any, position: Any) -> Any:
    """Return the WIDTH lanes from this position on in a closed queue."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = element_address(context, builder, queues, arguments[0], arguments[1:])
        lanes = [builder.load(builder.gep(first, [PLACE(place)])) for place in range(WIDTH)]
        return context.make_tuple(builder, _LANES, lanes)

    return _LANES(queues, types.int64, types.int64), generate


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    rows, row, lanes = arguments[:3]
    rows_type = signature.args[0]
    return [
        element_address(context, builder, rows_type, rows, [row, lane]) for lane in cgutils.unpack_tuple(builder, lanes)
    ]


@intrinsic
def gather(typing_context: Any, rows: Any, row: Any, lanes: Any) -> Any:
    """Return the floats of some lanes in a row as a pack."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pack = FLOATS.llvm_type(None)
        for place, address in enumerate(_addresses(context, builder, signature, arguments)):
            pack = builder.insert_element(pack, builder.load(address), PLACE(place))
        return pack

    return FLOATS(rows, types.int64, _LANES), generate


@intrinsic
def scatter(typing_context: Any, rows: Any, row: Any, lanes: Any, pack: Any) -> Any:
    """Write a pack of floats to some lanes in a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for place, address in enumerate(_addresses(context, builder, signature, arguments)):
            builder.store(builder.extract_element(arguments[3], PLACE(place)), address)

    return types.void(rows, types.int64, _LANES, FLOATS), generate
