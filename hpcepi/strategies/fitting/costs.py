"""Roughly how much work a fit will be. The plans adapt as they go, so it can be off by a factor of three."""

from hpcepi.data.spec import Data
from hpcepi.inference.spec import MAXIMUM, Fit
from hpcepi.strategies.fitting.maximum import STARTS
from hpcepi.strategies.fitting.posterior import POPULATIONS, count_members

_MOVES_A_PARAMETER = 12  # of a member, over all temperatures
_FILTERS_A_START = 300  # passes of a swarm count by their particles
_FILTERS_A_PROFILE = 6000
_RUNS_A_SIMPLEX = 3000  # for each parameter; few run side by side, so each counts several times
_SIMPLEXES_A_PROFILE = 30


def count_runs_of_fit(fit: Fit, data: Data, *, is_deterministic: bool) -> float:
    """How many times a particle goes through all the data, at one point."""
    particles = 1 if is_deterministic else data.particles or 1
    size = len(fit.priors)
    if fit.method != MAXIMUM:
        members = POPULATIONS * count_members(fit, is_deterministic=is_deterministic)
        return members * _MOVES_A_PARAMETER * size * particles
    if is_deterministic:
        return (STARTS + _SIMPLEXES_A_PROFILE * len(fit.profile)) * _RUNS_A_SIMPLEX * size
    return (2 * STARTS * _FILTERS_A_START + _FILTERS_A_PROFILE * len(fit.profile)) * particles * fit.effort
