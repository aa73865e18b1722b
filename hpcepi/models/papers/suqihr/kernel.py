"""The daily loop. Each multinomial is a chain of binomials, and all but one have a fixed probability."""

from typing import Any

from hpcepi.errors import RunError
from hpcepi.jit import bare_kernel
from hpcepi.models.interface import MOST_DAYS, Batch, Values
from hpcepi.models.recording import record
from hpcepi.rng.binomial import binomial_hazard
from hpcepi.rng.elementary import exp, expm1
from hpcepi.rng.thinning import Thinning, thin, thinning

_ENDLESS = f"the run has not ended after {MOST_DAYS:,} days. Raise gamma, alpha or sigma."


def prepare(p: Values) -> tuple[Any, ...]:
    infected_if_not_cleared = min(1.0, -expm1(-p["sigma"]) / exp(-p["alpha"])) if p["sigma"] else 0.0
    chances = (-expm1(-p["alpha"]), infected_if_not_cleared, p["quarantine"], p["theta"], -expm1(-p["gamma"]))
    tables = [thinning(chance, p["population"]) for chance in chances]
    return p["population"], p["initial_infectious"], p["beta"] / p["population"], *tables


@bare_kernel
def simulate(
    batch: Batch,
    population: int,
    index_cases: int,
    contact_hazard: float,
    clearance: Thinning,
    infection: Thinning,
    quarantine: Thinning,
    admission: Thinning,
    recovery: Thinning,
) -> None:
    for i in range(len(batch.streams)):
        stream = batch.streams[i]
        S, I = population - index_cases, index_cases
        U = Q = H = R = day = spread_days = 0
        record(batch, i, day, (S, U, Q, I, H, R))
        while U + Q + I + H > 0:
            day += 1
            if day > MOST_DAYS:
                raise RunError(_ENDLESS)
            if U + I > 0:
                spread_days = day
            contacts = binomial_hazard(stream, S, contact_hazard * I)
            cleared = thin(stream, U, clearance)
            infected = thin(stream, U - cleared, infection)
            isolated = thin(stream, U - cleared - infected, quarantine)
            admitted = thin(stream, infected, admission)
            released = thin(stream, Q, clearance)
            admitted_from_Q = thin(stream, Q - released, infection)
            recovered, discharged = thin(stream, I, recovery), thin(stream, H, recovery)
            S += cleared + released - contacts
            U += contacts - cleared - infected - isolated
            Q += isolated - released - admitted_from_Q
            I += infected - admitted - recovered
            H += admitted + admitted_from_Q - discharged
            R += recovered + discharged
            record(batch, i, day, (S, U, Q, I, H, R))
        batch.outcomes[i, 0], batch.outcomes[i, 1], batch.outcomes[i, 2] = day, R, spread_days
