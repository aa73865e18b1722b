"""A search is a study like any other, and its trials are ordinary points."""

import json
import shutil
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
import xarray as xr
from scipy import stats

import hpcepi
from tests.methods.search.support import ARRIVALS, answer, small
from tests.support import cli, contents, generic_cpu, shell, table, wait_for, write
from tests.whole_studies.running import run

pytestmark = pytest.mark.xdist_group("fit")  # which has compiled for another CPU already

COUNTED = """
import time

def simulate(rng, x=1.0, calls="", seconds=0.0):
    time.sleep(seconds)
    with open(calls, "a") as file:
        print(x, file=file)
    return {"cost": (x - 1) ** 2 + 0.1 * rng.normal()}
"""


def counted(budget=100, replicates=10, **parameters):
    write("f.py", COUNTED)
    return {
        "model": "f.py:simulate",
        "replicates": replicates,
        "parameters": {"calls": str(Path("calls").absolute()), **parameters},
        "search": {"minimise": "cost", "ranges": {"x": [0, 3]}, "budget": budget},
    }


def take_calls():
    count = len(Path("calls").read_text().split())
    write("calls", "")
    return count


def test_every_trial_is_an_ordinary_point():
    write("s.toml", tomli_w.dumps(small(record={"days": [5], "trajectories": 2}, common_random_numbers=True)))
    assert "The best point is sought with an emulator, in 8 rounds" in cli("check", "s.toml").stdout
    assert "hpcepi table out --best" in cli("run", "s.toml", "-o", "out").stderr
    assert table("out")["round"].unique().tolist() == [*"12345678", "check"]
    best = table("out", "--best")
    assert (list(best), best["round"].unique(), best.n.unique()) == (list(table("out")), ["check"], [400])
    assert table("out", "--best", "--day", 5)["mean"][0] == pytest.approx(best["mean"][0] / 2, rel=0.1)

    results = hpcepi.load("out")
    kept = results.trajectories({"point": 40}).query("replicate == 1")
    replayed = cli("replay", "out", "--point", 40, "--replicate", 1).stdout
    assert [int(line.split(",")[1]) for line in replayed.split()[1:]] == kept.N.tolist()
    with xr.open_dataset("out/results.h5") as dataset:
        assert dataset["few"].where(dataset["round"] == "check").mean().item() == pytest.approx(best["mean"][0])
    assert "Use [sample]" in cli("sensitivity", "out", "few", status=2).stderr

    # The points of a round share their random numbers, and no two rounds do.
    many = results.raw().query("replicate < 10").pivot(index=["round", "point"], columns="replicate", values="many")
    assert len(many.drop_duplicates()) >= 9
    assert results.difference(0, 1).variance_saved.max() > 0.3

    shutil.copy("out/results.h5", "alone.h5")
    pd.testing.assert_frame_equal(hpcepi.load("alone.h5").limits(), results.limits())


@pytest.mark.parametrize(("limit", "are_shared"), [("x < 3", True), ("few < 30", False)])
def test_points_share_their_random_numbers_unless_a_level_is_at_stake(limit, are_shared):
    runs = run(small({"subject_to": limit, "budget": 100}, replicates=2), "out").raw({"round": 1})
    assert (runs.groupby("replicate").many.nunique().max() == 1) == are_shared


def test_limits_have_their_intervals_and_verdicts():
    limits = ["mean(few > 20) <= 0.1", "10 <= many + 0.1", "sd(many) > 1", "few - many < 50", "0.05 < x < 5"]
    results = run(small({"subject_to": limits}), "out")
    found = results.limits()
    runs = results.raw({"round": "check"})
    assert list(found)[-5:] == ["limit", "estimate", "low", "high", "verdict"]
    wilson = stats.binomtest(int((runs.few > 20).sum()), 400).proportion_ci(method="wilson")
    assert found.loc[0, ["low", "high"]].tolist() == pytest.approx(wilson, rel=1e-4)
    assert found.loc[2, ["low", "high"]].tolist() == pytest.approx(
        stats.bootstrap([runs.many], lambda x, axis: x.std(axis, ddof=1), rng=1).confidence_interval, rel=0.03
    )
    student = stats.ttest_1samp(runs.few - runs.many, 0).confidence_interval()
    assert found.loc[3, ["low", "high"]].tolist() == pytest.approx(student, rel=0.03)
    assert found.verdict.tolist()[1:] == ["not established", "holds", "holds", "holds", "holds"]

    results = run(small({"subject_to": "many >= 12"}), "broken")
    student = stats.ttest_1samp(results.raw({"round": "check"}).many, 0).confidence_interval()
    assert results.limits().loc[0, ["low", "high", "verdict"]].tolist() == [*map(pytest.approx, student), "fails"]


