"""What a study tells a method of fitting about one point, and the small plans that all such methods use."""

import math
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from hpcepi.data.spec import Miss, describe_miss
from hpcepi.design.stages import Plan, PlanProgress
from hpcepi.errors import listing
from hpcepi.inference.diagnostics import ADVICE, ADVICE_ON_CAP, FEWEST_FOR_PATHS, describe_cap, is_capped
from hpcepi.inference.draws import Draws
from hpcepi.inference.likelihood import Evaluate, ParticleChoice, StateSpaceModel
from hpcepi.inference.priors.space import ParameterSpace, Pull
from hpcepi.inputs.values import show
from hpcepi.methods.fitting.method import Fit, NoFit
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.rng import algebra, bulk
from hpcepi.rng.generator import STATE_WORDS

_PRIOR_SAMPLE = 4000
_FEWEST_FOR_SLOPES = 7  # with fewer unknowns, methods without slopes are quick enough, and put up with more
_DRAWS_TO_EXPLAIN = 1000
_MOST_ROUNDS_OF_DRAWS = 16
_WARNED_IN_FULL = 4


class Phase(NamedTuple):
    """A part of a whole fit, between two shares of its work."""

    first: float
    last: float
    note: str

    def at(self, share: float, more: str = "", share_of_stage: float = 0.0) -> PlanProgress:
        """Both shares are of this phase."""
        length = self.last - self.first
        return PlanProgress(float(self.first + share * length), self.note + more, float(share_of_stage * length))


