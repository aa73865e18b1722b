"""How many numbers a pack holds on this CPU. No result depends on it."""

import os
from contextlib import suppress

import numba
from llvmlite import binding

_WIDTHS = {"4": 4, "8": 8}


def _features_compiled_for() -> str:
    if numba.config.CPU_FEATURES is not None:  # the user has told numba which to use
        return numba.config.CPU_FEATURES
    with suppress(RuntimeError):  # LLVM cannot tell on every system
        return binding.get_host_cpu_features().flatten()
    return ""


def _choose_width() -> int:
    """A pack fills one register of AVX-512 or of AVX2. With HPCEPI_PACK_WIDTH, any CPU can test either kind."""
    usual = 8 if "+avx512f" in _features_compiled_for() else 4
    return _WIDTHS.get(os.environ.get("HPCEPI_PACK_WIDTH", ""), usual)


WIDTH = _choose_width()

# AVX-512 has registers of single bits for truth values. Other CPUs keep each in a whole word of equal bits.
HAS_BIT_MASKS = WIDTH == 8

# A block is a pack that takes several registers. It suits loops that do so little that looping would cost the most.
BLOCK = 16
PACKS_A_BLOCK = BLOCK // WIDTH
