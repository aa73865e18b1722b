"""Runs of several points in one batch, against the same runs point by point."""

import dataclasses
import re
import sys

import numpy as np
import pytest

import hpcepi
from hpcepi.design.ranges import Range
from hpcepi.engine.simulation import Simulation
from hpcepi.models.toml.parse.description import METHODS
from hpcepi.store.failures import Failure
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides
from tests.models.support import seir
from tests.support import PointRuns, cli, shell, table, write

RANGES = [Range(0, 0, 9), Range(3, 2, 30), Range(1, 0, 1), Range(2, 7, 12), Range(0, 20, 23), Range(3, 0, 2)]


def study_and_model(method, **changes):
    model = seir(method, days="D", stop_when="E + I < 1") | changes
    content = {"model": model, "parameters": {"N": 300}, "sweep": {"beta": [0.1, 0.9], "D": [25, 80]}}
    study = read_study(content | {"record": {"days": [0, 5, 25], "trajectories": 4}}, Overrides())
    return study, study.load_model()


def assert_as_alone(study, block):
    alone = PointRuns(study, block.point).run(block.start, block.stop)
    np.testing.assert_equal(dataclasses.asdict(block), dataclasses.asdict(alone))


@pytest.mark.parametrize("method", METHODS)
def test_each_range_gives_the_block_that_it_would_alone(method):
    study, model = study_and_model(method)
    blocks = Simulation(study, model).run(RANGES, 1000)
    assert [(block.point, block.start, block.stop) for block in blocks] == RANGES
    for block in blocks:
        assert_as_alone(study, block)


@pytest.mark.parametrize("values", [1, 700, 3000, 5000])
def test_a_batch_takes_the_first_runs_that_fit_in_memory(values, monkeypatch):
    monkeypatch.setattr("hpcepi.engine.simulation._BATCH_VALUES", values)
    study, model = study_and_model("exact")
    blocks = Simulation(study, model).run(RANGES, 1000)
    *whole, last = [Range(block.point, block.start, block.stop) for block in blocks]
    assert whole == RANGES[: len(whole)]
    assert last[:2] == RANGES[len(whole)][:2]
    assert len(blocks) < len(RANGES)
    held = sum(block.outcomes.size + block.recorded.size + block.trajectories.size for block in blocks)
    assert held <= values or (not whole and last.size == 1)
    for block in blocks:
        assert_as_alone(study, block)


def test_a_range_keeps_its_runs_up_to_the_first_that_fails():
    study, model = study_and_model("exact", max_events=50)
    results = Simulation(study, model).run([Range(point, 0, 60) for point in range(4)], 1000)
    failures = [result for result in results if isinstance(result, Failure)]
    blocks = {result.point: result for result in results if not isinstance(result, Failure)}
    assert [failure.point for failure in failures] == [0, 1, 2, 3]
    assert blocks
    for failure in failures:
        assert failure.replicate == (blocks[failure.point].stop if failure.point in blocks else 0)
        with pytest.raises(hpcepi.RunError, match=re.escape(failure.message)):
            PointRuns(study, failure.point).run(failure.replicate, failure.replicate + 1)
    for block in blocks.values():
        assert_as_alone(study, block)


FAILING = """
replicates = 40
sweep = {{ x = [1, {bad}, 2] }}
[model]
method = "binomial"
days = 5
compartments = {{ X = 0 }}
flows = {{ arrival = {{ to = "X", rate = "{rate}" }} }}
noise = {{ k = {{ sigma = "{sigma}", nu = 0 }} }}
[parameters]
k = 1
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FAILING.format(bad=-1, rate="k * x", sigma=0), "the flow arrival has the rate -1"),
        (FAILING.format(bad=1e-12, rate="k", sigma="x"), "a Poisson draw needs a mean from 0 to 4e15"),
    ],
    ids=["a bad rate", "a sampler's own error"],
)
def test_a_point_that_fails_costs_the_points_beside_it_nothing(text, message):
    error = cli("run", write("study.toml", text), "-o", "out", "--workers", 1, status=1).stderr
    assert re.search(rf"point 1 \(x=\S+\) failed at replicate 0: .*{message}", error)
    assert "hpcepi gather out --partial" in cli("status", "out").stdout
    cli("gather", "out", "--partial")
    assert table("out").set_index("point").n[[0, 2]].tolist() == [40, 40]
    assert message in cli("check", "study.toml", status=1).stderr


def test_compiling_is_announced_once_and_then_serves_a_new_model(tmp_path):
    cache = {"HPCEPI_CACHE": str(tmp_path / "cache")}

    def run(name, rate):
        flows = f'flows = {{ loss = {{ from = "X", rate = "{rate}" }} }}'
        text = f'sweep = {{ k = [1, 2, 3] }}\n[model]\nmethod = "ode"\ndays = 3\ncompartments = {{ X = 9 }}\n{flows}'
        done = shell(sys.executable, "-m", "hpcepi", "run", write(name, text), "--workers", 2, env=cache)
        return done.stderr.count("Compiling the ode method"), sorted((tmp_path / "cache").glob("*.kernel"))

    notices, kernels = run("first.toml", "k * X")
    assert (notices, len(kernels)) == (1, 1)
    assert run("second.toml", "X * tanh(k + t) / 9") == (0, kernels)
