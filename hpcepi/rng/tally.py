"""Count 16-bit draws against 32 thresholds at once. It is written as LLVM vectors, which every CPU can lower.

The generated code does this, with the loop over thresholds as one vector operation:

    for each draw:
        for k in range(THRESHOLDS):
            counts[k] += 1 if draw < thresholds[k] else 0
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcepi.rng.generator import STATE_WORDS, emit_advance

THRESHOLDS = 32
DRAW_BITS = 16
DRAWS_A_WORD = 4
MOST_DRAWS = 2**DRAW_BITS - 1  # a count has no more bits than a draw

_WORD = ir.IntType(64)
_DRAW = ir.IntType(DRAW_BITS)
_INDEX = ir.IntType(32)
_WORDS = ir.VectorType(_WORD, THRESHOLDS)
_DRAWS = ir.VectorType(_DRAW, THRESHOLDS * DRAWS_A_WORD)  # the same bits as _WORDS, cut into draws
_COUNTS = ir.VectorType(_DRAW, THRESHOLDS)
_ALIGNMENT = 2  # in bytes, which is all that an array of uint16 promises


@intrinsic
def tally(typing_context: Any, stream: Any, draws: Any, thresholds: Any, counts: Any) -> Any:
    """Make up to MOST_DRAWS draws, and set `counts[k]` to how many lie below threshold k. Only kernels can call it.

    Both arrays hold uint16. `thresholds` holds each value four times, once for each draw in a word.
    """
    signature = types.void(stream, types.int64, thresholds, counts)
    return signature, _emit_tally


def _emit_tally(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    def address_of(array_type: Any, array: Any, element_type: Any) -> Any:
        data = context.make_array(array_type)(context, builder, array).data
        return builder.bitcast(data, element_type.as_pointer())

    stream_type, _, thresholds_type, counts_type = signature.args
    stream, draws, thresholds, counts = arguments
    stream_address = address_of(stream_type, stream, _WORD)
    thresholds_address = address_of(thresholds_type, thresholds, _DRAWS)
    counts_address = address_of(counts_type, counts, _COUNTS)

    limits = builder.load(thresholds_address, align=_ALIGNMENT)
    totals_address = cgutils.alloca_once_value(builder, _DRAWS(None))  # zeros
    whole_words = builder.udiv(draws, _WORD(DRAWS_A_WORD))
    with cgutils.for_range(builder, whole_words):
        word = _emit_next_word(builder, stream_address)
        _emit_count(builder, word, limits, totals_address)

    # One more word gives the last 0 to 3 draws. Its spare draws are set to all ones, which is below no threshold.
    last_draws = builder.urem(draws, _WORD(DRAWS_A_WORD))
    used_bits = builder.mul(last_draws, _WORD(DRAW_BITS))
    spare_bits = builder.shl(_WORD(-1), used_bits)
    word = _emit_next_word(builder, stream_address)
    _emit_count(builder, builder.or_(word, spare_bits), limits, totals_address)

    # Each threshold has four totals in one word. Folding the word in half twice leaves their sum in its low bits.
    sums = builder.bitcast(builder.load(totals_address), _WORDS)
    for bits in (2 * DRAW_BITS, DRAW_BITS):
        upper_half = builder.lshr(sums, _WORDS([bits] * THRESHOLDS))
        sums = builder.add(sums, upper_half)
    builder.store(builder.trunc(sums, _COUNTS), counts_address, align=_ALIGNMENT)


def _emit_next_word(builder: Any, stream_address: Any) -> Any:
    addresses = [builder.gep(stream_address, [_WORD(j)]) for j in range(STATE_WORDS)]
    state = [builder.load(address) for address in addresses]
    word, state = emit_advance(builder, state)
    for value, address in zip(state, addresses, strict=True):
        builder.store(value, address)
    return word


def _emit_count(builder: Any, word: Any, limits: Any, totals_address: Any) -> None:
    """Compare the word's four draws with every threshold, and add 1 to a total wherever the draw lies below."""
    in_first_place = builder.insert_element(_WORDS(ir.Undefined), word, _INDEX(0))
    always_the_first = ir.VectorType(_INDEX, THRESHOLDS)(None)
    in_every_place = builder.shuffle_vector(in_first_place, in_first_place, always_the_first)
    draws = builder.bitcast(in_every_place, _DRAWS)
    is_below = builder.icmp_unsigned("<", draws, limits)
    ones = builder.zext(is_below, _DRAWS)
    totals = builder.add(builder.load(totals_address), ones)
    builder.store(totals, totals_address)
