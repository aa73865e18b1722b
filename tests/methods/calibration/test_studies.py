"""A fit to targets, or on a budget, is a study like any other."""

import copy
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats

import hpcepi
from tests.methods.calibration.support import SLOW, SMALL, as_targets, assert_near
from tests.support import cli, contents, generic_cpu, shell, table, wait_for, write
from tests.whole_studies.running import run

pytestmark = pytest.mark.xdist_group("fit")  # which has compiled for another CPU already

# With flat priors far from their bounds, total and gap are normal about what was measured.
COVARIANCE = np.array([[0.02, 0.01], [0.01, 0.0225]])
TO_VALUES = np.array([[0.5, 0.5], [0.5, -0.5]])
MEANS, DEVIATIONS = TO_VALUES @ [3, 0.5], np.sqrt(np.diag(TO_VALUES @ COVARIANCE @ TO_VALUES.T))

ARRIVALS = {
    "method": "binomial",
    "step": 1,
    "days": 8,
    "compartments": {"N": 0},
    "flows": {"arrival": {"to": "N", "rate": "rate"}},
    "outcomes": {"late": "total(arrival, 4, 8)"},
}


def small(**fit):
    write("slow.py", SLOW)
    study = copy.deepcopy(SMALL) | {"parameters": {"calls": str(Path("calls").absolute())}}
    study["fit"] = {key: value for key, value in (study["fit"] | fit).items() if value is not None}
    return study


def count_calls():
    return len(Path("calls").read_text().split())


def draws_of(results):
    return results.posterior().to_dataframe().to_numpy()


def test_a_function_is_called_no_more_than_its_budget_and_every_call_is_kept():
    write("s.toml", tomli_w.dumps(small()))
    assert "That is 80 calls of simulate for the fit, and 6 calls for" in cli("check", "s.toml").stdout
    Path("calls").unlink()
    assert "warning" not in cli("run", "s.toml", "-o", "out").stderr
    assert count_calls() == 80 + 6 + 3  # the last are those that show what it returns
    assert_near(draws_of(hpcepi.load("out")), MEANS, DEVIATIONS)

    runs = table("out", "--runs")
    assert list(runs) == ["point", "wave", "failed", "a", "b", "total", "gap", "other"]
    assert set(runs.a.round(9)) <= set(np.loadtxt("calls").round(9))
    assert runs.groupby("wave").total.std().iloc[-1] < 0.3 * runs.groupby("wave").total.std().iloc[0]
    pd.testing.assert_frame_equal(hpcepi.load("out").fit_runs(), runs, check_dtype=False)
    assert hpcepi.load("out").raw().a.isin(draws_of(hpcepi.load("out"))[:, 0]).all()
    assert cli("replay", "out", "--point", 0, "--replicate", 2).stdout.startswith("total,gap")

    later = run({"model": "slow.py:simulate", "draws": "out", "replicates": 3}, "later")
    assert later.raw().a.tolist() == hpcepi.load("out").raw().a.tolist()[:3]


def test_a_budget_has_a_hundred_replicates_and_the_same_bits_on_every_launcher_and_cpu():
    study = small()
    del study["replicates"]
    write("s.toml", tomli_w.dumps(study))
    assert len(run("s.toml", "here").raw()) == 100
    shell("mpirun", "-n", 3, "hpcepi", "run", "s.toml", "-o", "ranks", "--oversubscribe", env=generic_cpu())
    assert contents("ranks") == contents("here")


def test_a_raised_budget_goes_on_and_is_repeated_by_the_series():
    first = run(small(), "raised").fit_runs()
    Path("calls").unlink()
    raised = run(small(budget=120), "raised")
    assert count_calls() == 40 + 6
    pd.testing.assert_frame_equal(raised.fit_runs()[:80], first)
    run(small(budget=120), "raised")
    assert count_calls() == 40 + 6
    run(small(budget=[80, 120]), "series")
    assert contents("raised") == contents("series")
    with pytest.raises(hpcepi.InputError, match=r"budget was \[80, 120\] and is now 100"):
        run(small(budget=100), "raised")
    with pytest.raises(hpcepi.InputError, match=r"a change in \[fit\]"):
        run(small(budget=200, targets=as_targets({"total": (2, 0.1)})), "raised")


