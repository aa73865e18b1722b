"""Moving packs to and from memory.

An `intrinsic` is written in LLVM's instructions. Its first parameter is numba's, and is left out of a call.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcepi.jit.packs import FLOATS, LLVM_WORD, PLACE, WORDS, PackType
from hpcepi.jit.width import BLOCK, WIDTH

_MEMBER_BYTES = 8
_BLOCK_BYTES = BLOCK * _MEMBER_BYTES
_FLOAT_BLOCK = PackType(types.float64, BLOCK)


def aligned_rows(rows: int, blocks: int, dtype: type = float) -> np.ndarray:
    """Return zeros, [row, lane], in the memory that `packs_of` needs: each block begins at a multiple of its size."""
    size = rows * blocks * BLOCK
    memory: np.ndarray = np.zeros(size + BLOCK, dtype)
    skipped = -memory.ctypes.data % _BLOCK_BYTES // _MEMBER_BYTES
    return memory[skipped : skipped + size].reshape(rows, blocks * BLOCK)


def element_address(context: Any, builder: Any, array_type: Any, array: Any, indices: list[Any]) -> Any:
    """Emit the address of an array's element. The indices are checked only with NUMBA_BOUNDSCHECK=1."""
    parts = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(
        context, builder, array_type, parts, indices, boundscheck=context.enable_boundscheck
    )


def _address(context: Any, builder: Any, array_type: Any, array: Any, indices: list[Any], width: int = WIDTH) -> Any:
    """Emit the address of the pack that begins at an array's element."""
    element = element_address(context, builder, array_type, array, indices)
    return builder.bitcast(element, PackType(array_type.dtype, width).llvm_type.as_pointer())


@intrinsic
def packs_of(typing_context: Any, rows: Any, row: Any) -> Any:
    """Return a row of an array from `aligned_rows` as packs, which are read and written by their number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _address(context, builder, rows, arguments[0], [arguments[1], LLVM_WORD(0)])

    return types.CPointer(PackType(rows.dtype))(rows, types.int64), generate


@intrinsic
def blocks_of(typing_context: Any, rows: Any, row: Any) -> Any:
    """Like `packs_of`, in blocks."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _address(context, builder, rows, arguments[0], [arguments[1], LLVM_WORD(0)], BLOCK)

    return types.CPointer(PackType(rows.dtype, BLOCK))(rows, types.int64), generate


@intrinsic
def numbers_of(typing_context: Any, array: Any, first: Any) -> Any:
    """Return an array's numbers from this index of its first axis on. They are read and written without any test."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        indices = [arguments[1]] + [LLVM_WORD(0)] * (array.ndim - 1)
        return element_address(context, builder, array, arguments[0], indices)

    return types.CPointer(array.dtype)(array, types.int64), generate


def _block_at(builder: Any, numbers: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(numbers, [index]), _FLOAT_BLOCK.llvm_type.as_pointer())


@intrinsic
def read_from(typing_context: Any, numbers: Any, index: Any) -> Any:
    """Return the block that begins at any index of floats from `numbers_of`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_block_at(builder, *arguments), align=_MEMBER_BYTES)

    return _FLOAT_BLOCK(numbers, types.int64), generate


@intrinsic
def write_to(typing_context: Any, numbers: Any, index: Any, block: Any) -> Any:
    """The counterpart of `read_from`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _block_at(builder, *arguments[:2]), align=_MEMBER_BYTES)

    return types.void(numbers, types.int64, _FLOAT_BLOCK), generate


@intrinsic
def write_at(typing_context: Any, rows: Any, row: Any, lane: Any, pack: Any) -> Any:
    """Write a pack into a row from any lane on. The row must have room for all its members."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, rows, arguments[0], [arguments[1], arguments[2]])
        builder.store(arguments[3], address, align=_MEMBER_BYTES)

    return types.void(rows, types.int64, types.int64, pack), generate


@intrinsic
def read_at(typing_context: Any, table: Any, index: Any) -> Any:
    """Return the pack that begins at this index of a one-dimensional array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, table, arguments[0], [arguments[1]])
        return builder.load(address, align=_MEMBER_BYTES)

    return PackType(table.dtype)(table, types.int64), generate


@intrinsic
def look_up(typing_context: Any, table: Any, indices: Any) -> Any:
    """Return a table's floats at a pack of indices, all of which must lie within it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(table)(context, builder, arguments[0]).data
        found = FLOATS.llvm_type(ir.Undefined)
        for place in range(WIDTH):
            index = builder.extract_element(arguments[1], PLACE(place))
            value = builder.load(builder.gep(start, [index]))
            found = builder.insert_element(found, value, PLACE(place))
        return found

    return FLOATS(table, WORDS), generate


@intrinsic
def look_up_pairs(typing_context: Any, table: Any, indices: Any) -> Any:
    """Like `look_up`, but it also returns the floats that follow those. That costs little more."""
    pair_type = ir.VectorType(ir.DoubleType(), 2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(table)(context, builder, arguments[0]).data
        packs = [FLOATS.llvm_type(None), FLOATS.llvm_type(None)]
        for place in range(WIDTH):
            index = builder.extract_element(arguments[1], PLACE(place))
            address = builder.bitcast(builder.gep(start, [index]), pair_type.as_pointer())
            pair = builder.load(address, align=_MEMBER_BYTES)
            for half in range(2):
                value = builder.extract_element(pair, PLACE(half))
                packs[half] = builder.insert_element(packs[half], value, PLACE(place))
        return context.make_tuple(builder, signature.return_type, packs)

    return types.UniTuple(FLOATS, 2)(table, WORDS), generate
