"""What a kernel can do with packs besides arithmetic: fill, choose, round, and test masks.

Each function here is written in LLVM's instructions. Its first parameter is numba's, and is left out of a call.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcepi.jit.packs import FLOAT, FLOATS, LLVM_WORD, PLACE, WORD, WORDS, PackType, as_bits, as_pack, calling_llvm
from hpcepi.jit.width import BLOCK, HAS_BIT_MASKS

_WORDS_A_REGISTER = 4  # of AVX2


@intrinsic
def filled_block(typing_context: Any, number: Any) -> Any:
    """Like `filled`, for a block."""
    block_type = PackType(FLOAT, BLOCK)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return as_pack(context, builder, arguments[0], types.float64, block_type)

    return block_type(types.float64), generate


@intrinsic
def filled(typing_context: Any, number: Any) -> Any:
    """Return a pack of floats that all equal this number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return as_pack(context, builder, arguments[0], types.float64, FLOATS)

    return FLOATS(types.float64), generate


@intrinsic
def where(typing_context: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose member by member, as `numpy.where` does. Single numbers count as floats, unless the other is words."""
    pack_type = mask.of(WORD) if mask.of(WORD) in (if_true, if_false) else mask.of(FLOAT)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = as_pack(context, builder, arguments[1], if_true, pack_type)
        second = as_pack(context, builder, arguments[2], if_false, pack_type)
        return builder.select(as_bits(builder, arguments[0]), first, second)

    return pack_type(mask, if_true, if_false), generate


@intrinsic
def only_where(typing_context: Any, mask: Any, value: Any) -> Any:
    """Return `where(mask, value, 0.0)`, which this does faster."""
    floats = mask.of(FLOAT)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pack = as_pack(context, builder, arguments[1], value, floats)
        if HAS_BIT_MASKS:
            return builder.select(arguments[0], pack, floats.llvm_type(None))
        kept_bits = builder.and_(arguments[0], builder.bitcast(pack, mask.llvm_type))
        return builder.bitcast(kept_bits, floats.llvm_type)

    return floats(mask, value), generate


@intrinsic
def member(typing_context: Any, pack: Any, place: Any) -> Any:
    """Return one member of a pack."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(arguments[0], arguments[1])

    return pack.member(pack, types.int64), generate


@intrinsic
def with_member(typing_context: Any, pack: Any, place: Any, value: Any) -> Any:
    """Return a pack in which one member is replaced."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return pack(pack, types.int64, pack.member), generate


def _emit_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(as_bits(builder, mask), ir.IntType(mask.type.count)), LLVM_WORD)


@intrinsic
def as_number(typing_context: Any, mask: Any) -> Any:
    """Return the whole number whose bit k is a mask's member k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _emit_bits(builder, arguments[0])

    return types.int64(mask), generate


def _merge_halves(builder: Any, mask: Any) -> Any:
    """Emit a mask of half the width, which is true where either half is."""
    width = mask.type.count // 2
    places = ir.VectorType(PLACE, width)
    first = builder.shuffle_vector(mask, mask, places(list(range(width))))
    second = builder.shuffle_vector(mask, mask, places(list(range(width, 2 * width))))
    return builder.or_(first, second)


@intrinsic
def any_of(typing_context: Any, mask: Any) -> Any:
    """Tell whether any member of a mask is true."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        merged = arguments[0]
        while not HAS_BIT_MASKS and merged.type.count > _WORDS_A_REGISTER:
            merged = _merge_halves(builder, merged)
        return builder.icmp_unsigned("!=", _emit_bits(builder, merged), LLVM_WORD(0))

    return types.boolean(mask), generate


@intrinsic
def count_of(typing_context: Any, mask: Any) -> Any:
    """Return how many members of a mask are true."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(_emit_bits(builder, arguments[0]))

    return types.int64(mask), generate


@intrinsic
def lowest_bit(typing_context: Any, number: Any) -> Any:
    """Return the place of the lowest bit that is set in a whole number other than 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), generate


@intrinsic
def keep_loops_rolled(typing_context: Any) -> Any:
    """Tell LLVM not to unroll the calling function's loops. Loops of a few turns only lose by that."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")

    return types.void(), generate


def _reinterpreting(source: PackType, result: PackType) -> Any:
    def reinterpret(typing_context: Any, pack: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], result.llvm_type)

        return result(source), generate

    return intrinsic(reinterpret)


def _rounding(llvm_name: str) -> Any:
    def round_pack(typing_context: Any, pack: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return calling_llvm(llvm_name)(builder, arguments[0])

        return FLOATS(FLOATS), generate

    return intrinsic(round_pack)


bits_of = _reinterpreting(FLOATS, WORDS)
from_bits = _reinterpreting(WORDS, FLOATS)
rounded_down = _rounding("floor")
rounded_up = _rounding("ceil")
rounded = _rounding("rint")  # halves go to the even neighbour
