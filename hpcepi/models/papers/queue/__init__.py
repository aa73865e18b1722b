"""SEIR as two infinite-server queues (Arruda et al., 2021), and its optimal control (Arruda et al., 2022)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from hpcepi.design.parameters import Parameter, Values, probability
from hpcepi.errors import InputError
from hpcepi.models.interface import MOST_DAYS, MOST_PEOPLE, Batch, Model, Tables, Taken
from hpcepi.models.papers.columns import Day, Days, People, Unitless, units_of

POLICIES = ("none", "target", "lockdown", "optimal")
TOP_PERCENT = 3.0  # of the population, at the decision process's highest level

_LONGEST_PERIOD = 1000
_MOST_STEPS = 10_000_000
_ROUNDING_OF_CHANCES = 0.005  # published tables are rounded, so their sum may miss 1 by this much

_PARAMETERS_OF_POLICY = {
    "target": ("target", "start_day"),
    "lockdown": ("lock_at", "unlock_at"),
    "optimal": (
        "detect_at",
        "review_days",
        "max_control",
        "capacity",
        "infection_cost",
        "capacity_cost",
        "control_cost",
        "discount",
        "states",
    ),
}


class Outcomes(NamedTuple):
    peak_infectious: People
    peak_exposed: People
    peak_day: Day
    removed: People
    lockdowns: Unitless
    first_lockdown: Day  # NaN without a lockdown
    lockdown_days: Days  # of all lockdowns together
    lockdown_length: Days  # the mean; NaN without a lockdown
    lockdown_gap: Days  # the mean; NaN with fewer than two lockdowns


class Series(NamedTuple):
    S: People  # susceptible
    E: People  # exposed
    I: People  # infectious
    R: People  # removed
    control: Unitless  # the share of exposures that the policy prevents
    occupation: Unitless  # the rate of exposure over the rate of removal


def _heads(tosses: int, shift: int = 0) -> tuple[float, ...]:
    """Return the chances of 0, 1, 2, … days, for a period of `shift` days plus one for each head of a fair coin."""
    chances = [0.0] * shift
    for heads in range(tosses + 1):
        chances.append(math.comb(tosses, heads) / 2**tosses)
    return tuple(chances)


def mean_days(chances: Sequence[float]) -> float:
    """Return the mean of a period, given the chances of 0, 1, 2, … days."""
    weighted = math.fsum(day * chance for day, chance in enumerate(chances))
    return weighted / math.fsum(chances)


def cycle_days(p: Values) -> float:
    """Return the mean time from exposure to removal, which is called a cycle."""
    return mean_days(p["latent"]) + mean_days(p["infectious"])


def initial_susceptible(p: Values) -> int:
    return p["population"] - p["initial_exposed"] - p["initial_infectious"]


def transmission_rate(p: Values) -> float:
    """Return beta, or the value that `r0` sets in its place."""
    if p["r0"] is None:
        return p["beta"]
    return p["r0"] / (cycle_days(p) * initial_susceptible(p))


class Queue(Model):
    """SEIR with any latent and infectious periods, and three policies of control (Arruda et al., 2021 and 2022)."""

    parameters = {
        "population": Parameter(217_000_000, "everyone", unit="people", min=1, max=MOST_PEOPLE),
        "initial_exposed": Parameter(252, "E on day 0", unit="people", min=0),
        "initial_infectious": Parameter(2, "I on day 0", unit="people", min=0),
        "beta": Parameter(2.41e-9, "exposures for each pair of S and I", unit="per day", min=0),
        "r0": Parameter(None, "in place of beta: beta × S(0) × the mean of both periods together", min=0, max=1e6),
        "latent": Parameter(_heads(14), "chances of a latent period of 0, 1, 2, … days", min=0),
        "infectious": Parameter(_heads(12, shift=9), "chances of an infectious period, likewise", min=0),
        "days": Parameter(730, "length of a run", unit="days", min=1, max=MOST_DAYS),
        "steps_per_day": Parameter(1, "how often the rates are worked out", min=1, max=10_000),
        "flows": Parameter("cohort", "how people leave E and I", choices=("cohort", "published")),
        "policy": Parameter("none", "what sets the control", choices=POLICIES),
        "target": Parameter(0.95, "target policy: the occupation to hold", min=0),
        "start_day": Parameter(0, "target policy: it acts after this day", unit="day", min=0),
        "lock_at": probability(0.015, "lockdown policy: begin once I exceeds this share"),
        "unlock_at": probability(0.003, "lockdown policy: end once I is under this share"),
        "detect_at": probability(0.001, "optimal policy: act once E + I reaches this share"),
        "review_days": Parameter(1, "optimal policy: time between changes", unit="days", min=1),
        "max_control": probability(0.9, "optimal policy: the strongest control"),
        "capacity": Parameter(1.5, "optimal policy: E + I that hospitals bear", unit="%", min=0, max=TOP_PERCENT),
        "infection_cost": Parameter(1.0, "optimal policy: c₁", min=0, max=1e9),
        "capacity_cost": Parameter(1.0, "optimal policy: c₂", min=0, max=100),
        "control_cost": Parameter(1.0, "optimal policy: c₃", min=0, max=100),
        "discount": Parameter(0.99, "optimal policy: the weight of the next day", above=0, max=0.999999),
        "states": Parameter(20_000, "optimal policy: levels above 0", min=1, max=1_000_000),
    }
    outcomes = units_of(Outcomes)
    series = units_of(Series)
    derived = ("true_r0",)

    def check(self, p: Values) -> None:
        if initial_susceptible(p) < 1:
            raise InputError("initial_exposed and initial_infectious leave nobody susceptible. Raise population.")
        if p["r0"] is not None and p["beta"] != self.parameters["beta"].default:
            raise InputError("beta and r0 both set the transmission rate. Keep one.")
        if p["beta"] > 1:
            raise InputError(
                "beta counts each pair of people, so it is far below 1. Divide it by population, or use r0."
            )
        for name in ("latent", "infectious"):
            total = math.fsum(p[name])
            if abs(total - 1) > _ROUNDING_OF_CHANCES:
                raise InputError(f"{name} must list chances that add up to 1, not to {total:g}.")
            if len(p[name]) > _LONGEST_PERIOD + 1:
                raise InputError(f"{name} runs past the limit of {_LONGEST_PERIOD:,} days. Cut its tail.")
        if mean_days(p["infectious"]) == 0:
            raise InputError("infectious gives everyone 0 days. Its first entry is the chance of day 0.")
        if p["policy"] == "lockdown" and p["unlock_at"] > p["lock_at"]:
            raise InputError("unlock_at is above lock_at. Swap them.")
        if p["days"] * p["steps_per_day"] > _MOST_STEPS:
            raise InputError(f"days × steps_per_day is above the limit of {_MOST_STEPS:,} steps. Lower one.")

    def last_day(self, p: Values) -> int:
        return p["days"]

    def derive(self, p: Values) -> dict[str, float]:
        exposures_a_day = transmission_rate(p) * initial_susceptible(p)
        return {"true_r0": exposures_a_day * mean_days(p["infectious"])}

    def has_tables(self, p: Values) -> bool:
        return p["policy"] == "optimal"

    def tables(self, p: Values) -> Tables:
        from hpcepi.models.papers.queue.optimal import solve

        return {"policy": solve(p)}

    def prepare(self, p: Values, tables: Tables) -> Any:
        from hpcepi.models.papers.queue.shared import prepare

        return prepare(p, tables)

    def simulate(self, shared: Any, batch: Batch) -> None:
        from hpcepi.models.papers.queue.kernel import simulate

        simulate(batch, shared)


def idle_parameters(taken: Taken) -> dict[str, str]:
    """Return the parameters that act at none of a study's points, each with what would make it act."""
    idle = {}
    for policy, names in _PARAMETERS_OF_POLICY.items():
        if policy not in taken["policy"]:
            for name in names:
                idle[name] = f'policy = "{policy}"'
    return idle
