"""Where a Metropolis move proposes to go, learnt from other members of the population.

A step of a random walk works anywhere, but slowly. A jump to a draw from the whole population's outline can be right at
once. A jump to a draw from one of many small neighbourhoods follows a curved ridge, and crosses between modes.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.rng import algebra, bulk

WALK, WIDE_JUMP, LOCAL_JUMP = range(3)
KINDS = 3

_FREEDOM = 8  # the degrees of freedom of a jump's t-distribution, whose long tails keep it from missing any part
_NEIGHBOURHOODS = 24
_NEIGHBOURS_A_COORDINATE = 4
_SHARE_OF_NEIGHBOURS = 1 / 6
_LOCAL_WIDENING = 1.6  # of the variance, since a neighbourhood is cut off at its edge
_BEST_WALK = 2.38  # over the root of the dimensions (Roberts, Gelman and Gilks, 1997)


class Mixture(NamedTuple):
    """Of t-distributions with equal weights."""

    centres: np.ndarray  # [part, coordinate]
    roots: np.ndarray  # [part, coordinate, coordinate]; the Cholesky factors of their scales

    def log_density(self, places: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        standard = algebra.solve_lower(self.roots, places[:, None] - self.centres)
        distances = algebra.total(standard * standard, axis=-1)
        log_volumes = algebra.total(bulk.log(np.diagonal(self.roots, axis1=1, axis2=2)), axis=1)
        of_parts = -0.5 * (_FREEDOM + places.shape[1]) * bulk.log1p(distances / _FREEDOM) - log_volumes
        return algebra.log_mean_exp(of_parts, axis=1)


class Chance(NamedTuple):
    """The random numbers of one proposal for each of some slots."""

    kinds: np.ndarray  # uniform draws, as are the parts
    parts: np.ndarray
    normals: np.ndarray  # [slot, coordinate]
    stretches: np.ndarray  # which turn normal draws into those of the t-distribution

    @classmethod
    def draw(cls, streams: np.ndarray, size: int) -> "Chance":
        kinds, parts = bulk.uniforms(streams, 2).T
        chi_squares = 2.0 * bulk.gammas(streams, np.full((len(streams), 1), _FREEDOM / 2))
        return cls(kinds, parts, bulk.normals(streams, size), np.sqrt(_FREEDOM / chi_squares))

    def of(self, slots: np.ndarray) -> "Chance":
        return Chance(*(numbers[slots] for numbers in self))


class Proposal(NamedTuple):
    shares: np.ndarray  # of each kind of move
    wide: Mixture
    local: Mixture

    @classmethod
    def learnt_from(cls, places: np.ndarray, shares: np.ndarray) -> "Proposal":
        count, size = places.shape
        centre = algebra.mean(places)
        spread = algebra.covariance(places)
        root = algebra.cholesky(spread)
        standard = algebra.solve_lower(root, places - centre)
        hubs = standard[np.arange(_NEIGHBOURHOODS) * count // _NEIGHBOURHOODS]
        distances = algebra.total(np.square(standard[:, None] - hubs), axis=-1)
        nearest = max(int(count * _SHARE_OF_NEIGHBOURS), _NEIGHBOURS_A_COORDINATE * size)
        neighbours = places[np.argsort(distances, axis=0, kind="stable")[:nearest]]
        local_spreads = _LOCAL_WIDENING * algebra.covariance(neighbours) + 1e-6 * spread  # twins have no spread

        # The whole outline is one of the parts, so that a place far from all neighbourhoods can still be left.
        centres = np.concatenate([centre[None], algebra.mean(neighbours)])
        roots = np.concatenate([root[None], algebra.cholesky(local_spreads)])
        return cls(shares, Mixture(centres[:1], roots[:1]), Mixture(centres, roots))

    def propose(self, places: np.ndarray, chance: Chance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the new places, the kinds of move, and the log of how much likelier the way back is."""
        kinds = np.searchsorted(np.add.accumulate(self.shares)[:-1], chance.kinds)
        parts = (chance.parts * len(self.local.centres)).astype(int)
        parts[kinds == WIDE_JUMP] = 0
        steps = algebra.times(self.local.roots[parts], chance.normals)
        proposed = places + steps * (_BEST_WALK / math.sqrt(places.shape[1]))
        log_ratios = np.zeros(len(places))
        for kind, mixture in ((WIDE_JUMP, self.wide), (LOCAL_JUMP, self.local)):
            jumps = np.flatnonzero(kinds == kind)
            proposed[jumps] = self.local.centres[parts[jumps]] + steps[jumps] * chance.stretches[jumps]
            here, there = np.split(mixture.log_density(np.concatenate([places[jumps], proposed[jumps]])), 2)
            log_ratios[jumps] = here - there
        return proposed, kinds, log_ratios
