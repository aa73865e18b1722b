"""The plan of `method = "maximum"`: searches from many starts, profiles, and a fresh evaluation of the winner."""

import math

import numpy as np

from hpcepi.inference.outcome import Estimate, FitOutcome, Start
from hpcepi.inference.spec import LOG_LIKELIHOOD
from hpcepi.rng import algebra
from hpcepi.strategies.fitting.climbing import ByIteratedFiltering, BySimplex, Climber, Span
from hpcepi.strategies.fitting.doubts import warn_of_cap
from hpcepi.strategies.fitting.maximum_doubts import doubt_modes, doubt_parameters, doubt_search
from hpcepi.strategies.fitting.pilot import FEWEST_FOR_PATHS
from hpcepi.strategies.fitting.plans import Headway, NoFit, Plan, Setting, evaluate
from hpcepi.strategies.fitting.profiles import Interval, plan_profile
from hpcepi.strategies.fitting.ridge import follow_ridge

STARTS = 12

_DRAWS_A_START = 32
_MOST_ROUNDS_OF_DRAWS = 16
_OFFSETS = np.array([4.0 / 3**step for step in range(9)])[::-1]  # in units, at which a width is looked for
_FALL_AT_TWO_WIDTHS = 2.0
_FINALISTS = 6


def plan_maximum(setting: Setting) -> Plan[FitOutcome]:
    climber = BySimplex() if setting.is_deterministic else ByIteratedFiltering(setting)
    profiled = [setting.names.index(name) for name in setting.fit.profile]
    marks = np.linspace(0.0, 1.0, 4 + 2 * len(profiled)).tolist()
    units = _find_units(setting)

    places = yield from _draw_starts(setting)
    ends = yield from climber.explore(places, units, Span(0.0, marks[1], f"searching from {STARTS} starts"))
    if ends.log_likelihoods.max() == -math.inf:
        raise NoFit("every search has ended where all particles die. Set more particles under [data], or a floor.")
    near_top = f"refining, with a best log-likelihood of {ends.log_likelihoods.max():,.1f}"
    widths = yield from _find_widths(climber, ends.best, units, Headway(marks[1], near_top))
    ends = yield from climber.refine(ends.places, np.tile(widths, (STARTS, 1)), Span(marks[1], marks[2], near_top))

    found = ends
    if not setting.is_deterministic:
        found = yield from follow_ridge(climber, ends, widths, units, Span(marks[2], marks[2], "following a ridge"))

    intervals: dict[int, Interval] = {}
    for number, at in enumerate(profiled, 1):
        span = Span(marks[2 * number], marks[2 * number + 2], f"the profile of {setting.names[at]}")
        intervals[at], along = yield from plan_profile(setting, climber, at, found, widths, span)
        found = found.joined(along)

    last_span = Span(marks[-2], 1.0, f"polishing, with a best log-likelihood of {found.log_likelihoods.max():,.1f}")
    finalists = found.places[np.argsort(-found.log_likelihoods, kind="stable")[:_FINALISTS]]
    polished = yield from climber.refine(finalists, np.tile(0.5 * widths, (_FINALISTS, 1)), last_span)
    winner = polished.best
    log_likelihood, error = yield from climber.measure_winner(winner, last_span.at(1.0))
    doubts = yield from doubt_parameters(setting, climber, winner, log_likelihood, last_span.at(1.0))
    doubts += yield from doubt_modes(setting, climber, winner, ends, widths, Span(1.0, 1.0, "looking for other maxima"))

    values = setting.space.to_values(winner).tolist()
    estimates = [Estimate(name, value) for name, value in zip(setting.names, values, strict=True)]
    for at, interval in intervals.items():
        estimates[at] = Estimate(setting.names[at], values[at], low=interval.low, high=interval.high)
        doubts += interval.warnings
    starts = zip(setting.space.to_values(ends.places).tolist(), ends.log_likelihoods.tolist(), strict=True)
    return FitOutcome(
        particles=climber.choice.particles,
        particles_for_paths=climber.choice.for_paths(of_many_draws=False).particles,
        estimates=[*estimates, Estimate(LOG_LIKELIHOOD, log_likelihood, error)],
        draws=[values],
        populations=[0],
        profiles=[interval.profile for interval in intervals.values()],
        starts=[Start(*start) for start in starts],
        warnings=[*warn_of_cap(climber.choice), *doubt_search(setting, ends, log_likelihood, error), *doubts],
    )


def _find_units(setting: Setting) -> np.ndarray:
    """A large step in each coordinate. On the scale of a log or a logit, that is 1 at most."""
    deviations = np.sqrt(algebra.variance(setting.prior_sample))
    return np.where([axis.bounds for axis in setting.space.axes], np.minimum(deviations, 1.0), deviations)


def _draw_starts(setting: Setting) -> Plan[np.ndarray]:
    """Each start is the best of some draws of its own from the priors. So the starts are independent."""
    particles = 1 if setting.is_deterministic else setting.data.particles or FEWEST_FOR_PATHS
    places = np.empty((0, len(setting.names)))
    tried = np.empty(0)
    for _ in range(_MOST_ROUNDS_OF_DRAWS):
        drawn = setting.space.draw(setting.stream, STARTS * _DRAWS_A_START)
        found = yield from evaluate(drawn, particles, 1, Headway(0.0, "drawing starts from the priors"))
        places = np.concatenate([places, drawn])
        tried = np.append(tried, found)
        by_start = tried.reshape(-1, STARTS)
        if (by_start.max(axis=0) > -math.inf).all():
            break
    if by_start.max() == -math.inf:
        raise (yield from setting.explain_no_fit(tried, particles, needed=1))
    return places.reshape(len(by_start), STARTS, -1)[by_start.argmax(axis=0), np.arange(STARTS)]


def _find_widths(climber: Climber, place: np.ndarray, units: np.ndarray, headway: Headway) -> Plan[np.ndarray]:
    """For each coordinate, about the standard error that it would have if the others were known."""
    size = len(place)
    steps = (np.diag(units)[:, None] * _OFFSETS[:, None]).reshape(-1, size)
    heights = yield from climber.measure(np.concatenate([place[None], place + steps, place - steps]), headway)
    upwards, downwards = heights[1:].reshape(2, size, len(_OFFSETS))
    falls = heights[0] - 0.5 * (upwards + downwards)
    widths = units.copy()
    for at in range(size):
        steep = np.flatnonzero(falls[at] > _FALL_AT_TWO_WIDTHS)
        if len(steep):
            fall = min(falls[at, steep[0]], 9 * _FALL_AT_TWO_WIDTHS)  # as much as a parabola can since the last offset
            widths[at] *= min(_OFFSETS[steep[0]] / math.sqrt(2 * fall), 1.0)
    return widths
