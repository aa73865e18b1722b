"""xoshiro256++ (Blackman and Vigna, 2021), with one stream for each replicate.

A stream is an array of four words. Words are signed, because numba turns mixed-sign arithmetic into floats.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from hpcepi.jit import inline

Stream = np.ndarray


def streams(key: bytes, start: int, stop: int) -> np.ndarray:
    """The streams of replicates `start` to `stop`: word j is output r of SplitMix64 seeded with word j of the key."""
    replicates = np.arange(start + 1, stop + 1, dtype=np.uint64)
    state = np.frombuffer(key, "<u8", 4) + replicates[:, None] * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return (state ^ (state >> 31)).view(np.int64)


def advance(a: int, b: int, c: int, d: int) -> tuple[int, ...]:
    """One step of the generator: the output word, then the new state."""
    mask = 2**64 - 1
    a, b, c, d = (int(word) & mask for word in (a, b, c, d))

    def rotate(word: int, bits: int) -> int:
        return (word << bits | word >> 64 - bits) & mask

    words = (rotate(a + d & mask, 23) + a, a ^ d ^ b, b ^ c ^ a, c ^ a ^ b << 17, rotate(d ^ b, 45))
    return tuple((word + 2**63 & mask) - 2**63 for word in words)


def emit_advance(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    """`advance` in LLVM's own terms, since numba declares signed overflow undefined."""
    bits = ir.IntType(64)

    def rotate(word: Any, count: int) -> Any:
        return builder.or_(builder.shl(word, bits(count)), builder.lshr(word, bits(64 - count)))

    ca, db = builder.xor(c, a), builder.xor(d, b)
    output = builder.add(rotate(builder.add(a, d), 23), a)
    return [output, builder.xor(a, db), builder.xor(b, ca), builder.xor(ca, builder.shl(b, bits(17))), rotate(db, 45)]


@intrinsic
def _advance(context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, state: Any) -> Any:
        return context.make_tuple(builder, signature.return_type, emit_advance(builder, *state))

    return types.UniTuple(types.int64, 5)(*[types.int64] * 4), generate


@overload(advance, jit_options={"forceinline": True, "no_cfunc_wrapper": True})
def _compiled_advance(a: Any, b: Any, c: Any, d: Any) -> Any:
    def compiled(a: Any, b: Any, c: Any, d: Any) -> Any:
        return _advance(a, b, c, d)

    return compiled


@inline
def next_word(stream: Stream) -> int:
    word, stream[0], stream[1], stream[2], stream[3] = advance(stream[0], stream[1], stream[2], stream[3])
    return word


@inline
def to_uniform(word: int) -> float:
    """The top 52 bits as the middle of one of 2**52 equal cells: never 0 or 1."""
    return (((word >> 12) & 0xF_FFFF_FFFF_FFFF) + 0.5) * 2.220446049250313e-16


@inline
def uniform(stream: Stream) -> float:
    """Uniform between 0 and 1, both excluded."""
    return to_uniform(next_word(stream))