def test_slow_runs_are_saved_as_they_end_and_survive_a_raise_before_the_end():
    study = small()
    write("slow.py", SLOW.replace("    shared =", "    __import__('time').sleep(0.1)\n    shared ="))
    write("s.toml", tomli_w.dumps(study))
    process = subprocess.Popen(["hpcepi", "run", "s.toml", "-o", "out", "--workers", "1"], stderr=subprocess.DEVNULL)
    wait_for(lambda: list(Path("out").glob("fit/*/slots-3/[!.]*")))
    process.send_signal(signal.SIGKILL)
    process.wait()
    assert "wave 2 of" in cli("status", "out").stdout
    before = count_calls()
    write("s.toml", tomli_w.dumps(study | {"fit": study["fit"] | {"budget": 90}}))
    assert len(run("s.toml", "out").fit_runs()) == 90
    assert count_calls() - before < 90 - 16 + 6


def test_a_run_that_fails_is_counted_and_one_that_is_killed_is_repeated():
    study = small()
    trouble = f"""
    import os
    if 0.3 < a < 0.9 and not os.path.exists(mark := {str(Path.cwd())!r} + f"/killed-{{a}}"):
        open(mark, "w").close()
        os.kill(os.getpid(), 9)
    if a > 2.5:
        raise ValueError("too large")
    shared ="""
    write("slow.py", SLOW.replace("    shared =", trouble))
    results = run(study, "out")
    runs = results.fit_runs()
    assert list(Path().glob("killed-*"))
    assert runs.failed.tolist() == (runs.a > 2.5).tolist()
    (warning,) = results.warnings
    assert f"failed in {runs.failed.sum()} of the fit's 80 runs" in warning
    assert "ValueError: too large" in warning


def test_an_emulated_fit_is_no_start_for_another():
    study = {"model": ARRIVALS, "replicates": 2}
    fit = {"effort": 0.1, "priors": {"rate": "uniform(1, 30)"}, "targets": as_targets({"late": (40, 3)})}
    run(study | {"fit": fit | {"budget": 60}}, "emulated")
    assert "rests on an emulator" in run(study | {"fit": fit | {"continue_from": "emulated"}}, "out").warnings[0]


def exact_posterior(counts, late):
    """Of the rate of ARRIVALS. `late` was measured with an sd of 3."""
    rates = np.linspace(1, 30, 3000)
    totals = np.arange(200)[:, None]
    weights = (stats.poisson.pmf(totals, 4 * rates) * stats.norm.pdf(late, totals, 3)).sum(axis=0) if late else 1
    for count in counts:
        weights = weights * (stats.poisson.pmf(totals, rates) * stats.poisson.pmf(count, totals + 1)).sum(axis=0)
    mean = np.average(rates, weights=weights)
    return (
        mean,
        np.sqrt(np.average((rates - mean) ** 2, weights=weights)),
        np.log(weights.mean()),
        rates[weights.argmax()],
    )


ARRIVING = """
def simulate(rng, rate=5.0):
    arrival = rng.poisson(rate, 9)
    return {"arrival": arrival, "late": arrival[5:].sum()}
"""


