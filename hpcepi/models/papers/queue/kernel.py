"""The loop over steps.

Delays are whole days, so each step of a day has its own row of past rates and its own calendars.
"""

import math
from typing import Any

import numpy as np

from hpcepi.jit import bare_kernel, inline
from hpcepi.models.interface import Batch, Tables, Values, as_record
from hpcepi.models.papers.queue import POLICIES, TOP_PERCENT, transmission_rate
from hpcepi.models.papers.queue.convolution import convolved, oldest_first
from hpcepi.models.recording import record
from hpcepi.rng.calendar import Delays, delays, new_calendar, schedule, take
from hpcepi.rng.generator import Stream
from hpcepi.rng.poisson import LARGEST_MEAN, poisson

_NONE, _TARGET, _LOCKDOWN, _OPTIMAL = range(len(POLICIES))


def prepare(p: Values, tables: Tables) -> tuple[Any, ...]:
    latent, infectious = (np.array(p[name]) / math.fsum(p[name]) for name in ("latent", "infectious"))
    cycle = np.zeros(len(latent) + len(infectious) - 1)
    for day, chance in enumerate(latent):  # np.convolve goes through BLAS, whose rounding depends on the CPU
        cycle[day : day + len(infectious)] += chance * infectious
    constants = {name: value for name, value in p.items() if isinstance(value, int | float) and name != "r0"} | {
        "beta": transmission_rate(p),
        "policy": POLICIES.index(p["policy"]),
        "by_cohort": p["flows"] == "cohort",
        "onset_at_once": float(latent[0]),
        "removal_at_once": float(cycle[0]),
    }
    weights = oldest_first(latent), oldest_first(cycle)
    rates = np.zeros((p["steps_per_day"], len(weights[1]) + p["days"] + 1))
    calendars = np.zeros((2, p["steps_per_day"], len(new_calendar(len(cycle)))), np.int64)
    controls = tables["policy"]["control"] if tables else np.zeros(1)
    return as_record(constants), controls, *weights, rates, delays(latent), delays(infectious), calendars


@inline
def _at_most(stream: Stream, people: int, mean: float) -> int:
    return 0 if people == 0 else min(people, poisson(stream, min(mean, LARGEST_MEAN)))


@inline
def _follow_cohorts(
    stream: Stream, exposed: int, latent: Delays, infectious: Delays, onsets: np.ndarray, removals: np.ndarray, day: int
) -> tuple[int, int]:
    schedule(stream, exposed, latent, onsets, day)
    turning = take(onsets, day)
    schedule(stream, turning, infectious, removals, day)
    return turning, take(removals, day)


@bare_kernel
def simulate(
    batch: Batch,
    p: Any,
    controls: np.ndarray,
    latent_weights: np.ndarray,
    cycle_weights: np.ndarray,
    rates: np.ndarray,
    latent: Delays,
    infectious: Delays,
    calendars: np.ndarray,
) -> None:
    steps, h = p.steps_per_day, 1.0 / p.steps_per_day
    for i in range(len(batch.streams)):
        stream = batch.streams[i]
        E, I, R = p.initial_exposed, p.initial_infectious, 0
        S = p.population - E - I
        peak, peak_exposed, peak_day = I, E, 0
        lockdowns = locked_steps = first_locked = last_locked = onsets = removals = 0
        u, detected = 0.0, False
        if p.by_cohort:
            calendars[:] = 0
            schedule(stream, I, infectious, calendars[1, 0], 0)
            onsets, removals = _follow_cohorts(stream, E, latent, infectious, calendars[0, 0], calendars[1, 0], 0)

        day = phase = 0
        for step in range(p.days * steps + 1):
            past, today = rates[phase], len(cycle_weights) + day
            uncontrolled, removal_rate, was = p.beta * S * I, convolved(past, today, cycle_weights), u
            if p.policy == _TARGET and day > p.start_day:
                u = max(0.0, 1.0 - p.target * removal_rate / uncontrolled) if uncontrolled > 0.0 else 0.0
            elif p.policy == _LOCKDOWN:
                u = 1.0 if p.lock_at * p.population < I else 0.0 if p.unlock_at * p.population > I else u
            elif p.policy == _OPTIMAL and phase == 0:
                detected = detected or p.detect_at * p.population <= E + I
                if detected and day % p.review_days == 0:
                    level = 100.0 * (E + I) / p.population / TOP_PERCENT * p.states
                    u = controls[min(int(level + 0.5), p.states)]
            past[today] = rate = (1.0 - u) * uncontrolled
            removal_rate += p.removal_at_once * rate

            if phase == 0:
                if peak < I:
                    peak, peak_day = I, day
                peak_exposed = max(peak_exposed, E)
                record(batch, i, day, (S, E, I, R, u, rate / removal_rate if removal_rate > 0.0 else math.nan))
                if day == p.days:
                    break
            if p.policy == _LOCKDOWN and u == 1.0:
                first_locked = first_locked if lockdowns else step
                lockdowns += was == 0.0
                locked_steps, last_locked = locked_steps + 1, step

            day, phase = (day + 1, 0) if phase + 1 == steps else (day, phase + 1)
            exposed = _at_most(stream, S, rate * h)
            if p.by_cohort:
                due = _follow_cohorts(
                    stream, exposed, latent, infectious, calendars[0, phase], calendars[1, phase], day
                )
                onsets, removals = onsets + due[0], removals + due[1]
            else:
                onsets = _at_most(
                    stream, E + exposed, (convolved(past, today, latent_weights) + p.onset_at_once * rate) * h
                )
                removals = _at_most(stream, I + onsets, removal_rate * h)
            S, E, I, R = S - exposed, E + exposed - onsets, I + onsets - removals, R + removals
            onsets = removals = 0

        outcomes = batch.outcomes[i]
        outcomes[0], outcomes[1], outcomes[2], outcomes[3] = peak, peak_exposed, peak_day, R
        outcomes[4], outcomes[6] = lockdowns, locked_steps / steps
        if lockdowns > 0:
            outcomes[5], outcomes[7] = first_locked / steps, locked_steps / steps / lockdowns
        if lockdowns > 1:
            outcomes[8] = (last_locked + 1 - first_locked - locked_steps) / steps / (lockdowns - 1)
