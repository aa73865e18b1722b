"""A calibration's own plan, fed by a simulator in NumPy that makes a whole wave at once."""

import numpy as np
import pytest

from hpcepi.design.stages import Slots
from hpcepi.methods.emulation.stages import ChosenRuns
from hpcepi.study.contexts import PointFit
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides

SLOW = """
def simulate(rng, a=1.0, b=1.0, calls=""):
    if calls:
        with open(calls, "a") as file:
            print(a, file=file)
    shared = rng.normal()
    return {"total": a + b + 0.1 * shared, "gap": a - b + 0.1 * shared + 0.05 * rng.normal(), "other": 1}
"""
SMALL = {
    "model": "slow.py:simulate",
    "replicates": 6,
    "fit": {
        "budget": 80,
        "effort": 0.2,
        "priors": {"a": "uniform(0, 3)", "b": "uniform(0, 3)"},
        "targets": {"total": {"value": 3, "sd": 0.1}, "gap": {"value": 0.5, "sd": 0.1}},
    },
}


def as_targets(targets):
    return {name: {"value": float(value), "sd": sd} for name, (value, sd) in targets.items()}


def calibrate(simulate, ranges, targets, budget, seed=1, effort=0.3):
    """`targets` has a value and an sd for each. Returns the outcome, with the warning about lost runs."""
    model = {
        "days": 1,
        "compartments": {"S": 1},
        "flows": {"leaving": {"from": "S", "rate": "S"}},
        "outcomes": dict.fromkeys(targets, "last(S) + " + " + ".join(ranges)),
    }
    priors = {name: f"uniform({low}, {high})" for name, (low, high) in ranges.items()}
    fit = {"budget": budget, "effort": effort, "priors": priors, "targets": as_targets(targets)}
    study = read_study({"seed": seed, "model": model, "fit": fit}, Overrides())
    point = PointFit(study, study.load_model(), 0)
    plan = point.method.plan(point.context())
    generator = np.random.default_rng(seed)
    numbers = None
    try:
        while True:
            with np.errstate(all="ignore"):
                stage = plan.send(numbers)
                if isinstance(stage, ChosenRuns):
                    found = simulate(generator, **dict(zip(sorted(ranges), stage.thetas.T, strict=True)))
                    numbers = np.column_stack([np.zeros(len(stage)), *(found[name] for name in targets)])
                else:
                    numbers = stage.step(Slots.unbegun(1), point.target)
    except StopIteration as end:
        return point.method.conclude(end.value, 0, 0, "")


def by_brute_force(simulate, ranges, targets, runs=200_000):
    """Return the posterior's means and sds, and the log of the evidence, by importance sampling from the priors."""
    generator = np.random.default_rng(0)
    values = {name: generator.uniform(*ranges[name], runs) for name in sorted(ranges)}
    found = simulate(generator, **values)
    densities = [
        np.exp(-0.5 * ((found[name] - value) / sd) ** 2) / sd / 2.5066 for name, (value, sd) in targets.items()
    ]
    weights = np.nan_to_num(np.prod(densities, axis=0))
    draws = np.array(list(values.values())).T
    means = np.average(draws, axis=0, weights=weights)
    return means, np.sqrt(np.average((draws - means) ** 2, axis=0, weights=weights)), np.log(weights.mean())


def assert_near(draws, means, deviations):
    """Within what a calibration promises: 0.3 sd in each mean, and 30% in each sd."""
    assert (np.abs(np.mean(draws, axis=0) - means) < 0.3 * np.array(deviations)).all()
    assert np.std(draws, axis=0) == pytest.approx(deviations, rel=0.3)


def outbreak(generator, R0, days_ill, cases=1):
    """A chain binomial among 2,000 people."""
    S, I = np.full(len(R0), 2000 - cases), np.full(len(R0), cases)
    peak = I
    while (going := np.flatnonzero(I)).size:
        new = generator.binomial(S[going], -np.expm1(-R0[going] / days_ill[going] * I[going] / 2000))
        S[going] -= new
        I[going] += new - generator.binomial(I[going], 1 / days_ill[going])
        peak = np.maximum(peak, I)
    return {"peak": peak, "attack": 1 - S / 2000}
