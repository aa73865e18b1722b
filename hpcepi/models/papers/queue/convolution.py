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

_LANES = 4


def oldest_first(chances: np.ndarray) -> np.ndarray:
    """The weights for `convolved`: the chances of the delays of a day or more, padded to whole vectors."""
    return np.concatenate((np.zeros(-(len(chances) - 1) % _LANES), chances[:0:-1]))


@intrinsic
def convolved(context: Any, rates: Any, today: Any, weights: Any) -> Any:
    """The weighted sum of the `len(weights)` rates before `rates[today]`. Both arrays are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        past, delay = (context.make_array(signature.args[j])(context, builder, arguments[j]) for j in (0, 2))
        vector, count = ir.VectorType(ir.DoubleType(), _LANES), delay.nitems
        starts = builder.gep(past.data, [builder.sub(arguments[1], count)]), delay.data
        sums = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, builder.udiv(count, count.type(_LANES))) as loop:
            places = (builder.gep(builder.bitcast(start, vector.as_pointer()), [loop.index]) for start in starts)
            product = builder.fmul(*(builder.load(place, align=8) for place in places))
            builder.store(builder.fadd(builder.load(sums), product), sums)
        a, b, c, d = (builder.extract_element(builder.load(sums), ir.IntType(32)(j)) for j in range(_LANES))
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return types.float64(rates, types.int64, weights), generate
