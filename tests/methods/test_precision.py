import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hpcepi
from hpcepi.methods.precision import half_width
from tests.support import PRECISE, cli, contents, shell, table, write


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
