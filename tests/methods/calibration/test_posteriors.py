"""An emulated posterior is right, or says that it may not be."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from tests.methods.calibration.support import assert_near, by_brute_force, calibrate, outbreak

RANGES = {"R0": (0.8, 4), "days_ill": (2, 10)}
MAJOR = {"peak": (250, 30), "attack": (0.7, 0.03)}


def failing_above(generator, R0, days_ill):
    return {name: np.where(R0 > 1.75, np.nan, own) for name, own in outbreak(generator, R0, days_ill, 30).items()}


@pytest.mark.parametrize(
    ("simulate", "targets", "warning"),
    [
        (partial(outbreak, cases=30), MAJOR, ""),
        (outbreak, MAJOR, ""),
        (outbreak, {"attack": (0.003, 0.003)}, ""),
        (failing_above, MAJOR, "gave no value for attack, peak"),
    ],
    ids=["plain", "often dying out", "having died out", "failing in a part"],
)
def test_it_is_that_of_brute_force(simulate, targets, warning):
    means, deviations, log_evidence = by_brute_force(simulate, RANGES, targets, runs=40_000)
    outcome = calibrate(simulate, RANGES, targets, 400)
    assert_near(outcome.draws, means, deviations)
    assert outcome.estimates[-1].estimate == pytest.approx(log_evidence, abs=0.4)
    assert [warning in text for text in outcome.warnings] == [True] * bool(warning)


def test_correlated_outcomes_fix_what_independent_ones_would_not():
    def simulate(generator, a):
        shared = generator.normal(size=len(a))
        return {"x": a + shared, "y": shared}

    outcome = calibrate(simulate, {"a": (-5, 5)}, {"x": (1.5, 0.1), "y": (1, 0.1)}, 300)
    assert_near(outcome.draws, [0.5 + 0.01], [0.141])


def test_a_parameter_that_moves_only_the_noise_is_learnt():
    def simulate(generator, noise):
        return {f"x{number}": noise * generator.normal(size=len(noise)) for number in range(8)}

    seen = np.array([0.5, -1.2, 0.3, 2.0, -0.7, 1.1, -0.2, 0.9])
    grid = np.linspace(0.3, 4, 2000)
    weights = stats.norm.pdf(seen[:, None], scale=grid).prod(axis=0)
    mean = np.average(grid, weights=weights)
    outcome = calibrate(simulate, {"noise": (0.3, 4)}, {f"x{at}": (value, 0) for at, value in enumerate(seen)}, 400)
    assert_near(outcome.draws, [mean], [np.sqrt(np.average((grid - mean) ** 2, weights=weights))])


def test_both_modes_are_kept():
    def simulate(generator, a):
        return {"square": a * a + 0.05 * generator.normal(size=len(a))}

    outcome = calibrate(simulate, {"a": (-2, 2)}, {"square": (1, 0.1)}, 150)
    assert np.mean(np.array(outcome.draws) > 0) == pytest.approx(0.5, abs=0.15)
    assert ["separate modes" in text for text in outcome.warnings] == [True]


@pytest.mark.parametrize(
    ("simulate", "targets", "budget", "words"),
    [
        (outbreak, {"attack": (0.35, 0.12)}, 400, "as when they fall into two groups"),
        (
            partial(outbreak, cases=30),
            {"peak": (700, 20), "attack": (0.5, 0.02)},
            200,
            "no values meet all targets",
        ),
        (partial(outbreak, cases=30), {"peak": (5000, 20)}, 100, "This one is out of reach"),
        (partial(outbreak, cases=30), MAJOR, 24, "Raise budget to 48"),
    ],
    ids=["between two groups", "conflict", "out of reach", "small budget"],
)
def test_what_it_cannot_do_gets_a_warning(simulate, targets, budget, words):
    for seed in (1, 2):
        assert words in calibrate(simulate, RANGES, targets, budget, seed).warnings[0]


def test_a_budget_that_gives_only_a_rough_posterior_says_so():
    targets = {"peak": (250, 10), "attack": (0.7, 0.01)}
    for seed in (1, 2, 3):
        (warning,) = calibrate(partial(outbreak, cases=30), RANGES, targets, 70, seed).warnings
        assert "Raise budget to 140" in warning


def test_a_simulator_that_never_gives_a_value_has_no_fit():
    outcome = calibrate(lambda generator, a: {"x": a * np.nan}, {"a": (0, 1)}, {"x": (1, 1)}, 100)
    assert outcome.failure.startswith("only 0 of")


def ridges(generator, **values):
    """Each outcome bends with two of the unknowns, and all share part of their noise."""
    columns = list(values.values())
    shared = generator.normal(size=len(columns[0]))
    return {
        f"y{at}": np.exp(own - 0.5 * columns[at - 1] ** 2 + 0.05 * shared + 0.05 * generator.normal(size=len(own)))
        for at, own in enumerate(columns)
    }


@pytest.mark.parametrize(("unknowns", "budget", "repeats"), [(2, 100, 20), (10, 200, 1)])
def test_its_intervals_cover_as_often_as_they_say(unknowns, budget, repeats):
    """The truth is drawn from the priors. `benchmarks/calibration.py` repeats this far more often."""
    generator = np.random.default_rng(unknowns)
    ranges = {f"p{at}": (0, 1) for at in range(unknowns)}
    ranks = []
    for seed in range(repeats):
        truth = generator.uniform(size=(unknowns, 1))
        seen = ridges(generator, **dict(zip(ranges, truth, strict=True)))
        targets = {name: (own[0] + 0.03 * generator.normal(), 0.03) for name, own in seen.items()}
        # The unknowns share an error, so they are judged together, by the distance from the draws' mean.
        draws = np.array(calibrate(ridges, ranges, targets, budget, seed, effort=0.1).draws)
        both = np.vstack([truth.T, draws]) - draws.mean(axis=0)
        distances = np.sum(both * np.linalg.solve(np.cov(draws.T), both.T).T, axis=1)
        ranks.append(np.mean(distances[1:] < distances[0]))
        assert np.median(draws.std(axis=0)) < 0.6 * np.sqrt(1 / 12)  # or the priors would pass too
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
    assert max(ranks) < 1
