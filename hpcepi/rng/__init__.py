"""Exact samplers and portable mathematics. Each works in a kernel and, slowly but with the same bits, in Python.

Every sampler takes a replicate's stream as its first argument.
"""

from hpcepi.rng.binomial import binomial
from hpcepi.rng.elementary import exp, expm1, log, log1p
from hpcepi.rng.gamma import gamma
from hpcepi.rng.generator import uniform
from hpcepi.rng.poisson import poisson
from hpcepi.rng.ziggurat import exponential, normal

__all__ = ["binomial", "exp", "expm1", "exponential", "gamma", "log", "log1p", "normal", "poisson", "uniform"]
