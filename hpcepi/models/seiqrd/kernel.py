"""The daily loop, on a calendar of the events that are already decided."""

from typing import Any

import numpy as np

from hpcepi.jit import inline, kernel
from hpcepi.models.interface import Batch
from hpcepi.models.recording import record
from hpcepi.rng.binomial import binomial_hazard
from hpcepi.rng.calendar import Delays, schedule
from hpcepi.rng.thinning import Thinning, thin

ONSET, LONG_ONSET, RECOVERY, QUARANTINE, DEATH, RELEASE, QUARANTINE_DEATH = range(7)
EVENTS = 8  # cells a day; a power of two, so that no day straddles the end of the ring


@inline
def _take(calendar: np.ndarray, cell: int) -> int:
    people = calendar[np.uint64(cell)]
    calendar[np.uint64(cell)] = 0
    return people


@kernel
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
            today = (day * EVENTS) & (len(calendar) - 1)
            onsets, long_onsets = _take(calendar, today + ONSET), _take(calendar, today + LONG_ONSET)
            schedule(stream, onsets, infectious, calendar, today)
            schedule(stream, long_onsets, long_infectious, calendar, today)
            isolated = _take(calendar, today + QUARANTINE)
            schedule(stream, isolated, quarantined, calendar, today)
            recovered, died = _take(calendar, today + RECOVERY), _take(calendar, today + DEATH)
            released, died_isolated = _take(calendar, today + RELEASE), _take(calendar, today + QUARANTINE_DEATH)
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
