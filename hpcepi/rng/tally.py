"""Count 16-bit draws against 32 thresholds at once. It is written as LLVM vectors, which every CPU can lower."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcepi.rng.generator import emit_advance

LANES = 32


@intrinsic
def tally(context: Any, stream: Any, draws: Any, thresholds: Any, counts: Any) -> Any:
    """Set `counts[k]` to how many of fewer than 2**16 draws lie below threshold k.

    Both arrays hold uint16. `thresholds` holds each value four times, once for each draw in a word.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, quarter, index = ir.IntType(64), ir.IntType(16), ir.IntType(32)
        words, quarters = ir.VectorType(word, LANES), ir.VectorType(quarter, 4 * LANES)

        def data(argument: int, element: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
            return builder.bitcast(array.data, element.as_pointer())

        def count_below(ignored_bits: Any) -> None:
            output, *after = emit_advance(builder, *map(builder.load, state))
            for value, place in zip(after, state, strict=True):
                builder.store(value, place)
            lane = builder.insert_element(words(ir.Undefined), builder.or_(output, ignored_bits), index(0))
            every_lane = builder.bitcast(
                builder.shuffle_vector(lane, lane, ir.VectorType(index, LANES)(None)), quarters
            )
            below = builder.zext(builder.icmp_unsigned("<", every_lane, edges), quarters)
            builder.store(builder.add(builder.load(total), below), total)

        state = [builder.gep(data(0, word), [word(j)]) for j in range(4)]
        edges = builder.load(data(2, quarters), align=2)
        total = cgutils.alloca_once_value(builder, quarters(None))
        with cgutils.for_range(builder, builder.lshr(arguments[1], word(2))):
            count_below(word(0))
        # A draw of all ones is below no threshold, so it counts for nobody.
        count_below(builder.shl(word(-1), builder.mul(builder.and_(arguments[1], word(3)), word(16))))

        sums = builder.bitcast(builder.load(total), words)
        for bits in (32, 16):
            sums = builder.add(sums, builder.lshr(sums, words([bits] * LANES)))
        counts = ir.VectorType(quarter, LANES)
        builder.store(builder.trunc(sums, counts), data(3, counts), align=2)

    return types.void(stream, types.int64, thresholds, counts), generate
