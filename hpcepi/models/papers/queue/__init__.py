"""SEIR as two infinite-server queues (Arruda et al., 2021), and its optimal control (Arruda et al., 2022)."""

import math
from collections.abc import Sequence
from typing import Any

from hpcepi.errors import InputError
from hpcepi.models.interface import MOST_DAYS, MOST_PEOPLE, Batch, Model, Parameter, Tables, Taken, Values, probability

POLICIES = ("none", "target", "lockdown", "optimal")
TOP_PERCENT = 3.0  # of the population, at the decision process's highest level
_LONGEST_PERIOD = 1000
_MOST_STEPS = 10_000_000


def _binomial(trials: int, shift: int = 0) -> tuple[float, ...]:
    return (0.0,) * shift + tuple(math.comb(trials, k) / 2**trials for k in range(trials + 1))


def mean_days(chances: Sequence[float]) -> float:
    return math.fsum(day * chance for day, chance in enumerate(chances)) / math.fsum(chances)


def cycle_days(p: Values) -> float:
    return mean_days(p["latent"]) + mean_days(p["infectious"])


def initial_susceptible(p: Values) -> int:
    return p["population"] - p["initial_exposed"] - p["initial_infectious"]


def transmission_rate(p: Values) -> float:
    return p["beta"] if p["r0"] is None else p["r0"] / (cycle_days(p) * initial_susceptible(p))


class Queue(Model):
    """SEIR with any latent and infectious periods, and three policies of control (Arruda et al., 2021 and 2022)."""

    parameters = {
        "population": Parameter(217_000_000, "everyone", unit="people", min=1, max=MOST_PEOPLE),
        "initial_exposed": Parameter(252, "E on day 0", unit="people", min=0),
        "initial_infectious": Parameter(2, "I on day 0", unit="people", min=0),
        "beta": Parameter(2.41e-9, "exposures for each pair of S and I", unit="per day", min=0),
        "r0": Parameter(None, "in place of beta: beta × S(0) × the mean of both periods together", min=0, max=1e6),
        "latent": Parameter(_binomial(14), "chances of a latent period of 0, 1, 2, … days", min=0),
        "infectious": Parameter(_binomial(12, shift=9), "chances of an infectious period, likewise", min=0),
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
    outcomes = {
        "peak_infectious": "people",
        "peak_exposed": "people",
        "peak_day": "day",
        "removed": "people",
        "lockdowns": "",
        "first_lockdown": "day",
        **dict.fromkeys(("lockdown_days", "lockdown_length", "lockdown_gap"), "days"),
    }
    series = dict.fromkeys("SEIR", "people") | {"control": "", "occupation": ""}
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
            if abs((total := math.fsum(p[name])) - 1) > 0.005:  # published tables are rounded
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
        return {"true_r0": transmission_rate(p) * initial_susceptible(p) * mean_days(p["infectious"])}

    def has_tables(self, p: Values) -> bool:
        return p["policy"] == "optimal"

    def tables(self, p: Values) -> Tables:
        from hpcepi.models.papers.queue.optimal import solve

        return {"policy": solve(p)}

    def prepare(self, p: Values, tables: Tables) -> Any:
        from hpcepi.models.papers.queue.kernel import prepare

        return prepare(p, tables)

    def simulate(self, shared: Any, batch: Batch) -> None:
        from hpcepi.models.papers.queue.kernel import simulate

        simulate(batch, *shared)


_OF_POLICY = {
    "target": ("target", "start_day"),
    "lockdown": ("lock_at", "unlock_at"),
    "optimal": (
        *("detect_at", "review_days", "max_control", "capacity"),
        *("infection_cost", "capacity_cost", "control_cost", "discount", "states"),
    ),
}


def idle_parameters(taken: Taken) -> dict[str, str]:
    """The parameters that act at none of a study's points, each with what would make it act."""
    absent = [policy for policy in _OF_POLICY if policy not in taken["policy"]]
    return {name: f'policy = "{policy}"' for policy in absent for name in _OF_POLICY[policy]}