@pytest.mark.parametrize(
    ("kind", "counts", "late", "budget"),
    [
        ("toml", [], 40, None),
        ("toml", [14, 19, 11], 40, None),
        ("toml", [14, 19, 11], 40, 300),
        ("toml", [14, 19, 11], None, 300),
        ("function", [14], 40, None),
        ("function", [14, 19, 11], 40, 300),
    ],
)
def test_targets_and_data_give_the_exact_posterior_with_or_without_a_budget(kind, counts, late, budget):
    study = {"model": ARRIVALS, "replicates": 20}
    if kind == "function":
        study |= {"model": f"{write('arriving.py', ARRIVING)}:simulate", "daily_counts": ["arrival"]}
    if counts:
        write("seen.csv", "day,seen\n" + "".join(f"{day},{count}\n" for day, count in enumerate(counts, 1)))
        study["data"] = {"file": "seen.csv", "time": "day", "period": 1, "observe": {"seen": "poisson(arrival + 1)"}}
    if kind == "function" and not budget:
        study["filter"] = {"particles": 4}
    study["fit"] = {"priors": {"rate": "uniform(1, 30)"}, "effort": 0.5}
    study["fit"] |= ({"targets": as_targets({"late": (late, 3)})} if late else {}) | (
        {"budget": budget} if budget else {}
    )
    results = run(study, "out")
    mean, sd, log_evidence, _ = exact_posterior(counts, late)
    assert_near(draws_of(results), [mean], [sd])
    assert results.fit().estimate.iloc[-1] == pytest.approx(log_evidence, abs=0.4)
    assert results.warnings == []


@pytest.mark.parametrize("method", ["ode", "binomial"])
def test_a_maximum_of_targets(method):
    fit = {"method": "maximum", "priors": {"rate": "uniform(1, 30)"}, "targets": as_targets({"late": (40, 3)})}
    results = run({"model": ARRIVALS | {"method": method}, "replicates": 2, "fit": fit}, "out")
    expected, error = (10, 1e-3) if method == "ode" else (exact_posterior([], 40)[3], 0.5)
    assert results.fit().estimate[0] == pytest.approx(expected, abs=error)


def test_a_later_last_day_is_another_fit_since_targets_are_of_whole_runs():
    model = ARRIVALS | {"method": "ode", "strata": {"age": ["0-74", "75+"]}, "outcomes": {"all": "last(N)"}}
    model["compartments"] = {"N": "0 * index(age)"}
    model["flows"] = {"arrival": {"to": "N", "rate": "each(rate)"}}
    fit = {"effort": 0.1, "priors": {"rate": "uniform(1, 30)"}, "targets": as_targets({"all[75+]": (80, 1)})}
    assert run({"model": model, "fit": fit, "replicates": 2}, "out").fit().estimate[0] == pytest.approx(10, abs=0.1)
    with pytest.raises(hpcepi.InputError, match="holds another study"):
        run({"model": model | {"days": 16}, "fit": fit, "replicates": 2}, "out")


@pytest.mark.parametrize(
    ("fit", "words"),
    [
        (
            {"targets": {"lat": {"value": 1, "sd": 1}}},
            "[fit] targets lat: the model has no such outcome. Did you mean late?",
        ),
        ({"targets": {"late": 40}}, "as in { value = 0.62, sd = 0.03 }"),
        ({"targets": {"late": {"value": 40}}}, "sd"),
        ({"targets": {"late": {"value": 40, "sd": -1}}}, "must be at least 0"),
        ({"targets": {"late": {"value": 40, "sd": 0}}}, "0 only with a `budget`"),
        ({"targets": {"late": {"value": 40, "sd": "10%"}}}, "no share of it"),
        ({"targets": {"late / 600": {"value": 1, "sd": 1}}}, "a target is no expression"),
        ({"targets": {"budget": 200}}, "it is a key of [fit]"),
        ({"targets": {}}, "it must name from 1 to 200"),
        ({"budget": 5}, "[fit] budget: must be at least 20"),
        ({"budget": [500, 400]}, "rising series"),
        ({"budget": 100, "method": "maximum"}, "only with a posterior"),
        ({"budget": 100, "continue_from": "out"}, "only from its own runs"),
    ],
)
def test_mistakes_are_refused(fit, words):
    usual = {"priors": {"rate": "uniform(1, 30)"}, "targets": as_targets({"late": (40, 3)})}
    write("s.toml", tomli_w.dumps({"model": ARRIVALS, "fit": usual | fit}))
    assert words in cli("check", "s.toml", status=2).stderr
