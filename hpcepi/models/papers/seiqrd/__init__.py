"""The individual-level SEIQRD model of Balsa, Lopes, Guarda and Rufino (2021)."""

from typing import Any, NamedTuple

from hpcepi.design.parameters import Parameter, Values, probability
from hpcepi.errors import InputError
from hpcepi.models.interface import MOST_PEOPLE, Batch, Model, Tables
from hpcepi.models.papers.columns import Day, Days, People, Unitless, units_of


class Outcomes(NamedTuple):
    infected: People  # the index cases included
    peak_infectious: People
    peak_day: Day
    duration: Days
    vaccinated: People
    deaths: People
    major: Unitless  # 1 for a major outbreak, and else 0


class Series(NamedTuple):
    S: People  # susceptible
    E: People  # exposed
    I: People  # infectious
    Q: People  # quarantined
    R: People  # recovered
    D: People  # dead
    V: People  # vaccinated


class Seiqrd(Model):
    """An epidemic in daily steps with quarantine and vaccination (Balsa et al., 2021)."""

    parameters = {
        "population": Parameter(20_000, "size of the community", unit="people", min=1, max=MOST_PEOPLE),
        "initial_infectious": Parameter(1, "index cases", unit="people", min=0),
        "beta": Parameter(0.5, "close contacts", unit="per day", min=0),
        "latent_days": Parameter(3.7, "mean latent period", unit="days", above=0, max=365),
        "infectious_days": Parameter(4.3, "mean infectious period", unit="days", above=0, max=365),
        "quarantine_days": Parameter(14, "length of quarantine", unit="days", min=1, max=365),
        "death": probability(0.0093, "chance that an infectious or quarantined person dies", "per day"),
        "quarantine": probability(0.0, "chance that an infectious person is quarantined", "per day"),
        "vaccination": probability(0.0, "chance that a susceptible person is vaccinated", "per day"),
        "periods": Parameter("exponential", "how both periods are drawn", choices=("exponential", "published")),
        "major_threshold": probability(0.05, "share of the population that a major outbreak exceeds"),
    }
    outcomes = units_of(Outcomes)
    series = units_of(Series)
    derived = ("r0", "critical_coverage")

    def check(self, p: Values) -> None:
        if p["initial_infectious"] > p["population"]:
            raise InputError("initial_infectious exceeds population. Lower it, or raise population.")
        for name in ("latent_days", "infectious_days"):
            if p["periods"] == "exponential" and p[name] < 1:
                raise InputError(f'{name} must be at least 1 with periods = "exponential", which last whole days.')

    def derive(self, p: Values) -> dict[str, float]:
        leaving_rate = 1 / p["infectious_days"] + p["death"]
        r0 = p["beta"] / leaving_rate
        critical_coverage = 1 - 1 / r0 if r0 > 1 else 0.0
        return {"r0": r0, "critical_coverage": critical_coverage}

    def prepare(self, p: Values, tables: Tables) -> Any:
        from hpcepi.models.papers.seiqrd.courses import prepare

        return prepare(p)

    def simulate(self, shared: Any, batch: Batch) -> None:
        from hpcepi.models.papers.seiqrd.kernel import simulate

        simulate(batch, shared)
