"""A mode in which work arrays start out full of poison, so that reading what was never written changes a result."""

import ctypes
import sys
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from hpcepi.jit.pack_memory import aligned_rows
from hpcepi.models.toml.lanes.runs import Runner

_M_PERTURB = -6  # with this option, glibc's malloc fills new memory with the complement of a byte
_ALL_BITS_SET = 256


def _poisoning(allocate, poison):
    def allocate_poison(*arguments, **named):
        array = allocate(*arguments, **named)
        if array.dtype.kind in "fi":
            array.fill(poison if array.dtype.kind == "f" else -1)
        return array

    return allocate_poison


@contextmanager
def poisoned(poison=np.nan):
    """The kernels must have run before, since numba cannot compile calls of the stand-ins. They get malloc's poison."""
    make_arguments = Runner._arguments

    def with_new_lanes(runner, *arguments, **named):
        runner._equipment_for.cache_clear()  # since what an earlier call has left there could hide a fault
        return make_arguments(runner, *arguments, **named)

    with ExitStack() as stack:
        stack.enter_context(patch.object(Runner, "_arguments", with_new_lanes))
        for name in ("empty", "empty_like"):
            stack.enter_context(patch.object(np, name, _poisoning(getattr(np, name), poison)))
        for name, module in list(sys.modules.items()):
            if name.startswith("hpcepi.") and hasattr(module, "aligned_rows"):
                stack.enter_context(patch.object(module, "aligned_rows", _poisoning(aligned_rows, poison)))
        ctypes.CDLL(None).mallopt(_M_PERTURB, _ALL_BITS_SET)
        stack.callback(ctypes.CDLL(None).mallopt, _M_PERTURB, 0)
        yield