def test_each_case_has_a_search_of_its_own_and_a_new_one_changes_no_other():
    search = {"subject_to": "few + many <= 30"}
    first = run(small(search, cases=[{"name": "low", "y": 0.5}]), "out").raw()
    results = run(small(search, cases=[{"name": "low", "y": 0.5}, {"name": "high", "y": 2}]), "out")
    assert answer(results, "x").ravel() == pytest.approx([2.4, 0.9], abs=0.1)
    pd.testing.assert_frame_equal(results.raw({"case": "low"}), first)
    assert results.best({"case": "high"}).case.unique() == ["high"]


def test_with_data_it_acts_only_on_the_future():
    write("draws.csv", "y\n0.5\n1\n1.5")
    write("seen.csv", "day,seen\n3,3\n5,2")
    data = {"file": "seen.csv", "time": "day", "period": 2, "observe": {"seen": "poisson(first + 0.5)"}}
    keys = {"draws": "draws.csv", "data": data, "parameters": {"x": 1}, "record": {"days": [5]}, "replicates": 30}
    keys["common_random_numbers"] = True
    results = run(small({"subject_to": "few <= 20", "budget": 1200}, **keys), "out")
    assert answer(results, "x").item() == pytest.approx(3 - 0.2, abs=0.25)
    assert results.raw({"round": 1}, day=5).groupby("replicate").N.nunique().max() == 1


def test_every_launcher_and_cpu_gives_the_same_bits():
    write("s.toml", tomli_w.dumps(small({"subject_to": ["mean(few > 20) <= 0.1", "quantile(few, 0.5) < 30"]})))
    run("s.toml", "here")
    shell("mpirun", "-n", 3, "hpcepi", "run", "s.toml", "-o", "ranks", "--oversubscribe", env=generic_cpu())
    assert contents("ranks") == contents("here")


def test_more_budget_or_replicates_make_only_the_runs_that_are_new():
    first = run(counted(), "out")
    tried = len(first.raw()) - 10
    assert tried <= 100
    assert take_calls() == tried + 10 + 3  # the last are those that show what it returns
    check = first.raw({"round": "check"})

    pd.testing.assert_frame_equal(run(counted(replicates=15), "out").raw({"round": "check"})[:10], check)
    assert take_calls() == 5
    said = cli("run", write("s.toml", tomli_w.dumps(counted(160, replicates=15))), "-o", "out", "--workers", 1).stderr
    new = len(hpcepi.load("out").raw()) - tried
    assert take_calls() == new
    assert f"Ran {new} runs" in said
    run(counted([100, 160], replicates=15), "series")
    assert contents("out") == contents("series")
    with pytest.raises(hpcepi.InputError, match=r"budget was \[100, 160\] and is now 120"):
        run(counted(120), "out")
    other = counted(200)
    other["search"]["minimise"] = "quantile(cost, 0.5)"
    with pytest.raises(hpcepi.InputError, match=r"a change in \[search\]"):
        run(other, "out")


def test_a_damaged_shard_is_made_again_and_shards_can_be_merged():
    run(counted(), "out")
    whole = contents("out")
    take_calls()
    shards = sorted(Path("out").glob("fit/*.runs/*"))
    shards[0].write_text("")
    assert "the search is not finished" in cli("gather", "out", status=1).stderr
    cli("run", "out")
    assert 0 < take_calls() < 30
    cli("gather", "out", "--compact")
    assert len(list(Path("out").glob("fit/*.runs/*"))) == 2  # with the damaged one
    assert contents("out") == whole


