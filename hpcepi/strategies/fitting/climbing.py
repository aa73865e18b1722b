"""Searching for the highest likelihood from several places at once, in the way that suits the model."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hpcepi.inference.iterating import Iterate
from hpcepi.inference.simplex import Climb
from hpcepi.rng import algebra
from hpcepi.strategies.fitting.pilot import FEWEST_FOR_PATHS, Choice, choose_particles
from hpcepi.strategies.fitting.plans import FitStage, Headway, Plan, Setting, evaluate, evaluate_mean

_PASSES_A_BLOCK = 10
_SMALLEST_SWARM = 250
_SWARM_OVER_PILOT = 4
_FILTERS_A_PLACE = 12
_ERROR_OF_WINNER = 0.1
_MOST_FILTERS_FOR_WINNER = 2000
_MOST_RESTARTS = 8
_GAIN_WORTH_A_RESTART = 1e-5


class Ends(NamedTuple):
    """Where some searches have ended."""

    places: np.ndarray
    log_likelihoods: np.ndarray

    @property
    def best(self) -> np.ndarray:
        return self.places[self.log_likelihoods.argmax()]

    def joined(self, others: "Ends") -> "Ends":
        return Ends(
            np.concatenate([self.places, others.places]), np.append(self.log_likelihoods, others.log_likelihoods)
        )


class Span(NamedTuple):
    """A part of the whole fit."""

    first: float
    last: float
    note: str

    def at(self, share: float, more: str = "") -> Headway:
        return Headway(self.first + share * (self.last - self.first), self.note + more)


class Climber(ABC):
    """`widths` is [place, coordinate], and says how far the likelihood stays high. A coordinate with 0 is held."""

    choice: Choice

    @abstractmethod
    def explore(self, places: np.ndarray, units: np.ndarray, span: Span) -> Plan[Ends]:
        """Search from far away, where only the scale of the priors is known."""

    @abstractmethod
    def refine(self, places: np.ndarray, widths: np.ndarray, span: Span) -> Plan[Ends]:
        """Search from nearby."""

    @abstractmethod
    def measure(self, places: np.ndarray, headway: Headway) -> Plan[np.ndarray]:
        """Return the log-likelihoods, to a few tenths."""

    @abstractmethod
    def measure_winner(self, place: np.ndarray, headway: Headway) -> Plan[tuple[float, float]]:
        """Return a fresh log-likelihood, and its standard error."""


class BySimplex(Climber):
    choice = Choice(1, 0.0)

    def explore(self, places: np.ndarray, units: np.ndarray, span: Span) -> Plan[Ends]:
        return self.refine(places, np.tile(0.5 * units, (len(places), 1)), span)

    def refine(self, places: np.ndarray, widths: np.ndarray, span: Span) -> Plan[Ends]:
        """A simplex can collapse before the top, so the search is begun again until that gains nothing."""
        ends = Ends(places.copy(), np.full(len(places), -math.inf))
        going = np.arange(len(places))
        for restart in range(_MOST_RESTARTS):
            job = Climb(places=ends.places[going], particles=1, strides=widths[going])
            numbers = yield FitStage(job, span.at(1 - 0.5**restart))
            has_gained = numbers[:, -1] > ends.log_likelihoods[going] + _GAIN_WORTH_A_RESTART
            ends.places[going] = numbers[:, :-1]
            ends.log_likelihoods[going] = numbers[:, -1]
            going = going[has_gained]
            if not len(going):
                break
        return ends

    def measure(self, places: np.ndarray, headway: Headway) -> Plan[np.ndarray]:
        return evaluate_mean(places, 1, 1, headway)

    def measure_winner(self, place: np.ndarray, headway: Headway) -> Plan[tuple[float, float]]:
        log_likelihoods = yield from self.measure(place[None], headway)
        return log_likelihoods.item(), 0.0


class ByIteratedFiltering(Climber):
    def __init__(self, setting: Setting) -> None:
        self._effort = setting.fit.effort
        self._is_given = setting.data.particles is not None
        self.choice = Choice(setting.data.particles or FEWEST_FOR_PATHS, math.nan)

    @property
    def _swarm(self) -> int:
        """A swarm spreads over parameter values too, so it needs more particles than one filter."""
        if self._is_given:
            return max(self.choice.particles, FEWEST_FOR_PATHS)
        return max(_SWARM_OVER_PILOT * self.choice.particles, _SMALLEST_SWARM)

    def explore(self, places: np.ndarray, units: np.ndarray, span: Span) -> Plan[Ends]:
        jitter = np.tile(units, (len(places), 1))
        particles = max(self.choice.particles, FEWEST_FOR_PATHS, math.ceil(_SMALLEST_SWARM * self._effort))
        places = yield from self._iterate(places, jitter, particles, blocks=3, cooling=0.93, span=span)
        log_likelihoods = yield from self.measure(places, span.at(1.0))
        ends = Ends(places, log_likelihoods)
        if not self._is_given:
            self.choice = yield from choose_particles(ends.best, span.last)
        return ends

    def refine(self, places: np.ndarray, widths: np.ndarray, span: Span) -> Plan[Ends]:
        particles = max(math.ceil(self._swarm * self._effort), FEWEST_FOR_PATHS)
        if widths.any():
            places = yield from self._iterate(places, 2.0 * widths, particles, blocks=4, cooling=0.95, span=span)
        log_likelihoods = yield from self.measure(places, span.at(1.0))
        return Ends(places, log_likelihoods)

    def _iterate(
        self, places: np.ndarray, jitter: np.ndarray, particles: int, blocks: int, cooling: float, span: Span
    ) -> Plan[np.ndarray]:
        for block in range(blocks):
            job = Iterate(places=places, particles=particles, jitter=jitter, passes=_PASSES_A_BLOCK, cooling=cooling)
            done = f", {block * _PASSES_A_BLOCK} of {blocks * _PASSES_A_BLOCK} passes"
            places = yield FitStage(job, span.at(block / (blocks + 1), done))
            for _ in range(_PASSES_A_BLOCK):
                jitter = jitter * cooling
        return places

    def measure(self, places: np.ndarray, headway: Headway) -> Plan[np.ndarray]:
        filters = max(math.ceil(_FILTERS_A_PLACE * self._effort), 2)
        return evaluate_mean(places, self._swarm, filters, headway)

    def measure_winner(self, place: np.ndarray, headway: Headway) -> Plan[tuple[float, float]]:
        log_likelihoods = np.empty(0)
        error = math.inf
        while not error <= _ERROR_OF_WINNER and len(log_likelihoods) < _MOST_FILTERS_FOR_WINNER:
            filters = max(len(log_likelihoods), 64)
            more = yield from evaluate(place[None], self._swarm, filters, headway)
            log_likelihoods = np.append(log_likelihoods, more)
            error = float(algebra.error_of_log_mean_exp(log_likelihoods))
        return float(algebra.log_mean_exp(log_likelihoods)), error
