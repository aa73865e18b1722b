"""Gamma draws by Marsaglia and Tsang's method (2000).

In the paper's symbols, a candidate is d (1 + y)³, where y is c times a normal draw. A uniform draw u decides on it.
"""

import math

from hpcepi.jit import inline, routine
from hpcepi.rng.elementary import exp, log, log1p
from hpcepi.rng.generator import Stream, next_word, to_uniform, uniform
from hpcepi.rng.ziggurat import normal_from


@routine
def gamma(stream: Stream, shape: float) -> float:
    """Draw from the gamma distribution with scale 1. It raises ValueError unless the shape is finite and 0 or more."""
    if shape == 0.0:
        return 0.0
    if not 0.0 < shape < math.inf:
        raise ValueError("a gamma draw needs a finite shape of 0 or more")
    normal_word = next_word(stream)
    uniform_word = next_word(stream)
    return gamma_from(normal_word, uniform_word, stream, float(shape))


@inline
def gamma_constants(shape: float) -> tuple[float, float]:
    """Return the method's d and c, for a shape of 1 or more."""
    d = shape - 1 / 3
    c = 1.0 / math.sqrt(9.0 * d)
    return d, c


@inline
def propose_gamma(y: float, u: float, d: float) -> tuple[float, bool]:
    """Return the candidate, and whether it is accepted outright. It has no branches, so it can run in vector lanes.

    The log of the chance to accept is at least -¾ d y⁴ / min(1, 1 + y). That bound is far tighter than the paper's.
    """
    base = 1.0 + y
    square = y * y
    candidate = d * base * base * base
    capped_base = base if base < 1.0 else 1.0
    bound = 0.75 * d * square * square
    accepted = (1.0 - u) * capped_base > bound
    return candidate, accepted


@routine
def gamma_from(normal_word: int, uniform_word: int, stream: Stream, shape: float) -> float:
    """Finish the gamma draw that begins with these two words. Any further words come from the stream."""
    # The method needs a shape of 1 or more. A smaller one is raised by 1, and the draw is shrunk to make up for that.
    is_raised = shape < 1.0
    d, c = gamma_constants(shape + 1.0 if is_raised else shape)
    while True:
        y = c * normal_from(normal_word, stream)
        u = to_uniform(uniform_word)
        candidate, accepted = propose_gamma(y, u, d)
        if not accepted and y > -1.0:
            from_logarithm = 3.0 * (log1p(y) - y)
            from_polynomial = y * y * (1.5 - y)
            accepted = log(u) < d * (from_logarithm + from_polynomial)
        if accepted:
            break
        normal_word = next_word(stream)
        uniform_word = next_word(stream)
    if is_raised:
        return candidate * exp(log(uniform(stream)) / shape)
    return candidate
