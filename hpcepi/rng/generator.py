"""xoshiro256++ (Blackman and Vigna, 2021), with one stream for each replicate.

    output = rotate_left(s₀ + s₃, 23) + s₀

A word is 64 random bits, and a stream is an array of the four words of the generator's state. Words are signed, because
numba turns mixed-sign arithmetic into floats.

The step of the generator is written twice, with the same bits: `advance` for Python, and `emit_advance` for kernels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from hpcepi.jit import inline, rare_routine

Stream = np.ndarray
State = tuple[int, ...]  # the words of a stream as plain numbers, which a kernel can keep in registers

STATE_WORDS = 4

_LOW_64_BITS = 2**64 - 1
LOW_52_BITS = 2**52 - 1
_CELL_WIDTH = 2.0**-52

_SPLITMIX_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_SPLITMIX_FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
_SPLITMIX_SECOND_FACTOR = np.uint64(0x94D049BB133111EB)


def streams(key: bytes, start: int, stop: int) -> np.ndarray:
    """Return one stream a row, for the replicates from `start` up to but not including `stop`.

    A stream depends only on the 32 bytes of the key and on its replicate's number: word j of replicate r is output r of
    SplitMix64, seeded with word j of the key.
    """
    seeds = np.frombuffer(key, "<u8", STATE_WORDS)
    return split_mix(seeds, np.arange(start, stop))


def streams_of_parts(keys: Sequence[bytes], starts: Sequence[int], sizes: Sequence[int]) -> np.ndarray:
    """Return what `streams` would for each key and its replicates, one part after another."""
    seeds = np.frombuffer(b"".join(keys), "<u8").reshape(-1, STATE_WORDS)
    first_rows = np.cumsum(sizes) - sizes
    replicates = np.arange(sum(sizes)) + np.repeat(starts - first_rows, sizes)
    return split_mix(np.repeat(seeds, sizes, axis=0), replicates)


def split_mix(seeds: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    """Return the stream of each replicate, from unsigned seeds that are [word] or [replicate, word]."""
    steps = (replicates + 1).astype(np.uint64)
    words = seeds + steps[:, None] * _SPLITMIX_INCREMENT
    words ^= words >> 30
    words *= _SPLITMIX_FIRST_FACTOR
    words ^= words >> 27
    words *= _SPLITMIX_SECOND_FACTOR
    words ^= words >> 31
    return words.view(np.int64)


@inline
def split_word(seed: int, number: int) -> int:
    """Return one word of what `split_mix` gives. This works only in a kernel."""
    word = np.uint64(seed) + np.uint64(number + 1) * _SPLITMIX_INCREMENT
    word = (word ^ (word >> np.uint64(30))) * _SPLITMIX_FIRST_FACTOR
    word = (word ^ (word >> np.uint64(27))) * _SPLITMIX_SECOND_FACTOR
    return np.int64(word ^ (word >> np.uint64(31)))  # type: ignore[return-value]


def advance(state: State) -> tuple[int, State]:
    """Take one step of the generator. Return the output word and the new state."""
    s0, s1, s2, s3 = (int(word) & _LOW_64_BITS for word in state)
    s2_xor_s0 = s2 ^ s0
    s3_xor_s1 = s3 ^ s1
    output = _rotate_left(s0 + s3, 23) + s0
    new_state = (
        _signed(s0 ^ s3_xor_s1),
        _signed(s1 ^ s2_xor_s0),
        _signed(s2_xor_s0 ^ (s1 << 17)),
        _signed(_rotate_left(s3_xor_s1, 45)),
    )
    return _signed(output), new_state


def _rotate_left(word: int, bits: int) -> int:
    word &= _LOW_64_BITS
    wrapped_round = word >> (64 - bits)
    return (word << bits) | wrapped_round


def _signed(word: int) -> int:
    """Read the low 64 bits of a Python integer as a signed word."""
    word &= _LOW_64_BITS
    return word if word < 2**63 else word - 2**64


def emit_advance(builder: Any, state: list[Any]) -> tuple[Any, list[Any]]:
    """Write `advance` as LLVM instructions, since numba declares signed overflow undefined."""
    word_type = state[0].type  # one word, or a pack of them

    def rotate_left(word: Any, bits: int) -> Any:
        shifted = builder.shl(word, word_type(bits))
        wrapped_round = builder.lshr(word, word_type(64 - bits))
        return builder.or_(shifted, wrapped_round)

    s0, s1, s2, s3 = state
    s2_xor_s0 = builder.xor(s2, s0)
    s3_xor_s1 = builder.xor(s3, s1)
    rotated = rotate_left(builder.add(s0, s3), 23)
    output = builder.add(rotated, s0)
    new_state = [
        builder.xor(s0, s3_xor_s1),
        builder.xor(s1, s2_xor_s0),
        builder.xor(s2_xor_s0, builder.shl(s1, word_type(17))),
        rotate_left(s3_xor_s1, 45),
    ]
    return output, new_state


@intrinsic
def _advance_in_llvm(typing_context: Any, state: Any) -> Any:
    word_type = types.int64 if isinstance(state[0], types.Integer) else state[0]
    state_type = types.UniTuple(word_type, STATE_WORDS)
    result_type = types.Tuple((word_type, state_type))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = cgutils.unpack_tuple(builder, arguments[0])
        output, words = emit_advance(builder, words)
        new_state = context.make_tuple(builder, state_type, words)
        return context.make_tuple(builder, result_type, [output, new_state])

    return result_type(state_type), generate


@overload(advance, jit_options={"forceinline": True, "no_cfunc_wrapper": True})
def _compiled_advance(state: Any) -> Any:
    """Tell numba what to compile where a kernel calls `advance`."""

    def compiled(state: Any) -> Any:
        return _advance_in_llvm(state)

    return compiled


@inline
def next_word(stream: Stream) -> int:
    """Draw 64 random bits, and move the stream on by one step."""
    state: State = (stream[0], stream[1], stream[2], stream[3])
    word, state = advance(state)
    stream[0] = state[0]
    stream[1] = state[1]
    stream[2] = state[2]
    stream[3] = state[3]
    return word


@rare_routine
def take_back(stream: Stream, steps: int) -> None:
    """Undo so many steps of a stream. This works only in a kernel."""
    s0 = np.uint64(stream[0])
    s1 = np.uint64(stream[1])
    s2 = np.uint64(stream[2])
    s3 = np.uint64(stream[3])
    for _ in range(steps):
        s3_xor_s1 = (s3 >> np.uint64(45)) | (s3 << np.uint64(19))
        s0 ^= s3_xor_s1
        folded = s1 ^ s2  # the earlier s1, xor itself shifted by 17
        earlier_s1 = folded ^ (folded << np.uint64(17)) ^ (folded << np.uint64(34)) ^ (folded << np.uint64(51))
        s2 = s1 ^ earlier_s1 ^ s0
        s1 = earlier_s1
        s3 = s3_xor_s1 ^ s1
    stream[0] = s0
    stream[1] = s1
    stream[2] = s2
    stream[3] = s3


@inline
def to_uniform(word: int) -> float:
    """Return the middle of one of 2**52 equal cells between 0 and 1. The word's top 52 bits choose the cell."""
    cell = (word >> 12) & LOW_52_BITS
    return (cell + 0.5) * _CELL_WIDTH


@inline
def uniform(stream: Stream) -> float:
    """Draw a number uniformly between 0 and 1. It is never 0 or 1."""
    return to_uniform(next_word(stream))
