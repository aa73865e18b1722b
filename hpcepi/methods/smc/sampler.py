"""Adaptive tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), on an estimated likelihood (Duan and
Fulop, 2015; Botha, Kohn, South and Drovandi, 2023).

A population of parameter particles, its members, goes through p(θ) L(θ)^β as the temperature β rises from 0 to 1. Each
tempering step weighs them by L^Δβ, resamples them, and moves them. Independent populations give the errors.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.design.stages import Plan, PlanProgress
from hpcepi.inference.diagnostics import FEWEST_FOR_PATHS
from hpcepi.inference.likelihood import ParticleChoice, choose_particles
from hpcepi.inference.space import ParameterSpace
from hpcepi.methods.fitting.context import FitContext, Phase
from hpcepi.methods.fitting.method import Fit, NoFit
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.interface import Cost, Trial
from hpcepi.methods.smc.moves import MetropolisMoves, Moved
from hpcepi.methods.smc.population import Aim, Population
from hpcepi.methods.smc.summary import summarise_posterior
from hpcepi.rng import algebra, bulk
from hpcepi.rng.generator import STATE_WORDS

POPULATIONS = 6

_FEWEST_MEMBERS = 160
_MEMBERS_A_PARAMETER = 32
_MOST_DRAWS_A_MEMBER = 100  # from the priors, to find one whose filter lives
_MOST_TEMPERATURES = 200
_PARTICLES_OF_PILOT = (FEWEST_FOR_PATHS, 16 * FEWEST_FOR_PATHS)  # the second if all filters die with the first
_SHARE_OF_PILOT = 0.1  # of the work
_CANDIDATES = 8
_FILTERS_A_CANDIDATE = 4
_MOVES_OVER_UNMOVED = 1.3  # since members must also forget where they were
_LAST_TEMPERATURE_COUNTS = 2  # as so many more
_SECONDS_A_TEMPERATURE = 0.06  # that the plan itself takes to resample and to learn its proposals


class _SmcRun(NamedTuple):
    """Some populations that go side by side."""

    populations: int
    members: int
    particles: int
    on_the_way: Aim
    at_the_end: Aim
    phase: Phase


def count_members(fit: Fit, *, is_deterministic: bool) -> int:
    """Of each population. The number is even. Without particles they are cheap, so there are twice as many."""
    usual = max(_FEWEST_MEMBERS, _MEMBERS_A_PARAMETER * len(fit.priors)) * (2 if is_deterministic else 1)
    fewest = 16 + 8 * len(fit.priors)
    return 2 * math.ceil(max(usual * fit.effort, fewest) / 2)


def plan_posterior(context: FitContext) -> Plan[FitOutcome]:
    """The number of particles must not change on the way. So a pilot run first finds where to choose it."""
    choice = context.given_particles
    if not choice.particles:
        _, choice = yield from _run_pilot(context, choice)
    size = len(context.names)
    run = _SmcRun(
        populations=POPULATIONS,
        members=count_members(context.fit, is_deterministic=context.is_deterministic),
        particles=choice.particles,
        on_the_way=Aim(unmoved=0.2, correlation=0.4, most_moves=20 + 10 * size),
        at_the_end=Aim(unmoved=0.03, correlation=0.15, most_moves=60 + 30 * size),
        phase=Phase(_SHARE_OF_PILOT, 1.0, ""),
    )
    populations = yield from _temper(context, run)
    return summarise_posterior(context, populations, choice)


def _run_pilot(context: FitContext, given: ParticleChoice) -> Plan[tuple[Population, ParticleChoice]]:
    """Temper one small population roughly. Unless the particles are given, choose them at its best theta."""
    size = len(context.names)
    aim = Aim(unmoved=0.5, correlation=0.8, most_moves=6 + 2 * size)
    tries = [given.particles] if given.particles else _PARTICLES_OF_PILOT
    for particles in tries:
        run = _SmcRun(1, max(64, 16 * size), particles, aim, aim, Phase(0.0, _SHARE_OF_PILOT, "pilot run: "))
        try:
            (pilot,) = yield from _temper(context, run)
            break
        except NoFit:
            if particles == tries[-1]:
                raise
    if given.particles:
        return pilot, given
    _, distinct = np.unique(-pilot.log_likelihoods, return_index=True)
    candidates = pilot.thetas[distinct[:_CANDIDATES]]
    progress = run.phase.at(1.0, "trying the best values again")
    log_likelihoods = yield from context.evaluate_mean(candidates, particles, _FILTERS_A_CANDIDATE, progress)
    choice = yield from choose_particles(candidates[log_likelihoods.argmax()], context.space, _SHARE_OF_PILOT)
    return pilot, choice


def _temper(context: FitContext, run: _SmcRun) -> Plan[list[Population]]:
    populations = yield from _draw_populations(context, run)
    for population in populations:
        population.temper(run.members)
    while True:
        moves = [_prepare_moves(population, run) for population in populations]
        going = [(population, count) for population, count in zip(populations, moves, strict=True) if count]
        if not going:
            return populations
        numbers = yield _make_moves(going, run.particles, context.space, _describe_progress(populations, run))
        for (population, count), own in zip(going, np.split(numbers, len(going)), strict=True):
            population.accept(Moved.read(own), count)


def _prepare_moves(population: Population, run: _SmcRun) -> int:
    """Go on to the next temperature if it is time. Returns how many moves are due, which is 0 at the end."""
    while population.temperature < 1.0:
        if moves := population.count_next_moves(run.on_the_way):
            return moves
        if len(population.tempering) >= _MOST_TEMPERATURES:
            raise NoFit(
                f"the temperature is only {population.temperature:.2g} after {_MOST_TEMPERATURES} steps, so the data "
                "lie far from anything that the priors allow. Widen the priors, or allow more noise in [data.observe]."
            )
        population.temper(run.members)
    return population.count_next_moves(run.at_the_end)


def _make_moves(
    going: list[tuple[Population, int]], particles: int, space: ParameterSpace, progress: PlanProgress
) -> MetropolisMoves:
    members = len(going[0][0].thetas)
    proposals = [proposal for population, _ in going for proposal in population.propose()]
    return MetropolisMoves(
        thetas=np.concatenate([population.thetas for population, _ in going]),
        particles=particles,
        space=space,
        progress=progress,
        log_likelihoods=np.concatenate([population.log_likelihoods for population, _ in going]),
        temperatures=np.repeat([population.temperature for population, _ in going], members),
        moves=np.repeat([count for _, count in going], members),
        proposal_of_slot=np.repeat(np.arange(len(proposals)), members // 2),
        proposals=dict(enumerate(proposals)),
    )


def _describe_progress(populations: list[Population], run: _SmcRun) -> PlanProgress:
    last = min(populations, key=lambda population: population.temperature)
    note = f"temperature {last.temperature:.2g}"
    if last.tempering:
        note += f", {last.acceptance:.0%} of moves accepted"
    return run.phase.at(last.share_done, note)


def _draw_populations(context: FitContext, run: _SmcRun) -> Plan[list[Population]]:
    """Draw from the priors until each population has about as many living filters as it needs members."""
    wanted = run.populations * run.members
    thetas = np.empty((0, len(context.names)))
    tried = np.empty(0)
    more = wanted
    while more > 0:
        drawn = context.space.draw(context.stream, math.ceil(more / run.populations) * run.populations)
        found = yield from context.evaluate(
            drawn, run.particles, 1, run.phase.at(0.0, "drawing from the priors", share_of_stage=0.02)
        )
        thetas = np.concatenate([thetas, drawn])
        tried = np.append(tried, found)
        alive = int(np.count_nonzero(tried > -math.inf))
        lacking = wanted - alive if alive < 0.8 * wanted else 0
        more = min(lacking * len(tried) // max(alive, 1), 8 * len(tried), _MOST_DRAWS_A_MEMBER * wanted - len(tried))

    populations = []
    fewest = 2 * len(context.names) + 4
    for number in range(run.populations):
        own = slice(number, None, run.populations)
        is_alive = tried[own] > -math.inf
        if np.count_nonzero(is_alive) < fewest:
            raise (yield from context.explain_no_fit(tried, run.particles, 2 * fewest * run.populations))
        stream = bulk.words(context.stream, STATE_WORDS)
        share_alive = float(algebra.mean(is_alive.astype(float)))
        populations.append(Population(number, thetas[own][is_alive], tried[own][is_alive], share_alive, stream))
    return populations


def estimate_cost(context: FitContext, trial: Trial) -> Cost:
    """It is the members times their moves. A pilot run shows those, if there is time; else they are typical ones."""
    size = len(context.names)
    members = count_members(context.fit, is_deterministic=context.is_deterministic)
    choice = context.given_particles
    temperatures = 4.0 + 0.75 * size
    moves = 1.0 + 1.1 * size  # at each
    thetas = context.prior_sample[:members]
    log_likelihoods = np.full(len(thetas), -math.inf)
    if found := trial.follow(_run_pilot(context, choice)):
        pilot, choice = found
        thetas = pilot.thetas
        log_likelihoods = pilot.log_likelihoods
        temperatures = len(pilot.tempering)
        acceptance = min(max(sum(step.acceptance for step in pilot.tempering) / temperatures, 0.03), 0.5)
        moves = min(_MOVES_OVER_UNMOVED * math.log(0.2) / math.log(1.0 - acceptance), 20 + 10 * size)
        context.expect(thetas, choice.for_paths(of_many_draws=context.data.particles is None))

    picks = np.arange(members) % len(thetas)
    population = Population(0, thetas[picks], log_likelihoods[picks], 1.0, context.stream)
    population.temperature = 1.0
    particles = choice.particles or FEWEST_FOR_PATHS
    one_move = _make_moves([(population, 1)] * POPULATIONS, particles, context.space, PlanProgress())
    of_plan = Cost(_SECONDS_A_TEMPERATURE * temperatures)
    return of_plan + trial.cost_of(one_move) * (1 + moves * (temperatures + _LAST_TEMPERATURE_COUNTS))
