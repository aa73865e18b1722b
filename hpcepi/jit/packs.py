"""Packs: a few numbers that a kernel treats as one, with one machine instruction for all of them (SIMD).

A pack holds WIDTH floats, words or truth values. Arithmetic and comparisons work on packs as they do on NumPy arrays,
and each member is rounded just as a single number would be. LLVM splits a pack into whatever the CPU offers, so the
results are the same on every CPU. Packs exist only inside kernels.

This module gives packs their types and operators. `pack_functions`, `pack_memory` and `pack_queue` have the rest.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hpcepi.jit.width import HAS_BIT_MASKS, WIDTH

# For annotations. mypy cannot follow numba's types.
Floats = Any
Words = Any  # 64-bit integers, whose arithmetic wraps round
Mask = Any  # truth values

Emit = Callable[..., Any]  # from LLVM's builder and the operands to the result


FLOAT = types.float64
WORD = types.int64
TRUTH = types.boolean
LLVM_WORD = ir.IntType(64)
PLACE = ir.IntType(32)  # of a member in its pack
_LLVM_TYPES = {FLOAT: ir.DoubleType(), WORD: LLVM_WORD, TRUTH: ir.IntType(1 if HAS_BIT_MASKS else 64)}


class PackType(types.Type):
    def __init__(self, member: Any, width: int = WIDTH) -> None:
        super().__init__(name=f"pack of {width} {member}")
        self.member = member
        self.width = width
        self.llvm_type = ir.VectorType(_LLVM_TYPES[member], width)

    def of(self, member: Any) -> "PackType":
        """Return the type of an equally wide pack of other members."""
        return PackType(member, self.width)


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack_type: PackType) -> None:
        super().__init__(manager, pack_type, pack_type.llvm_type)


FLOATS = PackType(FLOAT)
WORDS = PackType(WORD)


def as_pack(context: Any, builder: Any, value: Any, value_type: Any, pack_type: PackType) -> Any:
    """Emit the code that repeats a single number in every member. A pack stays as it is."""
    if value_type == pack_type:
        return value
    member = context.cast(builder, value, value_type, pack_type.member)
    first_only = builder.insert_element(pack_type.llvm_type(ir.Undefined), member, PLACE(0))
    all_from_first = ir.VectorType(PLACE, pack_type.width)(None)
    return builder.shuffle_vector(first_only, first_only, all_from_first)


def _as_mask(builder: Any, bits: Any) -> Any:
    """Emit the code that turns the result of an LLVM comparison into a mask."""
    if HAS_BIT_MASKS:
        return bits
    words = builder.sext(bits, PackType(WORD, bits.type.count).llvm_type)
    floats = builder.bitcast(words, PackType(FLOAT, bits.type.count).llvm_type)
    # The fence costs nothing. Without it LLVM would go back to bits, and spend much of a kernel's time packing them.
    return builder.bitcast(calling_llvm("arithmetic.fence")(builder, floats), words.type)


def as_bits(builder: Any, mask: Any) -> Any:
    """Emit the code that turns a mask into the condition that LLVM's instructions take."""
    if HAS_BIT_MASKS:
        return mask
    return builder.icmp_signed("<", mask, mask.type(None))


def _common_type(left: Any, right: Any) -> PackType | None:
    """Return the type of two packs, or of a pack and a single number that fits into it."""
    pack_type, other = (left, right) if isinstance(left, PackType) else (right, left)
    if not isinstance(pack_type, PackType):
        return None
    fits_floats = pack_type.member == FLOAT and isinstance(other, types.Float | types.Integer)
    fits_words = pack_type.member == WORD and isinstance(other, types.Integer)
    return pack_type if other == pack_type or fits_floats or fits_words else None


def _define_binary(function: Any, emitters: dict[Any, Emit], *, compares: bool = False) -> None:
    """`emitters` has an entry for each type of member that the operator works on."""

    def result_type(left: Any, right: Any) -> PackType | None:
        pack_type = _common_type(left, right)
        if pack_type is None or pack_type.member not in emitters:
            return None
        return pack_type.of(TRUTH) if compares else pack_type

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pack_type = _common_type(*signature.args)
        assert pack_type
        left = as_pack(context, builder, arguments[0], signature.args[0], pack_type)
        right = as_pack(context, builder, arguments[1], signature.args[1], pack_type)
        return emitters[pack_type.member](builder, left, right)

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, PackType, PackType)(generate)
    lower_builtin(function, PackType, types.Number)(generate)
    lower_builtin(function, types.Number, PackType)(generate)


def _define_comparison(function: Any, symbol: str) -> None:
    def compare(builder: Any, left: Any, right: Any) -> Any:
        if symbol == "!=":  # the only comparison that holds for NaN
            return _as_mask(builder, builder.fcmp_unordered(symbol, left, right))
        return _as_mask(builder, builder.fcmp_ordered(symbol, left, right))

    _define_binary(function, {FLOAT: compare}, compares=True)


def _define_unary(function: Any, member: Any, emit: Emit) -> None:
    def result_type(operand: Any) -> PackType | None:
        return operand if isinstance(operand, PackType) and operand.member == member else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, arguments[0])

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, PackType)(generate)


def calling_llvm(name: str) -> Emit:
    """Return what emits a call of one of LLVM's own functions on a pack of floats."""

    def emit(builder: Any, operand: Any) -> Any:
        function_type = ir.FunctionType(operand.type, [operand.type])
        full_name = f"llvm.{name}.v{operand.type.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, function_type, full_name), [operand])

    return emit


_Builder = ir.IRBuilder
_ARITHMETIC: dict[str, dict[Any, Emit]] = {
    "add": {FLOAT: _Builder.fadd, WORD: _Builder.add},
    "sub": {FLOAT: _Builder.fsub, WORD: _Builder.sub},
    "mul": {FLOAT: _Builder.fmul},
    "truediv": {FLOAT: _Builder.fdiv},
    "and": {WORD: _Builder.and_, TRUTH: _Builder.and_},
    "or": {WORD: _Builder.or_, TRUTH: _Builder.or_},
    "lshift": {WORD: _Builder.shl},
    "rshift": {WORD: _Builder.ashr},
}
for _name, _emitters in _ARITHMETIC.items():
    _define_binary(getattr(operator, f"__{_name}__"), _emitters)
    _define_binary(getattr(operator, f"__i{_name}__"), _emitters)  # as in +=

_define_comparison(operator.lt, "<")
_define_comparison(operator.le, "<=")
_define_comparison(operator.gt, ">")
_define_comparison(operator.ge, ">=")
_define_comparison(operator.eq, "==")
_define_comparison(operator.ne, "!=")

_define_unary(operator.invert, TRUTH, _Builder.not_)
_define_unary(operator.neg, FLOAT, _Builder.fneg)
_define_unary(abs, FLOAT, calling_llvm("fabs"))
_define_unary(math.sqrt, FLOAT, calling_llvm("sqrt"))