def test_a_search_that_is_killed_goes_on_and_a_finished_one_can_be_had_meanwhile():
    study = counted(40, 4) | {"sweep": {"seconds": [0, 0.05]}}
    write("s.toml", tomli_w.dumps(study))
    process = subprocess.Popen(["hpcepi", "run", "s.toml", "-o", "out", "--workers", "1"], stderr=subprocess.DEVNULL)
    wait_for(lambda: list(Path("out").glob("fit/*.outcome")) and list(Path("out").glob("fit/*/3")))
    process.send_signal(signal.SIGKILL)
    process.wait()
    assert "1 of 2 searches are finished" in cli("status", "out").stdout
    status = json.loads(cli("status", "out", "--json").stdout)
    assert status["done"] < status["total"]
    assert "is partial" in cli("gather", "out", "--partial").stderr
    assert table("out", "--best").seconds.tolist() == [0]

    take_calls()
    cli("run", "out")
    assert take_calls() < 30
    run(study, "whole")
    assert contents("out") == contents("whole")


@pytest.mark.parametrize(
    ("search", "keys", "words"),
    [
        ({"maximise": "fwe"}, {}, '[search] maximise: "fwe": fwe: there is no such outcome'),
        ({"maximise": "max(few)"}, {}, "is no statistic of a point's runs"),
        ({"maximise": "mean(sd(few))"}, {}, "within another statistic"),
        ({"maximise": "quantile(few, 95)"}, {}, "between 0 and 1"),
        ({"maximise": "quantile(few)"}, {}, "it takes 2 arguments"),
        ({"maximise": "few < 3"}, {}, "move it to subject_to"),
        ({"maximise": None}, {}, "give one aim"),
        ({"minimise": ["few", "many"]}, {}, "give one aim"),
        ({"maximise": "x", "subject_to": None}, {}, "no run would tell it anything"),
        ({"subject_to": "few == 3"}, {}, "a limit compares"),
        ({"subject_to": "(few > 20) <= 0.1"}, {}, "For a chance, write as in mean(few > 10)"),
        ({"maximise": "x - 5 * (few + 1 > 20)"}, {}, "few is compared outside mean"),
        ({"subject_to": "few > 20 <= 0.1"}, {}, "A limit on a chance is written as in"),
        ({"subject_to": "mean(few > 20) <= 10"}, {}, "For ten per cent, write 0.1"),
        ({"subject_to": "5 >= mean(few > 20 or many > 20)"}, {}, "For ten per cent, write 0.1"),
        ({"subject_to": "median(few) <= 20"}, {}, "quantile(x, 0.5)"),
        ({"subject_to": "P(few > 20) <= 0.1"}, {}, "mean(peak > 500)"),
        ({"subject_to": "y < 3"}, {}, "the same at every point"),
        ({"boundary": "few == 3"}, {}, "with no aim"),
        ({"boundary": "few < 3", "maximise": None}, {}, "name a level with =="),
        ({"ranges": {"x": [4, 1]}}, {}, "the first end must be below"),
        ({"ranges": None}, {"parameters": {"x": 1, "y": 1}}, "[search] ranges: it must leave"),
        ({"budget": 10}, {}, "at least 24, for 12 points of 2 runs"),
        ({}, {"sweep": {"x": [1, 2]}}, "varies it too"),
        ({}, {"precision": {"outcome": "few", "half_width": 1}}, "[precision] chooses the replicates too"),
        ({}, {"sample": {"points": 4, "ranges": {"y": [0, 1]}}}, "[sample] chooses points too"),
        ({}, {"budget": 100}, "Move the line under [fit] or [search]"),
        ({"replicates": 5}, {}, "Move the line to the top"),
    ],
)
def test_mistakes_are_refused(search, keys, words):
    write("s.toml", tomli_w.dumps(small(search, **keys)))
    assert words in cli("check", "s.toml", status=2).stderr


def test_tables_of_a_search_are_refused_for_other_studies():
    run({"model": ARRIVALS, "parameters": {"x": 1, "y": 1}, "replicates": 2}, "out")
    for option, words in (("--best", "no [search]"), ("--limits", "no [search]"), ("--runs", "with a `budget`")):
        assert words in cli("table", "out", option, status=2).stderr
