"""The simplex search of Nelder and Mead, for a deterministic model. It needs no slopes, and steps back from errors.

Its factors are those that Gao and Han (2012) give for many dimensions. All of a step's candidates are run at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcepi.inference.jobs import Errors, Job, Output
from hpcepi.inference.likelihood import Likelihood
from hpcepi.inference.space import Space
from hpcepi.rng import algebra

_LEVEL_WITHIN = 1e-8  # of the log-likelihood; the search then ends
_STEPS_A_COORDINATE = 150
_REFLECTED, _EXPANDED, _OUTSIDE, _INSIDE = range(4)


@dataclass(frozen=True, kw_only=True)
class Climb(Job):
    """A search from each place. Its numbers are the best place, and then the log-likelihood there."""

    strides: np.ndarray  # [slot, coordinate]; the edges of the first simplex. All slots hold as many at 0.

    by_slot = ("places", "strides")  # type: ignore[assignment]

    @property
    def runs_a_slot(self) -> int:
        return 4

    def run(self, likelihood: Likelihood, space: Space, streams: np.ndarray) -> Output:
        errors = Errors()

        def heights_at(places: np.ndarray, slots: np.ndarray, turn: int) -> np.ndarray:
            """`places` is [slot, candidate, coordinate]."""
            owners = np.repeat(slots, places.shape[1])
            estimates = likelihood.estimate(space.to_values(places.reshape(len(owners), -1)), 1, streams[owners])
            errors.note(estimates, self.slots[owners], turn)
            return estimates.log_likelihoods.reshape(places.shape[:2])

        corners = self._first_corners()
        heights = heights_at(corners, np.arange(len(self)), turn=0)
        size = corners.shape[1] - 1
        dimensions = max(size, 2)
        contraction = 0.75 - 0.5 / dimensions
        reach = np.array([1.0, 1.0 + 2.0 / dimensions, contraction, -contraction])
        for step in range(1, size * _STEPS_A_COORDINATE + 1):
            order = np.argsort(-heights, axis=1, kind="stable")
            heights = np.take_along_axis(heights, order, axis=1)
            corners = np.take_along_axis(corners, order[:, :, None], axis=1)
            going = np.flatnonzero((heights[:, -1] < heights[:, 0] - _LEVEL_WITHIN) & (heights[:, 0] > -math.inf))
            if not len(going):
                break
            centres = algebra.mean(corners[going, :-1], axis=1)[:, None]
            candidates = centres + reach[:, None] * (centres - corners[going, -1:])
            found = heights_at(candidates, going, 2 * step)
            choices = _choose(found, heights[going])
            has_moved = np.flatnonzero(choices >= 0)
            corners[going[has_moved], -1] = candidates[has_moved, choices[has_moved]]
            heights[going[has_moved], -1] = found[has_moved, choices[has_moved]]

            stuck = going[choices < 0]
            if len(stuck):
                best = corners[stuck, :1]
                corners[stuck, 1:] = best + (1.0 - 1.0 / dimensions) * (corners[stuck, 1:] - best)
                heights[stuck, 1:] = heights_at(corners[stuck, 1:], stuck, 2 * step + 1)

        best = corners[np.arange(len(self)), heights.argmax(axis=1)]
        return Output(np.column_stack([np.where(self.strides == 0, self.places, best), heights.max(axis=1)]), errors)

    def _first_corners(self) -> np.ndarray:
        edges = np.array([np.diag(strides)[strides != 0] for strides in self.strides])
        return np.concatenate([self.places[:, None], self.places[:, None] + edges], axis=1)


def _choose(found: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Return the candidate that replaces each worst corner, or -1 if the simplex must shrink."""
    reflected, expanded, outside, inside = found.T
    best = heights[:, 0]
    next_to_worst = heights[:, -2]
    worst = heights[:, -1]
    rules = {
        _EXPANDED: (reflected > best) & (expanded > reflected),
        _REFLECTED: reflected > next_to_worst,
        _OUTSIDE: (reflected > worst) & (outside >= reflected),
        _INSIDE: (reflected <= worst) & (inside > worst),
    }
    return np.select(list(rules.values()), list(rules), default=-1)
