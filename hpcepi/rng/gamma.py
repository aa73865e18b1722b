"""Gamma draws by Marsaglia and Tsang's method (2000)."""

import math

from hpcepi.jit import inline, routine
from hpcepi.rng.elementary import exp, log, log1p
from hpcepi.rng.generator import Stream, next_word, to_uniform, uniform
from hpcepi.rng.ziggurat import normal_from


@routine
def gamma(stream: Stream, shape: float) -> float:
    """Gamma with scale 1."""
    if shape == 0.0:
        return 0.0
    if not 0.0 < shape < math.inf:
        raise ValueError("a gamma draw needs a finite shape of 0 or more")
    first = next_word(stream)
    return gamma_from(first, next_word(stream), stream, float(shape))


@inline
def gamma_constants(shape: float) -> tuple[float, float]:
    """The method's d and c, for a shape of 1 or more."""
    d = shape - 1 / 3
    return d, 1.0 / math.sqrt(9.0 * d)


@inline
def propose_gamma(y: float, u: float, d: float) -> tuple[float, bool]:
    """The candidate d (1 + y)³, and whether it is accepted outright. Free of branches.

    The log of the chance to accept is at least -¾ d y⁴ / min(1, 1 + y). That is far tighter than the paper's.
    """
    base = 1.0 + y
    square = y * y
    return d * base * base * base, (1.0 - u) * (base if base < 1.0 else 1.0) > 0.75 * d * square * square


@routine
def gamma_from(first: int, second: int, stream: Stream, shape: float) -> float:
    """The gamma draw that begins with these two words."""
    d, c = gamma_constants(shape + 1.0 if shape < 1.0 else shape)
    while True:
        y = c * normal_from(first, stream)
        u = to_uniform(second)
        candidate, accepted = propose_gamma(y, u, d)
        if accepted or (y > -1.0 and log(u) < d * (3.0 * (log1p(y) - y) + y * y * (1.5 - y))):
            return candidate * exp(log(uniform(stream)) / shape) if shape < 1.0 else candidate
        first = next_word(stream)
        second = next_word(stream)
