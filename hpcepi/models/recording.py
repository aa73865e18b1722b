"""How a kernel reports its series."""

from typing import Any

from numba import types
from numba.extending import intrinsic, overload

from hpcepi.jit import inline
from hpcepi.models.interface import Batch


def _as_floats(values: Any) -> Any:
    return values


@intrinsic
def _cast_members(context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        members = [builder.extract_value(arguments[0], j) for j in range(len(values))]
        floats = [context.cast(builder, *pair, types.float64) for pair in zip(members, values, strict=True)]
        return context.make_tuple(builder, signature.return_type, floats)

    return types.UniTuple(types.float64, len(values))(values), generate


@overload(_as_floats, jit_options={"forceinline": True, "no_cfunc_wrapper": True, "_nrt": False})
def _compiled_as_floats(values: Any) -> Any:
    """A kernel cannot loop over a tuple that mixes whole numbers and floats."""

    def from_tuple(values: Any) -> Any:
        return _cast_members(values)

    return from_tuple if isinstance(values, types.BaseTuple) else _as_floats


@inline
def is_wanted(batch: Batch, i: int, day: int) -> bool:
    """Whether the study keeps this day. A model may skip `record` on other days, except a run's last."""
    return i < len(batch.trajectories) or (day < len(batch.slots) and batch.slots[day] >= 0)


@inline
def record(batch: Batch, i: int, day: int, values: Any) -> None:
    """Report the series of replicate `i` at the end of `day`, as a tuple or an array.

    Days come in order. One that is passed over stays empty.
    """
    traced = i < len(batch.trajectories)
    if not traced and len(batch.slots) == 0:
        return
    if len(values) != batch.latest.shape[1]:
        raise ValueError("record needs one value for each of the model's series")
    if day < 0:
        raise ValueError("record needs a day from 0 on")
    floats = _as_floats(values)
    slot = batch.slots[day] if day < len(batch.slots) else -1
    fits = traced and day < batch.trajectories.shape[1]  # if not, the engine runs it again with more room
    batch.lengths[i] = day + 1
    for j in range(len(floats)):
        value = floats[j]
        batch.latest[i, j] = value
        if slot >= 0:
            batch.recorded[i, slot, j] = value
        if fits:
            batch.trajectories[i, day, j] = value
