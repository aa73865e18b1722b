"""A search finds what is known to be right, or says why not."""

import numpy as np
import pytest
from scipy import optimize, stats

from hpcepi.methods.search.boundary import space_evenly, trace_level
from hpcepi.methods.search.formulas import name_of_statistic, work_out
from hpcepi.models.toml.parse.syntax import parse
from tests.methods.search.support import ARRIVALS, answer, small, without_chance
from tests.support import write
from tests.whole_studies.running import run

BOTH = {"x": [0.1, 4], "y": [0.1, 4]}


@pytest.mark.parametrize("seed", range(3))
def test_the_deeper_of_two_optima_is_found_on_its_limit(seed):
    outcomes = {
        "cost": "min((x - 1.5) ** 2 + (y - 1.5) ** 2, 0.7 + 0.3 * (x + 1) ** 2 + 0.3 * (y + 1) ** 2)",
        "used": "x + y",
    }
    results = run(without_chance(outcomes, {"minimise": "cost", "subject_to": "used <= 2"}, seed=seed), "out")
    assert answer(results, "x", "y")[0] == pytest.approx([1, 1], abs=0.03)
    assert results.best({"outcome": "cost"})["mean"].item() == pytest.approx(0.5, rel=0.005)
    assert results.limits().verdict.tolist() == ["holds"]
    assert len(results.points) < 250
    assert results.warnings == []


def test_a_limit_on_a_chance_holds_with_little_to_spare():
    highest = optimize.brentq(lambda x: stats.poisson.sf(20, 10 * x) - 0.1, 1, 4)
    found = [run(small({"budget": 12_000}, seed=seed, replicates=2000), f"out-{seed}") for seed in range(5)]
    assert all(0.94 * highest < answer(results, "x").item() < highest for results in found)
    assert sum(results.limits().verdict.item() == "holds" for results in found) >= 3

    runs = found[0].raw().groupby(["round", "point"]).size().groupby("round").max()
    assert runs["8"] > 4 * runs["1"]
    assert len(found[0].raw()) - 2000 <= 12_000


def test_a_quantile_and_an_sd_without_a_budget():
    search = {"minimise": "(sd(few) - 4) ** 2 - 0.1 * many", "maximise": None, "ranges": BOTH, "budget": None}
    results = run(small(search | {"subject_to": "quantile(many, 0.9) <= 30"}, parameters={}, replicates=1000), "out")
    ((x, y),) = answer(results, "x", "y")
    assert np.sqrt(10 * x) == pytest.approx(4, abs=0.4)
    assert 27 <= stats.poisson.ppf(0.9, 10 * y) <= 30


def test_a_formula_of_many_statistics_and_steps_is_worked_out_rightly():
    known = {name_of_statistic(place): place + 2.0 for place in range(12)}
    formula = parse("+".join(f"(s{place} - 1) * s{11 - place}" for place in range(12)))
    formula = formula.renamed({f"s{place}": name_of_statistic(place) for place in range(12)})
    assert work_out(formula, known).item() == sum((place + 1) * (13 - place) for place in range(12))


def test_a_front_is_covered_evenly_from_end_to_end():
    outcomes = {"near": "x * x + y * y", "far": "-(x - 1) ** 2 - y * y"}
    results = run(without_chance(outcomes, {"minimise": "near", "maximise": "far", "budget": 200}), "out")
    x, y = answer(results, "x", "y").T
    assert np.sort(x) == pytest.approx(np.linspace(0, 1, 20), abs=0.04)
    assert np.abs(y).max() < 0.1


def test_a_boundary_with_chance_lies_at_its_level():
    search = {"boundary": "mean(few + many > 30) == 0.2", "maximise": None, "subject_to": None, "ranges": BOTH}
    results = run(small(search | {"budget": 10_000}, parameters={}), "out")
    x, y = answer(results, "x", "y").T
    assert stats.poisson.sf(30, 10 * (x + y)) == pytest.approx(np.full(20, 0.2), abs=0.04)
    assert (x.min(), y.min()) == (0.1, 0.1)
    assert results.warnings == []
    assert results.limits().empty


def test_all_branches_of_a_boundary_get_their_share():
    outcomes = {"distance": "min(sqrt((x - 1) ** 2 + y * y), sqrt((x + 2) ** 2 + y * y))"}
    x, y = answer(run(without_chance(outcomes, {"boundary": "distance == 0.8", "budget": 250}), "out"), "x", "y").T
    assert np.minimum(np.hypot(x - 1, y), np.hypot(x + 2, y)) == pytest.approx(np.full(20, 0.8), abs=0.02)
    assert (x == -2).sum() == 2
    assert (x < -1).sum() in (7, 8)  # a third of the length, and both its ends


