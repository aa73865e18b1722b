"""The daily loop, on a calendar of the events that are already decided."""

from typing import NamedTuple

import numpy as np

from hpcepi.jit import bare_kernel
from hpcepi.models.interface import Batch
from hpcepi.models.papers.seiqrd import Outcomes, Series
from hpcepi.models.recording import record, record_outcomes
from hpcepi.rng.binomial import binomial_hazard
from hpcepi.rng.calendar import Delays, schedule, take
from hpcepi.rng.thinning import Thinning, thin

# Each day has one cell of the calendar for each of these events.
ONSET = 0  # E to I
LONG_ONSET = 1  # E to I, for the long infection that follows a latent period of 0 in the paper
RECOVERY = 2  # I to R
QUARANTINE = 3  # I to Q
DEATH = 4  # I to D
RELEASE = 5  # Q to R
QUARANTINE_DEATH = 6  # Q to D
CELLS_A_DAY = 7


class Shared(NamedTuple):
    """What all replicates of a point share. Each `Delays` gives the day and the event that end a stage."""

    population: int
    index_cases: int
    contact_hazard: float  # a day, for a susceptible person, from each infectious one
    major_above: float  # people
    vaccination: Thinning
    latent: Delays
    infectious: Delays
    long_infectious: Delays
    index_infectious: Delays
    quarantined: Delays
    calendar: np.ndarray  # every run leaves it empty for the next


@bare_kernel
def simulate(batch: Batch, shared: Shared) -> None:
    """Run each replicate of the batch until nobody is left in E, I or Q."""
    calendar = shared.calendar
    for i in range(len(batch.streams)):
        stream = batch.streams[i]
        I = shared.index_cases
        S = shared.population - I
        E = Q = R = D = V = 0
        infected = I
        peak = I
        peak_day = 0
        day = 0
        schedule(stream, I, shared.index_infectious, calendar, CELLS_A_DAY)  # counted from day 1
        record(batch, i, day, Series(S=S, E=E, I=I, Q=Q, R=R, D=D, V=V))
        while E + I + Q > 0:
            day += 1
            today = day * CELLS_A_DAY

            # A stage can end on the day on which it begins, so it is scheduled before its events are taken.
            onsets = take(calendar, today + ONSET)
            long_onsets = take(calendar, today + LONG_ONSET)
            schedule(stream, onsets, shared.infectious, calendar, today)
            schedule(stream, long_onsets, shared.long_infectious, calendar, today)
            isolated = take(calendar, today + QUARANTINE)
            schedule(stream, isolated, shared.quarantined, calendar, today)
            recovered = take(calendar, today + RECOVERY)
            died = take(calendar, today + DEATH)
            released = take(calendar, today + RELEASE)
            died_isolated = take(calendar, today + QUARANTINE_DEATH)
            I += onsets + long_onsets - recovered - isolated - died
            Q += isolated - released - died_isolated
            R += recovered + released
            D += died + died_isolated
            if peak < I:
                peak = I
                peak_day = day

            exposed = binomial_hazard(stream, S, shared.contact_hazard * I)
            vaccinated = thin(stream, S - exposed, shared.vaccination)
            schedule(stream, exposed, shared.latent, calendar, today)
            S -= exposed + vaccinated
            E += exposed - onsets - long_onsets
            V += vaccinated
            infected += exposed
            record(batch, i, day, Series(S=S, E=E, I=I, Q=Q, R=R, D=D, V=V))

        outcomes = Outcomes(
            infected=infected,
            peak_infectious=peak,
            peak_day=peak_day,
            duration=day,
            vaccinated=V,
            deaths=D,
            major=int(infected > shared.major_above),
        )
        record_outcomes(batch, i, outcomes)
