"""The loop over steps.

Each step sets the control, and draws the new exposures. Onsets and removals then come about in one of two ways. With
cohort flows, each person's periods are drawn and entered in calendars. With the published flows, they are Poisson
counts, whose rates are the past rates of exposure convolved with the periods.
"""

import math

import numpy as np

from hpcepi.jit import bare_kernel, inline
from hpcepi.models.interface import Batch
from hpcepi.models.papers.queue import Outcomes, Series, policies
from hpcepi.models.papers.queue.convolution import convolved
from hpcepi.models.papers.queue.shared import Shared
from hpcepi.models.recording import record, record_outcomes
from hpcepi.rng.calendar import Delays, schedule, take
from hpcepi.rng.generator import Stream
from hpcepi.rng.poisson import LARGEST_MEAN, poisson


@bare_kernel
def simulate(batch: Batch, shared: Shared) -> None:
    """Run each replicate of the batch from day 0 to the last day."""
    p = shared.p
    steps_per_day = p.steps_per_day
    step_length = 1.0 / steps_per_day
    for i in range(len(batch.streams)):
        stream = batch.streams[i]
        E = p.initial_exposed
        I = p.initial_infectious
        S = p.population - E - I
        R = 0
        peak_infectious = I
        peak_exposed = E
        peak_day = 0
        control = policies.NO_CONTROL
        is_detected = False
        lockdowns = policies.Lockdowns(begun=0, steps=0, first_step=0, last_step=0)

        # The flows of the coming step. Those of the first cases who are due on day 0 move with the first step.
        onsets = 0
        removals = 0
        if shared.by_cohort:
            shared.onset_calendars[:] = 0
            shared.removal_calendars[:] = 0
            schedule(stream, I, shared.infectious, shared.removal_calendars[0], 0)
            onsets = _pass_through(stream, E, shared.latent, shared.onset_calendars[0], 0)
            removals = _pass_through(stream, onsets, shared.infectious, shared.removal_calendars[0], 0)

        day = 0
        phase = 0  # the step within the day
        for step in range(p.days * steps_per_day + 1):
            exposure_rates = shared.exposure_rates[phase]
            today = len(shared.removal_weights) + day  # as an index of those rates
            uncontrolled_rate = p.beta * S * I
            removal_rate = convolved(exposure_rates, today, shared.removal_weights)

            # Set the control, and with it the rates.
            earlier_control = control
            if shared.policy == policies.TARGET and day > p.start_day:
                control = policies.target_control(p, uncontrolled_rate, removal_rate)
            elif shared.policy == policies.LOCKDOWN:
                control = policies.lockdown_control(p, I, control)
            elif shared.policy == policies.OPTIMAL and phase == 0:
                if p.detect_at * p.population <= E + I:
                    is_detected = True
                if is_detected and day % p.review_days == 0:
                    control = policies.optimal_control(p, E + I, shared.optimal_controls)
            exposure_rate = (1.0 - control) * uncontrolled_rate
            exposure_rates[today] = exposure_rate
            removal_rate += shared.removal_at_once * exposure_rate

            # Report the state before the step.
            if phase == 0:
                if peak_infectious < I:
                    peak_infectious = I
                    peak_day = day
                peak_exposed = max(peak_exposed, E)
                occupation = exposure_rate / removal_rate if removal_rate > 0.0 else math.nan
                series = Series(S=S, E=E, I=I, R=R, control=control, occupation=occupation)
                record(batch, i, day, series)
                if day == p.days:
                    break
            if shared.policy == policies.LOCKDOWN and control == policies.FULL_CONTROL:
                is_new = earlier_control == policies.NO_CONTROL
                lockdowns = policies.with_locked_step(lockdowns, step, is_new)

            # Take the step.
            phase += 1
            if phase == steps_per_day:
                phase = 0
                day += 1
            exposures = _poisson_up_to(stream, S, exposure_rate * step_length)
            if shared.by_cohort:
                due = _pass_through(stream, exposures, shared.latent, shared.onset_calendars[phase], day)
                onsets += due
                removals += _pass_through(stream, due, shared.infectious, shared.removal_calendars[phase], day)
            else:
                onset_rate = convolved(exposure_rates, today, shared.onset_weights)
                onset_rate += shared.onset_at_once * exposure_rate
                onsets = _poisson_up_to(stream, E + exposures, onset_rate * step_length)
                removals = _poisson_up_to(stream, I + onsets, removal_rate * step_length)
            S -= exposures
            E += exposures - onsets
            I += onsets - removals
            R += removals
            onsets = 0
            removals = 0

        outcomes = Outcomes(
            peak_infectious=peak_infectious,
            peak_exposed=peak_exposed,
            peak_day=peak_day,
            removed=R,
            lockdowns=lockdowns.begun,
            first_lockdown=policies.first_day(lockdowns, steps_per_day),
            lockdown_days=lockdowns.steps / steps_per_day,
            lockdown_length=policies.mean_length(lockdowns, steps_per_day),
            lockdown_gap=policies.mean_gap(lockdowns, steps_per_day),
        )
        record_outcomes(batch, i, outcomes)


@inline
def _pass_through(stream: Stream, entering: int, period: Delays, calendar: np.ndarray, day: int) -> int:
    """Draw the day on which each person who enters a compartment will leave it. Return how many leave on `day`."""
    schedule(stream, entering, period, calendar, day)
    return take(calendar, day)


@inline
def _poisson_up_to(stream: Stream, people: int, mean: float) -> int:
    """Draw a Poisson count of those who leave a compartment, but no more than the `people` in it."""
    if people == 0:
        return 0
    count = poisson(stream, min(mean, LARGEST_MEAN))
    return min(people, count)
