"""The chain-binomial SUQIHR model of Onjan and Phetpradap (2023)."""

import math
from typing import Any, NamedTuple

from hpcepi.design.parameters import Parameter, Values, probability
from hpcepi.errors import InputError
from hpcepi.models.interface import MOST_PEOPLE, Batch, Model, Tables
from hpcepi.models.papers.columns import Days, People, units_of


class Outcomes(NamedTuple):
    duration: Days
    final_size: People
    spread_days: Days  # the last day that began with someone in U or I


class Series(NamedTuple):
    S: People  # susceptible
    U: People  # contacts who are not quarantined
    Q: People  # quarantined contacts
    I: People  # infectious
    H: People  # in hospital
    R: People  # recovered


class Suqihr(Model):
    """Traced contacts who may be quarantined, in daily binomial steps (Onjan and Phetpradap, 2023)."""

    parameters = {
        "population": Parameter(10_000, "N", unit="people", min=1, max=MOST_PEOPLE),
        "initial_infectious": Parameter(5, "I on day 0", unit="people", min=0),
        "beta": Parameter(5.0, "contact rate", unit="per day", min=0),
        "alpha": Parameter(0.1, "rate of return from U and Q to S", unit="per day", min=0),
        "sigma": Parameter(0.095, "rate of infection in U and Q", unit="per day", min=0),
        "gamma": Parameter(1 / 14, "rate of recovery from I and H", unit="per day", above=0),
        "theta": probability(0.0, "chance that someone infected in U goes to hospital"),
        "quarantine": probability(0.0, "share quarantined of those who would otherwise stay in U", "per day"),
    }
    outcomes = units_of(Outcomes)
    series = units_of(Series)
    derived = (
        "r0",
        "sensitivity_beta",
        "sensitivity_alpha",
        "sensitivity_sigma",
        "sensitivity_delta",
        "sensitivity_theta",
        "sensitivity_gamma",
    )

    def check(self, p: Values) -> None:
        returning = -math.expm1(-p["alpha"])
        infected = -math.expm1(-p["sigma"])
        leaving = returning + infected
        if leaving > 1:
            raise InputError(f"alpha and sigma give daily chances that add up to {leaving:.3g}, above 1. Lower one.")
        if leaving == 0:
            raise InputError("alpha and sigma are both 0, so nobody would leave U or Q. Raise one.")
        if p["initial_infectious"] > p["population"]:
            raise InputError("initial_infectious exceeds population. Lower it, or raise population.")

    def derive(self, p: Values) -> dict[str, float]:
        """Return R₀, and its relative change for a relative change of each rate."""
        from hpcepi.rng.elementary import expm1, log1p

        alpha = p["alpha"]
        sigma = p["sigma"]
        theta = p["theta"]
        staying = max(0.0, 1 + expm1(-alpha) + expm1(-sigma))  # the daily chance to stay in U, but for quarantine
        delta = -log1p(-p["quarantine"] * staying)  # the rate of quarantine
        leaving = alpha + sigma + delta
        derived = {
            "r0": (1 - theta) * sigma * p["beta"] / (p["gamma"] * leaving),
            "sensitivity_beta": 1.0,
            "sensitivity_alpha": -alpha / leaving,
            "sensitivity_sigma": (alpha + delta) / leaving,
            "sensitivity_delta": -delta / leaving,
            "sensitivity_theta": -theta / (1 - theta) if theta < 1 else math.nan,
            "sensitivity_gamma": -1.0,
        }
        return {name: value + 0.0 for name, value in derived.items()}  # adding 0 turns -0.0 into 0.0

    def prepare(self, p: Values, tables: Tables) -> Any:
        from hpcepi.models.papers.suqihr.kernel import prepare

        return prepare(p)

    def simulate(self, shared: Any, batch: Batch) -> None:
        from hpcepi.models.papers.suqihr.kernel import simulate

        simulate(batch, shared)