def test_lines_are_traced_and_spaced_evenly():
    x, y = np.meshgrid(*[np.linspace(0, 1, 81)] * 2, indexing="ij")
    (line,) = trace_level(np.hypot(x, y) - 0.7)
    (places,) = space_evenly([line], 10, None)
    assert np.sort(np.arctan2(*places.T)) == pytest.approx(np.linspace(0, np.pi / 2, 10), abs=1e-3)
    assert np.concatenate(trace_level(np.cos(10 * x[:, 0]))).ravel() == pytest.approx(
        np.pi * np.array([0.05, 0.15, 0.25]), abs=1e-3
    )


def test_draws_count_alike_however_their_file_is_sorted():
    write("draws.csv", "y\n" + "\n".join(map(str, np.linspace(0.1, 3, 300))))
    search = {"maximise": "x", "subject_to": "few + many <= 40", "budget": 6000}
    results = run(small(search, draws="draws.csv", parameters={}), "out")
    assert 2.25 < answer(results, "x").item() < 4 - 1.55
    assert set(results.raw({"round": "check"}).y.value_counts()) == {2}  # 400 replicates, rounded up
    first, second = (set(results.raw({"point": number}).y) for number in (0, 1))
    assert first.isdisjoint(second)
    assert results.warnings == []


def test_whole_numbers_dates_logarithms_and_tables_keep_their_kind():
    write("f.py", "def cost(k: int = 1, rate=1.0): return {'cost': (k - 7) ** 2 + (rate / 0.01 - 1) ** 2}")
    search = {"minimise": "cost", "ranges": {"k": [1, 20], "rate": {"log": [1e-4, 1]}}, "budget": 120}
    results = run({"model": "f.py:cost", "replicates": 1, "search": search}, "function")
    assert results.points.k.dtype == int
    assert answer(results, "k", "rate")[0] == pytest.approx([7, 0.01], rel=0.1)

    model = ARRIVALS | {"method": "ode", "start": "2030-01-01", "strata": {"age": ["0-19", "75+"]}}
    model["compartments"] = {"N": "0 * share", "M": 0}
    model["flows"] = {"first": {"to": "N", "rate": "share"}, "second": {"to": "M", "rate": "each(abs(opening - 3.2))"}}
    search = {
        "minimise": "sum(many) - few[75+] - 0.5 * mean(few[age = '0-19'])",
        "subject_to": ["sum(share) <= 1.2", "share.0-19 >= 0.1"],
        "ranges": {"share": [0, 1], "opening": ["2030-01-02", "2030-01-09"]},
    }
    results = run({"model": model, "parameters": {"share": {"0-19": 0, "75+": 0}}, "search": search}, "toml")
    assert answer(results, "share.0-19", "share.75+", "opening")[0] == pytest.approx([0.2, 1, 3], abs=0.01)
    assert (results.points["share.0-19"] + results.points["share.75+"] <= 1.2).all()  # no run is spent on the others


def test_a_point_that_fails_or_lacks_an_outcome_is_not_allowed():
    source = """
def simulate(rng, x=0.0):
    if x > 0.8 and rng.random() < 0.5:
        raise ValueError("too far")
    return {"gain": x + 0.1 * rng.normal() if x < 0.6 else float("nan")}
"""
    search = {"maximise": "gain", "ranges": {"x": [0, 1]}, "budget": 1500}
    results = run({"model": f"{write('f.py', source)}:simulate", "replicates": 50, "search": search}, "out")
    assert 0.55 < answer(results, "x").item() < 0.6
    failed, empty = results.warnings
    assert "ValueError: too far" in failed
    assert "some run gave no value for gain" in empty
    assert (results.table().query("x > 0.8").n == 0).all()


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (small({"subject_to": "few <= 0.5"}), "no point was found that keeps the limits"),
        (
            small({"boundary": "few == 100", "maximise": None, "subject_to": None}),
            "never crossed: over the ranges it goes",
        ),
        (small({"ranges": BOTH}, parameters={}), "a far point is as good within the error"),
        (small(replicates=10), "Raise replicates to 80"),
        (small({"subject_to": "mean(few + many > 30) <= 0.1"}, draws="draws.csv", parameters={}), "with only 5 draws"),
        (
            without_chance({"cost": "2 + sin(5 * x) * sin(4 * y) + 0.2 * x"}, {"minimise": "cost", "budget": 16}),
            "the search has not settled",
        ),
        (
            without_chance({"jump": "(x > 0.3) + 0 * y"}, {"boundary": "jump == 0.5", "budget": 60}),
            "lie clearly off the level",
        ),
    ],
    ids=["limits", "level", "far point", "small check", "few draws", "small budget", "jump"],
)
def test_what_may_mislead_gets_a_warning(study, words):
    write("draws.csv", "y\n0.2\n0.4\n0.6\n1\n2")
    results = run(study, "out")
    assert any(words in warning for warning in results.warnings), results.warnings
    assert results.best().empty == ("never" in words)
    assert results.plot().data.size
