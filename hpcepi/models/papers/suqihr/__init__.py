"""The chain-binomial SUQIHR model of Onjan and Phetpradap (2023)."""

import math
from typing import Any

from hpcepi.errors import InputError
from hpcepi.models.interface import MOST_PEOPLE, Batch, Model, Parameter, Tables, Values, probability

_RATES = ("beta", "alpha", "sigma", "delta", "theta", "gamma")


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
    outcomes = {"duration": "days", "final_size": "people", "spread_days": "days"}
    series = dict.fromkeys("SUQIHR", "people")
    derived = ("r0", *(f"sensitivity_{name}" for name in _RATES))

    def check(self, p: Values) -> None:
        leaving = -math.expm1(-p["alpha"]) - math.expm1(-p["sigma"])
        if leaving > 1:
            raise InputError(f"alpha and sigma give daily chances that add up to {leaving:.3g}, above 1. Lower one.")
        if leaving == 0:
            raise InputError("alpha and sigma are both 0, so nobody would leave U or Q. Raise one.")
        if p["initial_infectious"] > p["population"]:
            raise InputError("initial_infectious exceeds population. Lower it, or raise population.")

    def derive(self, p: Values) -> dict[str, float]:
        from hpcepi.rng.elementary import expm1, log1p

        alpha, sigma, theta = p["alpha"], p["sigma"], p["theta"]
        delta = -log1p(-p["quarantine"] * max(0.0, 1 + expm1(-alpha) + expm1(-sigma)))
        leaving = alpha + sigma + delta
        of_theta = -theta / (1 - theta) if theta < 1 else math.nan
        indices = (1.0, -alpha / leaving, (alpha + delta) / leaving, -delta / leaving, of_theta, -1.0)
        r0 = (1 - theta) * sigma * p["beta"] / (p["gamma"] * leaving)
        return {name: value + 0.0 for name, value in zip(self.derived, (r0, *indices), strict=True)}

    def prepare(self, p: Values, tables: Tables) -> Any:
        from hpcepi.models.papers.suqihr.kernel import prepare

        return prepare(p)

    def simulate(self, shared: Any, batch: Batch) -> None:
        from hpcepi.models.papers.suqihr.kernel import simulate

        simulate(batch, *shared)
