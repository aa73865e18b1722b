"""One classical Runge–Kutta step for a block of paths.

The block is one flat array with a row of LANES values for each quantity. Constant offsets let the compiler see that
rows never overlap, and so vectorise the loop over paths. Each lane does the arithmetic of a scalar loop.
"""

import numpy as np

from hpcepi.jit import inline, routine
from hpcepi.models.papers.seihrd.coefficients import Coefficients
from hpcepi.rng.cir import LANES

ROWS = 18
S, E, I, IU, HR, HD, RD, RU, D, BY_E, BY_IU, BY_H = range(0, 12 * LANES, LANES)
HOSPITALISED, PEAK, CASES_BEFORE, D_BEFORE, RD_BEFORE, TROUBLE = range(12 * LANES, ROWS * LANES, LANES)

Values = tuple[float, ...]


@inline
def _slopes(c: Coefficients, beta: float, y: Values) -> Values:
    """The derivatives of the twelve rows from S on, given the first six."""
    s, e, i, iu, hr, hd = y
    contacts = beta * s
    by_e, by_iu, by_h = contacts * (c.by_E * e), contacts * (c.by_Iu * iu), contacts * (c.by_H * (hr + hd))
    infections = (by_e + contacts * (c.by_I * i)) + (by_iu + by_h)
    onsets, unnoticed, mild, fatal = c.onset * e, c.to_Iu * i, c.to_HR * i, c.to_HD * i
    rd, ru, d = c.recovery * hr, c.recovery * iu, c.death * hd
    leaving = unnoticed + mild + fatal
    coupled = (-infections, infections - onsets, onsets - leaving, unnoticed - ru, mild - rd, fatal - d)
    return (*coupled, rd, ru, d, by_e, by_iu, by_h)


@inline
def _moved(y: Values, h: float, k: Values) -> Values:
    return y[0] + h * k[0], y[1] + h * k[1], y[2] + h * k[2], y[3] + h * k[3], y[4] + h * k[4], y[5] + h * k[5]


@routine
def step(
    block: np.ndarray,
    beta: np.ndarray,
    count: int,
    h: float,
    start: Coefficients,
    middle: Coefficients,
    end: Coefficients,
) -> None:
    sixth = h / 6.0
    for j in range(count):
        y = (block[S + j], block[E + j], block[I + j], block[IU + j], block[HR + j], block[HD + j])
        k1 = _slopes(start, beta[j], y)
        k2 = _slopes(middle, beta[j], _moved(y, 0.5 * h, k1))
        k3 = _slopes(middle, beta[j], _moved(y, 0.5 * h, k2))
        k4 = _slopes(end, beta[j], _moved(y, h, k3))
        sound = -k1[0] * h <= 2.0 * y[0]  # beyond that, the fall of S is unstable
        for row in range(12):
            value = block[row * LANES + j] + sixth * ((k1[row] + k4[row]) + 2.0 * (k2[row] + k3[row]))
            block[row * LANES + j] = value
            sound &= value >= 0.0
        block[TROUBLE + j] += 0.0 if sound else 1.0
