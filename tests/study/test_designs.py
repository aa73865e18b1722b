import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hpcepi
from hpcepi.strategies.precision import half_width
from hpcepi.study.reader import Overrides, read_study
from tests.support import PRECISE, cli, contents, shell, table, write


def sampled(method, points, **ranges):
    return read_study(
        {"model": "seiqrd", "sample": {"method": method, "points": points, "ranges": ranges}}, Overrides()
    ).points


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_a_sample_has_one_point_in_each_stratum(method):
    varied = sampled(method, 64, beta=[0.3, 0.7], death={"log": [0.001, 0.1]}, quarantine_days=[1, 4]).varied
    assert sorted(((np.array(varied["beta"]) - 0.3) / 0.4 * 64).astype(int)) == list(range(64))
    assert sorted((np.log10(np.array(varied["death"]) * 1000) * 32).astype(int)) == list(range(64))
    assert np.bincount(varied["quarantine_days"]).tolist() == [0, 16, 16, 16, 16]


def test_points_from_a_file_are_crossed_with_a_sweep():
    write("points.csv", "case,beta,periods\nslow,0.3,published\nfast,0.9,exponential\n")
    points = read_study({"model": "seiqrd", "points": "points.csv", "sweep": {"death": [0, 0.1]}}, Overrides()).points
    assert (points.cases, points.varied["beta"]) == (["slow", "slow", "fast", "fast"], [0.3, 0.3, 0.9, 0.9])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sample]\npoints = 9", "[sample] ranges: this key is required"),
        ("[sample]\npoints = 9\nranges = { beta = [2, 1] }", "[sample] ranges beta: the first end must be below"),
        ("[sample]\npoints = 9\nranges = { death = { log = [0, 1] } }", "and above 0"),
        ("[sample]\npoints = 9\nranges = { death = [0, 2] }", "death: must be at most 1"),
        ('[sample]\npoints = 9\nranges = { periods = ["a", "b"] }', "only numbers can be sampled"),
        ('[sample]\nmethod = "saltelli"\npoints = 9e5\nranges = { beta = [0, 1] }', "gives 2,700,000 points"),
        ("[sample]\npoints = 9\nranges = { beta = [0, 1] }\n[sweep]\nbeta = [1]", "[sample] varies it too"),
        ('[precision]\noutcome = "majr"\nhalf_width = 1', "Did you mean major?"),
        ('[precision]\noutcome = "major"\nhalf_width = 0', "[precision] half_width: must be above 0"),
        ('[precision]\noutcome = "major"\nhalf_width = 1\nmax_replicates = 5', "it is below replicates"),
    ],
)
def test_bad_designs(text, message):
    assert message in cli("run", write("s.toml", f'model = "seiqrd"\n{text}'), status=2).stderr


def test_half_widths_are_wilsons_and_students():
    interval = stats.binomtest(7, 100).proportion_ci(method="wilson")
    assert half_width(np.arange(100.0) < 7) == pytest.approx(interval.high - 0.07)
    values = np.random.default_rng(1).normal(size=40)
    assert half_width(values) == pytest.approx(stats.t.ppf(0.975, 39) * stats.sem(values), rel=0.002)


def test_each_point_gets_replicates_until_its_interval_is_narrow():
    said = cli("run", write("s.toml", PRECISE), "-o", "out", "--workers", 1).stderr
    none, rare, even = (runs.major.to_numpy(float) for _, runs in table("out", "--raw").groupby("point"))
    assert not none.any()
    assert 3.84 / 0.015 < len(none) + 3.84 < len(rare) < len(even) == 3000  # no events yet is no reason to stop
    assert half_width(rare) <= 0.015 < half_width(rare[: len(rare) * 4 // 5 + 1])
    assert "1 point hit max_replicates with an interval still too wide: point 2" in said
    assert json.loads(cli("status", "out", "--json").stdout)["points_at_max_replicates"] == [2]

    shell("mpirun", "-n", 3, "hpcepi", "run", "s.toml", "-o", "ranks", "--oversubscribe")
    assert contents("ranks") == contents("out")
    min(Path("ranks/shards").iterdir()).unlink()
    cli("run", "ranks")
    assert contents("ranks") == contents("out")


def test_a_narrower_interval_extends_a_study_and_a_wider_one_is_refused():
    hpcepi.run(write("s.toml", PRECISE.replace("0.015", "0.05")), "out")
    hpcepi.run(write("s.toml", PRECISE), "out")
    hpcepi.run("s.toml", "fresh")
    assert contents("out") == contents("fresh")
    assert "is now wider" in cli("run", write("s.toml", PRECISE.replace("0.015", "0.05")), "-o", "out", status=2).stderr
