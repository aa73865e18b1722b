"""What the runs so far say of a search's aims and limits, anywhere in its ranges. Each statistic has an emulator."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcepi.methods.emulation.gaussian_process import GaussianProcess, emulate_share, logistic
from hpcepi.methods.emulation.warps import choose_warp
from hpcepi.methods.search.formulas import excess_of, name_of_statistic, work_out
from hpcepi.methods.search.space import Cube, as_inputs, distances_between
from hpcepi.methods.search.spec import Findings, Likeness, Search, Trial
from hpcepi.models.toml.parse.syntax import Node
from hpcepi.rng import algebra, bulk
from hpcepi.summaries.charts import evenly_spaced

_LATEST_TRIALS = 260  # that an emulator learns from, beside some of the earlier ones
_EARLIER_TRIALS = 100
_NEIGHBOURS = 6  # whose variances are pooled
_NUDGES_A_SPREAD = 100.0
_RUNS_OF_POOL = 20  # that the pooled variance counts for


class _StatisticEmulator:
    def __init__(self, place: int, trials: list[Trial], places: np.ndarray, likenesses: list[Likeness]) -> None:
        """`likenesses` is by round."""
        estimates = np.array([trial.estimates[place] for trial in trials])
        counts = np.array([trial.replicates for trial in trials], float)
        inputs = as_inputs(places)
        distances = distances_between(places, places)
        correlation = _correlate(trials, distances, likenesses) if counts.max() > 1 else None
        self._places = places
        self._variances = _pool(np.array([trial.variances[place] for trial in trials]), counts, distances)
        self._is_share = correlation is not None and all(trial.are_shares[place] for trial in trials)
        if self._is_share:
            self.process = emulate_share(inputs, estimates, counts, correlation)
            return
        self._warp = choose_warp(inputs, estimates, np.ones(len(trials)), offset=0.0)
        errors = self._warp.slope(estimates) * np.sqrt(self._variances / counts)
        noise = errors * errors if correlation is None else correlation * errors * errors[:, None]
        self.process = GaussianProcess(inputs, self._warp.apply(estimates), noise)

    def undo(self, latent: np.ndarray) -> np.ndarray:
        return logistic(latent) if self._is_share else self._warp.undo(latent)

    def spread_of_run(self, places: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """Return the error of its estimate there, times the root of the replicates."""
        if self._is_share:
            return np.sqrt(estimates * (1.0 - estimates))
        if not self._variances.any():
            return np.zeros(len(places))
        return np.sqrt(self._variances[distances_between(places, self._places).argmin(axis=1)])


def _correlate(trials: list[Trial], distances: np.ndarray, likenesses: list[Likeness]) -> np.ndarray:
    """The points of one round share their random numbers, and so part of their errors."""
    rounds = np.array([trial.round for trial in trials])
    heights, lengths = np.array(likenesses)[rounds - 1].T
    correlation = np.where(rounds == rounds[:, None], heights * bulk.exp(-distances / lengths), 0.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _pool(variances: np.ndarray, counts: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Few runs say little of their variance, so each point's is drawn towards that of its neighbours."""
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]
    pooled = algebra.total((variances * counts)[neighbours], axis=1) / algebra.total(counts[neighbours], axis=1)
    return ((counts - 1) * variances + _RUNS_OF_POOL * pooled) / (counts - 1 + _RUNS_OF_POOL)


class Reading(NamedTuple):
    """One formula at some places."""

    value: np.ndarray
    doubt: np.ndarray  # the sd of the emulator's error
    hope: np.ndarray  # the same downwards alone, which is less on the scale of a logarithm
    spread: np.ndarray  # the error of a check there, times the root of its replicates


