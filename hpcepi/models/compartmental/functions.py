"""All that generated code can call, under the names that it uses."""

import math

import numpy as np

from hpcepi.jit import inline, routine
from hpcepi.models.recording import record
from hpcepi.rng.binomial import binomial, binomial_hazard
from hpcepi.rng.cir import Transition, cir
from hpcepi.rng.elementary import exp, expm1, log, log1p
from hpcepi.rng.generator import uniform
from hpcepi.rng.poisson import poisson
from hpcepi.rng.ziggurat import exponential


@routine
def power(base: float, exponent: float) -> float:
    if exponent != np.floor(exponent) or abs(exponent) > 1024.0:
        return 1.0 if base == 1.0 else exp(exponent * log(base))
    result, bits = 1.0, int(abs(exponent))
    while bits:
        result *= base if bits & 1 else 1.0
        base, bits = base * base, bits >> 1
    return result if exponent >= 0.0 else 1.0 / result


@inline
def tanh(x: float) -> float:
    shrunk = expm1(-2.0 * abs(x))
    return math.copysign(shrunk / (2.0 + shrunk), x)


@routine
def _snapped(logarithm: float, base: float, x: float) -> float:
    """So that log10(1000) is 3, not a hair below."""
    return np.rint(logarithm) if power(base, np.rint(logarithm)) == x else logarithm


@inline
def log2(x: float) -> float:
    return _snapped(log(x) * 1.4426950408889634, 2.0, x)


@inline
def log10(x: float) -> float:
    return _snapped(log(x) * 0.4342944819032518, 10.0, x)


@inline
def larger(a: float, b: float) -> float:
    """Unlike `max`, it keeps a NaN, so that a broken rate is noticed."""
    return a if (a > b) | (a != a) else b


@inline
def smaller(a: float, b: float) -> float:
    return a if (a < b) | (a != a) else b


@inline
def noisy(stream: np.ndarray, x: float, law: np.ndarray) -> float:
    return cir(stream, x, Transition(law[0], law[1], law[2], law[3]))


@inline
def as_many_as_fit(stream: np.ndarray, most: float, expected: float) -> float:
    """Events of a flow that takes several people at once."""
    return float(binomial_hazard(stream, int(most), expected / most)) if most > 0.0 else 0.0


NAMESPACE = {
    **{function.__name__: function for function in (exp, expm1, log, log1p, log2, log10, tanh, larger, smaller)},
    **{function.__name__: function for function in (uniform, exponential, binomial, binomial_hazard, poisson)},
    **{
        function.__name__: function
        for function in (noisy, as_many_as_fit, record, math.sqrt, math.sin, math.cos, math.tan)
    },
    "pow": power,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
    "nan": math.nan,
    "inf": math.inf,
}
