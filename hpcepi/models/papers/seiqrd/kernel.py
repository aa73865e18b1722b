"""The daily loop, on a calendar of the events that are already decided."""

from typing import Any

import numpy as np

from hpcepi.jit import bare_kernel
from hpcepi.models.interface import Batch
from hpcepi.models.recording import record
from hpcepi.rng.binomial import binomial_hazard
from hpcepi.rng.calendar import Delays, schedule, take
from hpcepi.rng.thinning import Thinning, thin

ONSET, LONG_ONSET, RECOVERY, QUARANTINE, DEATH, RELEASE, QUARANTINE_DEATH = range(7)
EVENTS = 7  # cells a day


@bare_kernel
def simulate(
    batch: Batch,
    p: Any,
    vaccination: Thinning,
    latent: Delays,
    infectious: Delays,
    long_infectious: Delays,
    index_infectious: Delays,
    quarantined: Delays,
    calendar: np.ndarray,
) -> None:
    for i in range(len(batch.streams)):
        stream = batch.streams[i]
        I = peak = infected = p.index_cases
        S = p.population - I
        E = Q = R = D = V = day = peak_day = 0
        schedule(stream, I, index_infectious, calendar, day + EVENTS)
        record(batch, i, day, (S, E, I, Q, R, D, V))
        while E + I + Q > 0:
            day += 1
            today = day * EVENTS
            onsets, long_onsets = take(calendar, today + ONSET), take(calendar, today + LONG_ONSET)
            schedule(stream, onsets, infectious, calendar, today)
            schedule(stream, long_onsets, long_infectious, calendar, today)
            isolated = take(calendar, today + QUARANTINE)
            schedule(stream, isolated, quarantined, calendar, today)
            recovered, died = take(calendar, today + RECOVERY), take(calendar, today + DEATH)
            released, died_isolated = take(calendar, today + RELEASE), take(calendar, today + QUARANTINE_DEATH)
            I += onsets + long_onsets - recovered - isolated - died
            Q += isolated - released - died_isolated
            R += recovered + released
            D += died + died_isolated
            if peak < I:
                peak, peak_day = I, day

            exposed = binomial_hazard(stream, S, p.contact_hazard * I)
            vaccinated = thin(stream, S - exposed, vaccination)
            schedule(stream, exposed, latent, calendar, today)
            S -= exposed + vaccinated
            E += exposed - onsets - long_onsets
            V += vaccinated
            infected += exposed
            record(batch, i, day, (S, E, I, Q, R, D, V))

        for j, outcome in enumerate((infected, peak, peak_day, day, V, D, int(infected > p.major_above))):
            batch.outcomes[i, j] = outcome
