"""Choosing how many particles a filter needs, so that its log-likelihood has a standard deviation of about 1."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.inference.spec import MOST_PARTICLES
from hpcepi.rng import algebra
from hpcepi.strategies.fitting.plans import Headway, Plan, evaluate

FEWEST_FOR_PATHS = 100  # fewer would distort a forecast

_FILTERS = 32
_FEWEST_PARTICLES = 32
_MOST_GROWTH = 8
_NEAR_ENOUGH = 1.5  # from such a variance on down, it is in inverse proportion to the particles
_ROUNDED_TO = 8
_MORE_FOR_DRAWS = 8


class Choice(NamedTuple):
    particles: int
    deviation: float  # that they are expected to give; infinite if filters still die

    def for_paths(self, *, of_many_draws: bool) -> "Choice":
        """What replicates use. Draws in the tails need more particles than the values that the pilot has tried."""
        wanted = min(self.particles * (_MORE_FOR_DRAWS if of_many_draws else 1), MOST_PARTICLES)
        particles = max(wanted, self.particles, FEWEST_FOR_PATHS)
        return Choice(particles, self.deviation * math.sqrt(self.particles / particles))


def choose_particles(place: np.ndarray, share_done: float = 0.0) -> Plan[Choice]:
    particles = FEWEST_FOR_PATHS
    while True:
        headway = Headway(share_done, f"choosing the number of particles, trying {particles:,}")
        log_likelihoods = yield from evaluate(place[None], particles, _FILTERS, headway)
        variance = math.inf
        if np.isfinite(log_likelihoods).all():
            variance = algebra.variance(log_likelihoods).item()
        if variance <= _NEAR_ENOUGH:
            enough = _allowed(particles * variance)
            return Choice(enough, math.sqrt(variance * particles / enough))
        if particles == MOST_PARTICLES:
            return Choice(particles, math.sqrt(variance))
        particles = _allowed(particles * min(variance, _MOST_GROWTH))


def _allowed(particles: float) -> int:
    rounded = math.ceil(particles / _ROUNDED_TO) * _ROUNDED_TO
    return min(max(rounded, _FEWEST_PARTICLES), MOST_PARTICLES)
