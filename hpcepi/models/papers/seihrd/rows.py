"""The layout of a block, which holds the state of up to LANES paths.

A block is one flat array with a row of LANES values for each quantity, so that `block[rows.E + lane]` is E of one path.
Constant offsets let the compiler see that rows never overlap, and so vectorise the loop over paths.
"""

from typing import NamedTuple

from hpcepi.rng.cir import LANES


class Slopes(NamedTuple):
    """The derivative of each quantity that the equations solve for. Those are a block's first rows, in this order."""

    S: float
    E: float
    I: float
    Iu: float
    HR: float
    HD: float
    Rd: float
    Ru: float
    D: float
    by_exposed: float
    by_undetected: float
    by_hospitalised: float


_NAMES = (
    *Slopes._fields,
    "hospitalised",
    "peak_hospitalised",
    "cases_yesterday",
    "D_yesterday",
    "Rd_yesterday",
    "unsound_steps",
)
SOLVED_COUNT = len(Slopes._fields)
COUNT = len(_NAMES)


def _start_of(name: str) -> int:
    return _NAMES.index(name) * LANES


S = _start_of("S")
E = _start_of("E")
I = _start_of("I")
IU = _start_of("Iu")
HR = _start_of("HR")
HD = _start_of("HD")
RD = _start_of("Rd")
RU = _start_of("Ru")
D = _start_of("D")
BY_EXPOSED = _start_of("by_exposed")
BY_UNDETECTED = _start_of("by_undetected")
BY_HOSPITALISED = _start_of("by_hospitalised")
HOSPITALISED = _start_of("hospitalised")
PEAK_HOSPITALISED = _start_of("peak_hospitalised")
CASES_YESTERDAY = _start_of("cases_yesterday")
D_YESTERDAY = _start_of("D_yesterday")
RD_YESTERDAY = _start_of("Rd_yesterday")
UNSOUND_STEPS = _start_of("unsound_steps")
