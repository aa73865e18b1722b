"""Past rates convolved with a delay.

The compiler may not reorder a sum of floats, so it cannot vectorise one. Here the order is four sums side by side,
written as an LLVM vector: it is the same order, and so the same bits, on every CPU.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_PARTIAL_SUMS = 4
_VECTOR = ir.VectorType(ir.DoubleType(), _PARTIAL_SUMS)
_INDEX = ir.IntType(32)
_ALIGNMENT = 8  # in bytes, which is all that an array of floats promises


def oldest_first(chances: np.ndarray) -> np.ndarray:
    """Return the weights for `convolved`: the chances of the delays of a day or more, padded to whole vectors."""
    weights = np.flip(chances[1:])
    missing = -len(weights) % _PARTIAL_SUMS
    return np.concatenate((np.zeros(missing), weights))


@intrinsic
def convolved(typing_context: Any, rates: Any, today: Any, weights: Any) -> Any:
    """Return the weighted sum of the `len(weights)` rates before `rates[today]`.

    Both arrays must be contiguous. Only kernels can call it.
    """
    signature = types.float64(rates, types.int64, weights)
    return signature, _emit_convolved


def _emit_convolved(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def load_vector(first_float: Any, index: Any) -> Any:
        first_vector = builder.bitcast(first_float, _VECTOR.as_pointer())
        address = builder.gep(first_vector, [index])
        return builder.load(address, align=_ALIGNMENT)

    rates_type, _, weights_type = signature.args
    rates_value, today, weights_value = arguments
    rates = context.make_array(rates_type)(context, builder, rates_value)
    weights = context.make_array(weights_type)(context, builder, weights_value)
    days = weights.nitems
    oldest_day = builder.sub(today, days)
    oldest_rate = builder.gep(rates.data, [oldest_day])

    sums_address = cgutils.alloca_once_value(builder, _VECTOR(None))  # zeros
    vectors = builder.udiv(days, days.type(_PARTIAL_SUMS))
    with cgutils.for_range(builder, vectors) as loop:
        four_rates = load_vector(oldest_rate, loop.index)
        four_weights = load_vector(weights.data, loop.index)
        products = builder.fmul(four_rates, four_weights)
        sums = builder.fadd(builder.load(sums_address), products)
        builder.store(sums, sums_address)

    sums = builder.load(sums_address)
    parts = [builder.extract_element(sums, _INDEX(j)) for j in range(_PARTIAL_SUMS)]
    first_half = builder.fadd(parts[0], parts[1])
    second_half = builder.fadd(parts[2], parts[3])
    return builder.fadd(first_half, second_half)