class Landscape:
    """Aims are signed so that less is better, and a limit is kept where its excess is at most 0.

    `fixed` has the other parameters that formulas read. At least two of the trials must be allowed.
    """

    def __init__(self, search: Search, findings: Findings, fixed: Mapping[str, float]) -> None:
        self.cube = cube = Cube(search.ranges)
        self.aims = [aim.formula if aim.sign > 0 else Node("negative", operands=(aim.formula,)) for aim in search.aims]
        self.limits = [excess_of(limit) for limit in search.limits]
        self._fixed = fixed
        self.best_before = findings.milestones[-1].aim if findings.milestones else math.nan  # a round ago
        self.all_tried = cube.to_places(np.array([trial.values for trial in findings.trials]))
        self._are_allowed = np.array([trial.is_allowed for trial in findings.trials])
        self.trials = [trial for trial in findings.trials if trial.is_allowed]
        self.tried = self.all_tried[self._are_allowed]

        learnt = _choose_trials(self.trials)
        places = cube.to_places(np.array([trial.values for trial in learnt]))
        self._emulators = [
            _StatisticEmulator(place, learnt, places, [of_round[place] for of_round in findings.likenesses])
            for place in range(len(search.statistics))
        ]
        self._chance = None  # that a point is allowed
        if len(self.trials) < len(findings.trials):
            learnt = _choose_trials(findings.trials)
            inputs = as_inputs(cube.to_places(np.array([trial.values for trial in learnt])))
            self._chance = emulate_share(
                inputs, np.array([one.is_allowed for one in learnt], float), np.ones(len(learnt))
            )

    def _parameters(self, places: np.ndarray, *, are_rounded: bool = True) -> dict[str, np.ndarray | float]:
        return {
            **self._fixed,
            **dict(zip(self.cube.names, self.cube.to_values(places, are_rounded=are_rounded).T, strict=True)),
        }

    def read(self, formulas: list[Node], places: np.ndarray, *, are_rounded: bool = True) -> list[Reading]:
        """The errors of the statistics are carried over one at a time, and taken as independent."""
        known = self._parameters(places, are_rounded=are_rounded)
        shifted = {}  # by statistic, [shift, place]: both ways by the doubt, and then a little by the spread
        for place, emulator in enumerate(self._emulators):
            mean, variance = emulator.process.predict(as_inputs(places))
            doubt = np.sqrt(variance + emulator.process.nugget)
            known[name_of_statistic(place)] = estimates = emulator.undo(mean)
            nudged = estimates + emulator.spread_of_run(places, estimates) / _NUDGES_A_SPREAD
            shifted[name_of_statistic(place)] = np.array(
                [emulator.undo(mean - doubt), emulator.undo(mean + doubt), nudged]
            )

        readings = []
        for formula in formulas:
            value = np.broadcast_to(work_out(formula, known), (1, len(places)))[0]
            doubts = hopes = spreads = np.zeros(len(places))
            for name in sorted(formula.names().intersection(shifted)):
                first, second, nudged = work_out(formula, known | {name: shifted[name]}) - value
                doubts = doubts + np.fmax(first * first, second * second)
                hopes = hopes + np.square(np.fmin(np.fmin(first, second), 0.0))
                spreads = spreads + nudged * nudged
            readings.append(Reading(value, np.sqrt(doubts), np.sqrt(hopes), _NUDGES_A_SPREAD * np.sqrt(spreads)))
        return readings

    def draw(self, formulas: list[Node], places: np.ndarray, normals: np.ndarray) -> list[np.ndarray]:
        """Return each formula as [function, place]. `normals` is [statistic, function, number]."""
        known = self._parameters(places)
        for place, emulator in enumerate(self._emulators):
            known[name_of_statistic(place)] = emulator.undo(emulator.process.draw(as_inputs(places), normals[place]))
        return [np.broadcast_to(work_out(formula, known), (normals.shape[1], len(places))) for formula in formulas]

    def as_tried(self, formulas: list[Node]) -> list[np.ndarray]:
        """Return each formula at the allowed trials, from their own runs."""
        known = self._parameters(self.tried)
        for place, estimates in enumerate(np.array([trial.estimates for trial in self.trials]).T):
            known[name_of_statistic(place)] = estimates
        return [np.broadcast_to(work_out(formula, known), (1, len(self.tried)))[0] for formula in formulas]

    def risk_of_failing(self, places: np.ndarray) -> np.ndarray:
        return logistic(-self._chance.mean(as_inputs(places))) if self._chance else np.zeros(len(places))

    def read_map(self, formula: Node, places: np.ndarray) -> tuple[Reading, np.ndarray]:
        """Return a formula at places that are not rounded, and which of those seem to be allowed."""
        reading, *limits = self.read([formula, *self.limits], places, are_rounded=False)
        is_allowed = self.risk_of_failing(places) < 0.5
        for limit in limits:
            is_allowed &= limit.value <= 0
        return reading, is_allowed

    def is_near_failure(self, places: np.ndarray) -> np.ndarray:
        """Return whether one of the nearest trials was not allowed."""
        nearest = np.argsort(distances_between(places, self.all_tried), axis=1, kind="stable")[:, :_NEIGHBOURS]
        return np.count_nonzero(~self._are_allowed[nearest], axis=1) > 0

    def find_scales(self, formulas: list[Node]) -> list[float]:
        """Return how much each differs between the trials."""
        finite = [numbers[np.isfinite(numbers)] for numbers in self.as_tried(formulas)]
        return [(len(numbers) and math.sqrt(algebra.variance(numbers))) or 1.0 for numbers in finite]


def _choose_trials(trials: list[Trial]) -> list[Trial]:
    earlier = trials[:-_LATEST_TRIALS]
    return [earlier[place] for place in evenly_spaced(len(earlier), _EARLIER_TRIALS)] + trials[-_LATEST_TRIALS:]
