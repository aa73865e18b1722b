"""The θ-SEIHRD equations with a contact rate that follows a CIR process, after Leitao and Vázquez (2020)."""

from typing import Any, NamedTuple

from hpcepi.design.parameters import Parameter, Values, probability
from hpcepi.errors import InputError
from hpcepi.models.interface import MOST_DAYS, MOST_PEOPLE, Batch, Model, Tables, Taken
from hpcepi.models.papers.columns import People, PeopleADay, PerDay, Unitless, units_of

_MOST_STEPS = 200_000
_LEAST_STEPS_A_STAY = 0.5  # the Runge–Kutta method turns unstable below 0.36


class Outcomes(NamedTuple):
    cases: People
    deaths: People
    peak_hospitalised: People


class Series(NamedTuple):
    S: People  # susceptible
    E: People  # exposed
    I: People  # infectious
    Iu: People  # infectious, and never to be detected
    HR: People  # detected, and going to recover
    HD: People  # detected, and going to die
    Rd: People  # recovered after detection
    Ru: People  # recovered without detection
    D: People  # dead
    contact_rate: PerDay
    cases: People  # everyone detected so far
    Re: Unitless  # the effective reproduction number
    hospitalised: People
    peak_hospitalised: People  # so far
    by_exposed: People  # infected so far by people in E
    by_undetected: People  # by people in Iu
    by_hospitalised: People  # by people in HR and HD
    daily_infected: PeopleADay  # the rise in cases
    daily_deaths: PeopleADay  # the rise in D
    daily_recovered: PeopleADay  # the rise in Rd


def _stay(default: float, about: str) -> Parameter:
    return Parameter(default, about, unit="days", above=0)


class Seihrd(Model):
    """Nine equations for COVID-19 in China, with a random contact rate (Leitao and Vázquez, 2020)."""

    parameters = {
        "population": Parameter(1_400_812_636, "N", unit="people", min=1, max=MOST_PEOPLE),
        "initial_exposed": Parameter(1.0, "E on day 0", unit="people", min=0),
        "beta": Parameter(0.2887, "β_I, the contact rate of the infectious on day 0", unit="per day", min=0),
        "sigma": Parameter(0.0, "σ, the volatility of the contact rate", min=0),
        "nu": Parameter(1.0, "ν, its speed of return to mu", unit="per day", min=0),
        "mu": Parameter(None, "μ, its long-run mean; beta if not given", unit="per day", min=0),
        "exposed_contact": probability(0.3643, "C_E, contacts of the exposed relative to the infectious"),
        "undetected_contact": probability(0.4010, "C_u, the least contacts of the undetected, likewise"),
        "hospital_infections": probability(0.0275, "α_H, the share of infections that the hospitalised cause"),
        "kappa": Parameter(0.1082, "κ₁, the efficiency of the control measures", unit="per day", min=0),
        "control_day": Parameter(53.0, "λ₁, when control begins", unit="day", min=0),
        "inflexion_day": Parameter(69.0, "λ₂, when detection reaches detected_after", unit="day", min=0),
        "detected_before": probability(0.14, "θ until control_day"),
        "detected_after": probability(0.65, "θ from inflexion_day"),
        "fatality": probability(0.0157, "the lower bound of ω, under full control"),
        "fatality_excess": probability(0.0206, "δ_ω, what is added to it without control"),
        "latent_days": _stay(5.5, "d_E"),
        "infectious_days": _stay(6.7, "d_I"),
        "undetected_days": _stay(7.3, "d_Iu, which is also d_HR"),
        "death_delay_days": Parameter(7.0, "δ_R, the longer stay of those who die", unit="days", min=0),
        "days_saved": Parameter(6.0, "d_g, the most that control shortens d_I", unit="days", min=0),
        "convalescence_days": Parameter(14.0, "C_o, the stay in hospital after recovery", unit="days", min=0),
        "hospitalised_share": probability(1.0, "ρ, the share of detected survivors in hospital"),
        "days": Parameter(119, "T", unit="days", min=1, max=MOST_DAYS),
        "steps_per_day": Parameter(6, "steps of the solver and of the contact rate", min=1),
    }
    outcomes = units_of(Outcomes)
    series = units_of(Series)
    daily_counts = ("daily_infected", "daily_deaths", "daily_recovered")

    def check(self, p: Values) -> None:
        worst_fatality = p["fatality"] + p["fatality_excess"]
        if p["initial_exposed"] > p["population"]:
            raise InputError("initial_exposed exceeds population. Lower it, or raise population.")
        if worst_fatality >= 1 or p["hospital_infections"] == 1:
            raise InputError("fatality + fatality_excess and hospital_infections must each be below 1.")
        for name in ("detected_before", "detected_after"):
            if p[name] < worst_fatality or p[name] == 0:
                raise InputError(
                    f"{name} must be above 0 and at least fatality + fatality_excess ({worst_fatality:g}), "
                    "since everyone who dies is detected."
                )
        if p["inflexion_day"] < p["control_day"]:
            raise InputError("inflexion_day lies before control_day. Make it the same day or later.")
        if p["days_saved"] >= p["infectious_days"]:
            raise InputError("days_saved must be below infectious_days, or the stay in I would shrink to nothing.")
        controlled_infectious_days = p["infectious_days"] - p["days_saved"]
        shortest = min(p["latent_days"], p["undetected_days"], controlled_infectious_days)
        if shortest * p["steps_per_day"] < _LEAST_STEPS_A_STAY:
            raise InputError(f"the step is too coarse for a stay of {shortest:.3g} days. Raise steps_per_day.")
        if p["days"] * p["steps_per_day"] > _MOST_STEPS:
            raise InputError(f"days × steps_per_day is above the limit of {_MOST_STEPS:,} steps. Lower one.")

    def is_deterministic(self, p: Values) -> bool:
        return p["sigma"] == 0

    def last_day(self, p: Values) -> int:
        return p["days"]

    def prepare(self, p: Values, tables: Tables) -> Any:
        from hpcepi.models.papers.seihrd.kernel import prepare

        return prepare(p)

    def simulate(self, shared: Any, batch: Batch) -> None:
        from hpcepi.models.papers.seihrd.kernel import simulate

        simulate(batch, shared)


def idle_parameters(taken: Taken) -> dict[str, str]:
    """Return the parameters that act at none of a study's points, each with what would make it act."""
    has_noise = any(taken["sigma"])
    has_own_mean = any(mu is not None for mu in taken["mu"])
    if has_noise or has_own_mean:
        return {}
    return {"nu": "a sigma above 0, or a mu"}  # the contact rate rests at beta
