"""What a worker learns from the runs so far: the next wave with its predictions or, at the end, the posterior."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from hpcepi.design.stages import follow_here
from hpcepi.inference.likelihood import ParticleChoice
from hpcepi.methods.calibration.emulator import Coordinates, EmulatedLikelihood, Emulator, Measurements
from hpcepi.methods.calibration.runner import CalibrationRunner
from hpcepi.methods.calibration.warnings import Diagnosis
from hpcepi.methods.emulation.warps import Warp
from hpcepi.methods.fitting.context import FitContext
from hpcepi.methods.fitting.method import NoFit
from hpcepi.methods.fitting.outcome import FitOutcome, RunLog
from hpcepi.methods.smc.summary import summarise_posterior
from hpcepi.methods.smc.tempering import full_run, pilot_run, temper
from hpcepi.rng import algebra, bulk

_TEMPERATURE_OF_WAVES = 0.5  # so that they reach well into the tails
_POPULATIONS_OF_WAVES = 2
_LEAST_MEMBERS = 256
_MOST_MEMBERS = 1024
_DRAWS_DIAGNOSED = 1000


class Material(Struct, frozen=True):
    runs: RunLog
    stream: list[int]
    wanted: int  # the runs of the next wave, or 0 for the posterior


class Prophecy(Struct, frozen=True):
    """The next wave, and what the emulator expects of it."""

    values: list[list[float]] = []
    warps: list[Warp] = []  # of each output
    means: list[list[float]] = []  # [run, output], on those scales
    deviations: list[list[float]] = []
    thresholds: list[list[float]] = []  # the lowest and the highest number of each output that it speaks of
    posterior: list[list[float]] = []  # so far: the mean, the sd and the error of the mean of each unknown
    failure: str = ""


class Verdict(Struct, frozen=True):
    outcome: FitOutcome
    diagnosis: Diagnosis | None = None


class _Learnt(NamedTuple):
    context: FitContext
    coordinates: Coordinates
    emulator: Emulator


def _learn(runner: CalibrationRunner, material: Material) -> _Learnt:
    system = replace(runner.system, is_deterministic=True)  # as the emulator is
    context = FitContext(runner.fit, system, np.array([material.stream]), can_refuse=True)
    coordinates = Coordinates(context.space, runner.fit.hyperparameters, context.space.to_values(context.prior_sample))
    runs = material.runs
    measured = Measurements(np.array(runs.measured), np.array(runs.errors))
    is_latest = np.array(runs.waves) == runs.waves[-1]
    emulator = Emulator(coordinates.of(np.array(runs.values)), runs.of_targets(), measured, is_latest)
    return _Learnt(context, coordinates, emulator)


def choose_wave(runner: CalibrationRunner, material: Material) -> Prophecy:
    context, coordinates, emulator = _learn(runner, material)
    members = min(max(2 * math.ceil(material.wanted / 2), _LEAST_MEMBERS), _MOST_MEMBERS)
    run = pilot_run(context, 1)
    run = run._replace(populations=_POPULATIONS_OF_WAVES, members=members, at_the_end=full_run(context, 1).on_the_way)
    target = EmulatedLikelihood(emulator, coordinates, _TEMPERATURE_OF_WAVES)
    try:
        populations = follow_here(temper(context, run), target, context.make_streams)
    except NoFit as reason:
        return Prophecy(failure=str(reason))

    draws = context.space.to_values(np.concatenate([population.thetas for population in populations]))
    order = np.argsort(bulk.uniforms(context.stream, len(draws))[0], kind="stable")
    values = draws[order[np.arange(material.wanted) % len(order)]]
    moments = emulator.moments(coordinates.of(values))
    rounding = [output.variance if output.is_whole else 0.0 for output in emulator.outputs]
    inputs = coordinates.of(draws)
    log_weights = emulator.log_likelihood(inputs, 1.0) - emulator.log_likelihood(inputs, _TEMPERATURE_OF_WAVES)
    return Prophecy(
        values=values.tolist(),
        warps=[output.warp for output in emulator.outputs],
        means=moments.means.tolist(),
        deviations=np.sqrt(moments.noise + moments.doubts + rounding).tolist(),
        thresholds=np.array(emulator.thresholds).tolist(),
        posterior=_summarise(draws, log_weights).tolist(),
    )


def _summarise(draws: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    weights = bulk.exp(log_weights - log_weights.max())
    weights /= algebra.total(weights)
    means = algebra.total(weights[:, None] * draws)
    deviations = np.sqrt(algebra.total(weights[:, None] * np.square(draws - means)))
    return np.array([means, deviations, deviations * np.sqrt(2.0 * algebra.total(weights * weights))])


def draw_posterior(runner: CalibrationRunner, material: Material) -> Verdict:
    context, coordinates, emulator = _learn(runner, material)
    target = EmulatedLikelihood(emulator, coordinates, 1.0)
    try:
        populations = follow_here(temper(context, full_run(context, 1)), target, context.make_streams)
    except NoFit as reason:
        return Verdict(FitOutcome(failure=str(reason)))
    outcome = summarise_posterior(context, populations, ParticleChoice(1, math.nan))
    inputs = coordinates.of(np.array(outcome.draws[:_DRAWS_DIAGNOSED]))
    return Verdict(structs.replace(outcome, tempering=[]), _diagnose(emulator, inputs))


def _diagnose(emulator: Emulator, inputs: np.ndarray) -> Diagnosis:
    moments = emulator.moments(inputs)
    misses, covariances = emulator.compare(moments)
    chi_squared = algebra.total(np.square(algebra.solve_lower(algebra.cholesky(covariances), misses)), axis=1)
    of_runs = np.array([(one.warped - one.value) / math.sqrt(one.variance + one.noise) for one in emulator.outputs])
    nearest = int(algebra.total(of_runs * of_runs).argmin())
    variances = np.diagonal(covariances, axis1=1, axis2=2)

    deviations = emulator.deviations / np.sqrt(algebra.mean(np.square(emulator.deviations)) + 1e-200)
    squares = deviations * deviations
    skewness = algebra.mean(squares * deviations)
    return Diagnosis(
        chi_squared=float(chi_squared.min()),
        pulls=of_runs[:, nearest].tolist(),
        nearest=[float(one.warp.undo(one.warped[nearest])) for one in emulator.outputs],
        shares_of_doubt=algebra.mean(moments.doubts / variances).tolist(),
        shares_of_noise=algebra.mean(moments.noise / variances).tolist(),
        unimodality=(algebra.mean(squares * squares) - skewness * skewness - 1.0).tolist(),
        hits=emulator.hits,
        runs_near=len(deviations),
    )
