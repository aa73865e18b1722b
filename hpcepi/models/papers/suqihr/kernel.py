"""The daily loop of the chain-binomial model. Each multinomial is a chain of binomials.

All have a fixed probability, but for the contacts, which are Binomial(S, 1 − exp(−β I / N)).
"""

from typing import NamedTuple

from hpcepi.design.parameters import Values
from hpcepi.errors import RunError
from hpcepi.jit import bare_kernel
from hpcepi.models.interface import MOST_DAYS, Batch
from hpcepi.models.papers.suqihr import Outcomes, Series
from hpcepi.models.recording import record, record_outcomes
from hpcepi.rng.binomial import binomial_hazard
from hpcepi.rng.elementary import exp, expm1
from hpcepi.rng.thinning import Thinning, thin, thinning

_ENDLESS = f"the run has not ended after {MOST_DAYS:,} days. Raise gamma, alpha or sigma."


class Shared(NamedTuple):
    """What all replicates of a point share."""

    population: int
    index_cases: int
    contact_hazard: float  # a day, for a susceptible person, from each infectious one
    clearance: Thinning  # of those in U or Q, back to S
    infection: Thinning  # of those in U or Q who are not cleared
    quarantine: Thinning  # of those in U who are neither cleared nor infected
    admission: Thinning  # of those who are infected in U
    recovery: Thinning  # of those in I or H


def prepare(p: Values) -> Shared:
    population = p["population"]
    cleared = -expm1(-p["alpha"])
    recovered = -expm1(-p["gamma"])
    infected_if_not_cleared = 0.0
    if p["sigma"]:
        infected = -expm1(-p["sigma"])
        not_cleared = exp(-p["alpha"])
        infected_if_not_cleared = min(1.0, infected / not_cleared)
    return Shared(
        population=population,
        index_cases=p["initial_infectious"],
        contact_hazard=p["beta"] / population,
        clearance=thinning(cleared, population),
        infection=thinning(infected_if_not_cleared, population),
        quarantine=thinning(p["quarantine"], population),
        admission=thinning(p["theta"], population),
        recovery=thinning(recovered, population),
    )


@bare_kernel
def simulate(batch: Batch, shared: Shared) -> None:
    """Run each replicate of the batch until nobody is left in U, Q, I or H."""
    for i in range(len(batch.streams)):
        stream = batch.streams[i]
        I = shared.index_cases
        S = shared.population - I
        U = Q = H = R = 0
        day = 0
        spread_days = 0
        record(batch, i, day, Series(S=S, U=U, Q=Q, I=I, H=H, R=R))
        while U + Q + I + H > 0:
            day += 1
            if day > MOST_DAYS:
                raise RunError(_ENDLESS)
            if U + I > 0:
                spread_days = day

            contacts = binomial_hazard(stream, S, shared.contact_hazard * I)
            cleared = thin(stream, U, shared.clearance)
            infected = thin(stream, U - cleared, shared.infection)
            isolated = thin(stream, U - cleared - infected, shared.quarantine)
            admitted = thin(stream, infected, shared.admission)
            released = thin(stream, Q, shared.clearance)
            admitted_from_Q = thin(stream, Q - released, shared.infection)
            recovered = thin(stream, I, shared.recovery)
            discharged = thin(stream, H, shared.recovery)

            S += cleared + released - contacts
            U += contacts - cleared - infected - isolated
            Q += isolated - released - admitted_from_Q
            I += infected - admitted - recovered
            H += admitted + admitted_from_Q - discharged
            R += recovered + discharged
            record(batch, i, day, Series(S=S, U=U, Q=Q, I=I, H=H, R=R))

        outcomes = Outcomes(duration=day, final_size=R, spread_days=spread_days)
        record_outcomes(batch, i, outcomes)
