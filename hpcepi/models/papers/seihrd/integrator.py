"""The θ-SEIHRD equations, and one step of the classical Runge–Kutta method (Kutta, 1901) for a block of paths.

    y(t + h) = y(t) + h (k₁ + 2 k₂ + 2 k₃ + k₄) / 6

The compiler vectorises the loop over paths, as long as it has no branches. Each lane does the arithmetic of a scalar
loop, so a path's bits do not depend on its lane.
"""

from typing import NamedTuple

import numpy as np

from hpcepi.jit import inline, routine
from hpcepi.models.papers.seihrd import rows
from hpcepi.models.papers.seihrd.coefficients import Coefficients
from hpcepi.models.papers.seihrd.rows import Slopes
from hpcepi.rng.cir import LANES


class _Sources(NamedTuple):
    """The compartments that people can leave. No slope depends on any other."""

    S: float
    E: float
    I: float
    Iu: float
    HR: float
    HD: float


@routine
def runge_kutta_step(
    block: np.ndarray,
    contact_rates: np.ndarray,
    count: int,
    step_length: float,
    start: Coefficients,
    middle: Coefficients,
    end: Coefficients,
) -> None:
    """Move the first `count` paths on by one step, given the coefficients at its start, middle and end.

    If the step is too coarse for a path, that is counted in the path's row UNSOUND_STEPS.
    """
    half = 0.5 * step_length
    sixth = step_length / 6.0
    for lane in range(count):
        contact_rate = contact_rates[lane]
        now = _Sources(
            S=block[rows.S + lane],
            E=block[rows.E + lane],
            I=block[rows.I + lane],
            Iu=block[rows.IU + lane],
            HR=block[rows.HR + lane],
            HD=block[rows.HD + lane],
        )
        k1 = _slopes(start, contact_rate, now)
        k2 = _slopes(middle, contact_rate, _moved(now, half, k1))
        k3 = _slopes(middle, contact_rate, _moved(now, half, k2))
        k4 = _slopes(end, contact_rate, _moved(now, step_length, k3))

        is_sound = -k1.S * step_length <= 2.0 * now.S  # beyond that, the fall of S is unstable
        for row in range(rows.SOLVED_COUNT):
            at_ends = k1[row] + k4[row]
            in_middle = k2[row] + k3[row]
            place = row * LANES + lane
            value = block[place] + sixth * (at_ends + 2.0 * in_middle)
            block[place] = value
            is_sound &= value >= 0.0
        block[rows.UNSOUND_STEPS + lane] += 0.0 if is_sound else 1.0


@inline
def _slopes(coefficients: Coefficients, contact_rate: float, people: _Sources) -> Slopes:
    contacts = contact_rate * people.S
    by_E = contacts * (coefficients.by_E * people.E)
    by_I = contacts * (coefficients.by_I * people.I)
    by_Iu = contacts * (coefficients.by_Iu * people.Iu)
    by_H = contacts * (coefficients.by_H * (people.HR + people.HD))

    S_to_E = (by_E + by_I) + (by_Iu + by_H)
    E_to_I = coefficients.onset * people.E
    I_to_Iu = coefficients.to_Iu * people.I
    I_to_HR = coefficients.to_HR * people.I
    I_to_HD = coefficients.to_HD * people.I
    Iu_to_Ru = coefficients.recovery * people.Iu
    HR_to_Rd = coefficients.recovery * people.HR
    HD_to_D = coefficients.death * people.HD
    return Slopes(
        S=-S_to_E,
        E=S_to_E - E_to_I,
        I=E_to_I - (I_to_Iu + I_to_HR + I_to_HD),
        Iu=I_to_Iu - Iu_to_Ru,
        HR=I_to_HR - HR_to_Rd,
        HD=I_to_HD - HD_to_D,
        Rd=HR_to_Rd,
        Ru=Iu_to_Ru,
        D=HD_to_D,
        by_exposed=by_E,
        by_undetected=by_Iu,
        by_hospitalised=by_H,
    )


@inline
def _moved(people: _Sources, days: float, slopes: Slopes) -> _Sources:
    return _Sources(
        S=people.S + days * slopes.S,
        E=people.E + days * slopes.E,
        I=people.I + days * slopes.I,
        Iu=people.Iu + days * slopes.Iu,
        HR=people.HR + days * slopes.HR,
        HD=people.HD + days * slopes.HD,
    )
