"""The plan of `method = "posterior"`: independent populations that each go from the priors to the posterior."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.inference.moving import Move, Moved
from hpcepi.inference.outcome import FitOutcome
from hpcepi.inference.spec import Fit
from hpcepi.rng import algebra, bulk
from hpcepi.rng.generator import STATE_WORDS
from hpcepi.strategies.fitting.pilot import FEWEST_FOR_PATHS, Choice, choose_particles
from hpcepi.strategies.fitting.plans import FitStage, Headway, NoFit, Plan, Setting, evaluate, evaluate_mean
from hpcepi.strategies.fitting.population import Aim, Population
from hpcepi.strategies.fitting.posterior_summary import summarise_posterior

POPULATIONS = 6

_FEWEST_MEMBERS = 160
_MEMBERS_A_PARAMETER = 32
_MOST_DRAWS_A_MEMBER = 100  # from the priors, to find one whose filter lives
_MOST_TEMPERATURES = 200
_SCOUTS_PARTICLES = (FEWEST_FOR_PATHS, 16 * FEWEST_FOR_PATHS)  # the second if all filters die with the first
_SHARE_OF_SCOUT = 0.1  # of the work
_CANDIDATES = 8
_FILTERS_A_CANDIDATE = 4


class _Expedition(NamedTuple):
    """Some populations that go side by side."""

    name: str
    populations: int
    members: int
    particles: int
    on_the_way: Aim
    at_the_end: Aim
    shares_done: tuple[float, float]  # of the whole fit, at its start and its end

    def headway(self, share_done: float, note: str) -> Headway:
        first, last = self.shares_done
        return Headway(first + share_done * (last - first), f"{self.name}{note}")


def count_members(fit: Fit, *, is_deterministic: bool) -> int:
    """Of each population. The number is even. Without particles they are cheap, so there are twice as many."""
    usual = max(_FEWEST_MEMBERS, _MEMBERS_A_PARAMETER * len(fit.priors)) * (2 if is_deterministic else 1)
    fewest = 16 + 8 * len(fit.priors)
    return 2 * math.ceil(max(usual * fit.effort, fewest) / 2)


def plan_posterior(setting: Setting) -> Plan[FitOutcome]:
    """The number of particles must not change on the way. So a small population first finds where to choose it."""
    choice = Choice(1 if setting.is_deterministic else setting.data.particles or 0, math.nan)
    if not choice.particles:
        best = yield from _scout(setting)
        choice = yield from choose_particles(best, _SHARE_OF_SCOUT)
    size = len(setting.names)
    expedition = _Expedition(
        name="",
        populations=POPULATIONS,
        members=count_members(setting.fit, is_deterministic=setting.is_deterministic),
        particles=choice.particles,
        on_the_way=Aim(unmoved=0.2, correlation=0.4, most_moves=20 + 10 * size),
        at_the_end=Aim(unmoved=0.03, correlation=0.15, most_moves=60 + 30 * size),
        shares_done=(_SHARE_OF_SCOUT, 1.0),
    )
    populations = yield from _travel(setting, expedition)
    return summarise_posterior(setting, populations, choice)


def _scout(setting: Setting) -> Plan[np.ndarray]:
    """Return the best place that it finds."""
    size = len(setting.names)
    aim = Aim(unmoved=0.5, correlation=0.8, most_moves=6 + 2 * size)
    for particles in _SCOUTS_PARTICLES:
        members = max(64, 16 * size)
        expedition = _Expedition("a first look: ", 1, members, particles, aim, aim, (0.0, _SHARE_OF_SCOUT))
        try:
            (scout,) = yield from _travel(setting, expedition)
            break
        except NoFit:
            if particles == _SCOUTS_PARTICLES[-1]:
                raise
    _, distinct = np.unique(-scout.log_likelihoods, return_index=True)
    candidates = scout.places[distinct[:_CANDIDATES]]
    headway = expedition.headway(1.0, "trying the best values again")
    log_likelihoods = yield from evaluate_mean(candidates, particles, _FILTERS_A_CANDIDATE, headway)
    return candidates[log_likelihoods.argmax()]


def _travel(setting: Setting, expedition: _Expedition) -> Plan[list[Population]]:
    populations = yield from _draw_populations(setting, expedition)
    for population in populations:
        population.heat(expedition.members)
    while True:
        moves = [_prepare_moves(population, expedition) for population in populations]
        going = [(population, count) for population, count in zip(populations, moves, strict=True) if count]
        if not going:
            return populations
        numbers = yield FitStage(_make_job(going, expedition), _describe_headway(populations, expedition))
        for (population, count), own in zip(going, np.split(numbers, len(going)), strict=True):
            population.accept(Moved.read(own), count)


def _prepare_moves(population: Population, expedition: _Expedition) -> int:
    """Go on to the next temperature if it is time. Returns how many moves are due, which is 0 at the end."""
    while population.temperature < 1.0:
        if moves := population.count_next_moves(expedition.on_the_way):
            return moves
        if len(population.rungs) >= _MOST_TEMPERATURES:
            raise NoFit(
                f"the temperature is only {population.temperature:.2g} after {_MOST_TEMPERATURES} steps, so the data "
                "lie far from anything that the priors allow. Widen the priors, or allow more noise in [data.observe]."
            )
        population.heat(expedition.members)
    return population.count_next_moves(expedition.at_the_end)


def _make_job(going: list[tuple[Population, int]], expedition: _Expedition) -> Move:
    members = expedition.members
    proposals = [proposal for population, _ in going for proposal in population.propose()]
    return Move(
        places=np.concatenate([population.places for population, _ in going]),
        particles=expedition.particles,
        log_likelihoods=np.concatenate([population.log_likelihoods for population, _ in going]),
        temperatures=np.repeat([population.temperature for population, _ in going], members),
        moves=np.repeat([count for _, count in going], members),
        proposal_of_slot=np.repeat(np.arange(len(proposals)), members // 2),
        proposals=dict(enumerate(proposals)),
    )


def _describe_headway(populations: list[Population], expedition: _Expedition) -> Headway:
    last = min(populations, key=lambda population: population.temperature)
    note = f"temperature {last.temperature:.2g}"
    if last.rungs:
        note += f", {last.acceptance:.0%} of moves accepted"
    return expedition.headway(last.share_done, note)


def _draw_populations(setting: Setting, expedition: _Expedition) -> Plan[list[Population]]:
    """Draw from the priors until each population has about as many living filters as it needs members."""
    wanted = expedition.populations * expedition.members
    places = np.empty((0, len(setting.names)))
    tried = np.empty(0)
    more = wanted
    while more > 0:
        drawn = setting.space.draw(setting.stream, math.ceil(more / expedition.populations) * expedition.populations)
        found = yield from evaluate(drawn, expedition.particles, 1, expedition.headway(0.0, "drawing from the priors"))
        places = np.concatenate([places, drawn])
        tried = np.append(tried, found)
        alive = int(np.count_nonzero(tried > -math.inf))
        lacking = wanted - alive if alive < 0.8 * wanted else 0
        more = min(lacking * len(tried) // max(alive, 1), 8 * len(tried), _MOST_DRAWS_A_MEMBER * wanted - len(tried))

    populations = []
    fewest = 2 * len(setting.names) + 4
    for number in range(expedition.populations):
        own = slice(number, None, expedition.populations)
        is_alive = tried[own] > -math.inf
        if np.count_nonzero(is_alive) < fewest:
            raise (yield from setting.explain_no_fit(tried, expedition.particles, 2 * fewest * expedition.populations))
        stream = bulk.words(setting.stream, STATE_WORDS)
        share_alive = float(algebra.mean(is_alive.astype(float)))
        populations.append(Population(number, places[own][is_alive], tried[own][is_alive], share_alive, stream))
    return populations
