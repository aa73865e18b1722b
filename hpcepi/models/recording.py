"""How a kernel reports its series and its outcomes."""

from typing import Any

from numba import types
from numba.extending import intrinsic, overload

from hpcepi.jit import inline
from hpcepi.models.interface import Batch

_NO_SLOT = -1


@inline
def record(batch: Batch, i: int, day: int, values: Any) -> None:
    """Report the series of replicate `i` at the end of `day`, as a tuple or an array.

    Days come in order. One that is passed over stays empty.
    """
    keeps_trajectory = i < len(batch.trajectories)
    if not keeps_trajectory and len(batch.slots) == 0:
        return
    if len(values) != batch.latest.shape[1]:
        raise ValueError("record needs one value for each of the model's series")
    if day < 0:
        raise ValueError("record needs a day from 0 on")
    floats = _as_floats(values)
    slot = batch.slots[day] if day < len(batch.slots) else _NO_SLOT
    # If a trajectory outgrows its room, the engine sees that from its length, and runs it again with more.
    fits_trajectory = keeps_trajectory and day < batch.trajectories.shape[1]
    batch.lengths[i] = day + 1
    for column in range(len(floats)):
        value = floats[column]
        batch.latest[i, column] = value
        if slot >= 0:
            batch.recorded[i, slot, column] = value
        if fits_trajectory:
            batch.trajectories[i, day, column] = value


@inline
def is_wanted(batch: Batch, i: int, day: int) -> bool:
    """Tell whether the study keeps this day of replicate `i`. A model may skip `record` on others, except the last."""
    if i < len(batch.trajectories):
        return True
    return day < len(batch.slots) and batch.slots[day] >= 0


@inline
def record_outcomes(batch: Batch, i: int, outcomes: Any) -> None:
    """Report the outcomes of replicate `i`, as a tuple with one number for each."""
    floats = _as_floats(outcomes)
    for column in range(len(floats)):
        batch.outcomes[i, column] = floats[column]


def _as_floats(values: Any) -> Any:
    """Make values fit to loop over. A kernel cannot loop over a tuple that mixes whole numbers and floats.

    Python can, so here there is nothing to do. Kernels get the version below.
    """
    return values


@overload(_as_floats, jit_options={"forceinline": True, "no_cfunc_wrapper": True, "_nrt": False})
def _compiled_as_floats(values: Any) -> Any:
    def from_tuple(values: Any) -> Any:
        return _cast_members(values)

    if isinstance(values, types.BaseTuple):
        return from_tuple
    return _as_floats


@intrinsic
def _cast_members(typing_context: Any, tuple_type: Any) -> Any:
    result_type = types.UniTuple(types.float64, len(tuple_type))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = []
        for index, member_type in enumerate(tuple_type):
            member = builder.extract_value(arguments[0], index)
            floats.append(context.cast(builder, member, member_type, types.float64))
        return context.make_tuple(builder, result_type, floats)

    return result_type(tuple_type), generate