class FitContext:
    """`stream` is [1, word], for the plan's own draws. `earlier` has the draws of a fit that this one goes on from."""

    def __init__(
        self, fit: Fit, system: StateSpaceModel, stream: np.ndarray, *, can_refuse: bool, earlier: Draws | None = None
    ) -> None:
        self.fit = fit
        self.system = system
        self.data = system.data
        self.point = system.point
        self.is_deterministic = system.is_deterministic  # whether one particle gives the likelihood
        self.stream = stream
        self.earlier = earlier
        self.can_refuse = can_refuse
        self.names = list(fit.priors)
        self.expected: FitOutcome | None = None
        self.before_raise: FitOutcome | None = None  # its own outcome on a lower budget
        particles = 1 if self.is_deterministic else self.data.particles or 0  # 0 if the fit is to choose them
        self.given_particles = ParticleChoice(particles, math.nan)
        self.use_space(ParameterSpace(fit.priors, self.point, can_refuse=can_refuse))

    def use_space(self, space: ParameterSpace) -> None:
        self.space = space
        self.prior_sample = space.draw(self.stream, _PRIOR_SAMPLE)

    def with_space(self, *, can_refuse: bool, pulls: Mapping[str, Pull] | None = None) -> "FitContext":
        """The same, in other coordinates."""
        context = copy(self)
        context.use_space(ParameterSpace(self.fit.priors, self.point, can_refuse=can_refuse, pulls=pulls))
        return context

    def with_effort(self, effort: float) -> "FitContext":
        context = copy(self)
        context.fit = replace(self.fit, effort=effort)
        return context

    @property
    def has_slopes(self) -> bool:
        """Whether the likelihood has slopes, and the unknowns are enough for those to pay."""
        return self.is_deterministic and len(self.names) >= _FEWEST_FOR_SLOPES and not self.fit.targets

    @property
    def more_effort(self) -> str:
        """What a warning advises."""
        return f"effort = {4 * self.fit.effort:g} under [fit]"

    def expect(self, thetas: np.ndarray, choice: ParticleChoice) -> None:
        """A method's `cost` may say where it expects to end, and then the replicates are tried there."""
        self.expected = FitOutcome(draws=self.space.to_values(thetas).tolist(), particles_for_paths=choice.particles)

    def make_streams(self, count: int) -> np.ndarray:
        return bulk.words(self.stream, count * STATE_WORDS).reshape(count, STATE_WORDS)

    def share_of_prior_below(self, at: int, coordinate: float) -> float:
        return float(np.count_nonzero(self.prior_sample[:, at] < coordinate) / _PRIOR_SAMPLE)

    def evaluate(self, thetas: np.ndarray, particles: int, repeats: int, progress: PlanProgress) -> Plan[np.ndarray]:
        """Evaluate the target so many times at each theta, and return the totals as [repeat, theta]."""
        repeated = np.tile(thetas, (repeats, 1))
        totals = yield Evaluate(thetas=repeated, particles=particles, space=self.space, progress=progress)
        return totals.reshape(repeats, len(thetas))

    def evaluate_mean(
        self, thetas: np.ndarray, particles: int, repeats: int, progress: PlanProgress
    ) -> Plan[np.ndarray]:
        """Return the log of the mean likelihood at each theta."""
        log_likelihoods = yield from self.evaluate(thetas, particles, repeats, progress)
        return algebra.log_mean_exp(log_likelihoods)

    def find_units(self) -> np.ndarray:
        """A large step in each coordinate. On the scale of a log or a logit, that is 1 at most."""
        deviations = np.sqrt(algebra.variance(self.prior_sample))
        has_bounds = [at in self.space.transforms and self.space.transforms[at].bounds for at in range(len(self.space))]
        return np.where(has_bounds, np.minimum(deviations, 1.0), deviations)

    def draw_starts(self, starts: int, draws_a_start: int, share_of_work: float) -> Plan[np.ndarray]:
        """Each start is the best of some draws of its own from the priors. So the starts are independent."""
        particles = self.given_particles.particles or FEWEST_FOR_PATHS
        progress = PlanProgress(0.0, "drawing starts from the priors", share_of_work)
        thetas = np.empty((0, len(self.names)))
        tried = np.empty(0)
        for _ in range(_MOST_ROUNDS_OF_DRAWS):
            drawn = self.space.draw(self.stream, starts * draws_a_start)
            found = yield from self.evaluate(drawn, particles, 1, progress)
            thetas = np.concatenate([thetas, drawn])
            tried = np.append(tried, found)
            by_start = tried.reshape(-1, starts)
            if (by_start.max(axis=0) > -math.inf).all():
                break
        if by_start.max() == -math.inf:
            raise (yield from self.explain_no_fit(tried, particles, needed=1))
        return thetas.reshape(len(by_start), starts, -1)[by_start.argmax(axis=0), np.arange(starts)]

    def explain_no_fit(self, log_likelihoods: np.ndarray, particles: int, needed: int) -> Plan[NoFit]:
        """Given those of draws from the priors. Some more draws then show where the filters die."""
        alive = np.count_nonzero(log_likelihoods > -np.inf)
        draws = f"{len(log_likelihoods):,} draws from the priors can give the data"
        problem = f"only {alive} of {draws}, and a fit needs {needed}." if alive else f"none of {draws}."
        numbers = yield Evaluate(
            thetas=self.prior_sample[:_DRAWS_TO_EXPLAIN],
            particles=particles,
            space=self.space,
            with_misses=True,
            progress=PlanProgress(1.0, "finding out why the filters die"),
        )
        misses = numbers[:, 1:]
        furthest = Miss(*misses[misses[:, 0].argmax()])
        if furthest.stop < 0:
            return NoFit(problem)
        return NoFit(
            f"{problem} In the filter that came furthest, {describe_miss(furthest, self.data)}. {ADVICE} Or the "
            "priors may be far too wide, or leave out the values that fit."
        )


def warn_of_cap(choice: ParticleChoice) -> Iterator[str]:
    if is_capped(*choice):
        yield f"{describe_cap(*choice)} The fit may be stuck on lucky estimates. {ADVICE_ON_CAP}"


def in_short(by_parameter: Mapping[str, Iterable[str]]) -> list[str]:
    """Return the warnings about the first few parameters that have any, and name the rest."""
    warned = {name: listed for name, warnings in by_parameter.items() if (listed := list(warnings))}
    short = [warning for warnings in list(warned.values())[:_WARNED_IN_FULL] for warning in warnings]
    if others := list(warned)[_WARNED_IN_FULL:]:
        short[-1] += f" There are such warnings about {listing(others, most=20)} too."
    return short


def warn_of_bound(beginning: str, bound: float) -> str:
    return (
        f"{beginning} its bound of {show(bound)}, so the data may want a value beyond it. If such values make sense, "
        "widen its prior. If not, fix the parameter there, or look for what the model lacks."
    )
