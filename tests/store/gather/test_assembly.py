"""results.h5 holds what the model gave, however many processes gather it."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import hpcepi
from hpcepi.store.folder import Folder
from tests.support import PointRuns, cli, contents, plain_summary, shell, write

# Both are large enough to fall into several parts, and their trajectories into several batches.
EVEN = """
model = "seiqrd"
replicates = 2500
parameters = { population = 300 }
sweep = { beta = { start = 0.1, stop = 0.9, step = 0.1 }, quarantine = [0, 0.1] }
record = { days = [5, 40], trajectories = 150 }
"""
RAGGED = EVEN.replace("2500", "200") + 'precision = { outcome = "major", half_width = 0.02, max_replicates = 2500 }'


@pytest.fixture(scope="module", params=[EVEN, RAGGED], ids=["even", "ragged"])
def home(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    hpcepi.run(write(folder / "s.toml", request.param), folder / "out", workers=1)
    return folder


def test_the_file_holds_each_run_and_its_plain_summary(home):
    study = Folder(home / "out").read_study()
    trajectories = []
    with xr.open_dataset(home / "out/results.h5") as dataset:
        for point, replicates in enumerate(dataset.replicates.values):
            stored = dataset.isel(point=point)
            runs = PointRuns(study, point).run(0, replicates)
            assert stored.finished.values.sum() == replicates
            assert np.array_equal(stored.recorded.values[:, :, :replicates], runs.recorded.transpose(1, 2, 0))
            trajectories.append(runs.trajectories)
            for name, values in zip(study.layout.outcomes, runs.outcomes.T, strict=True):
                assert_outcome(stored, name, values)
    with h5py.File(home / "out/results.h5") as file:
        assert np.array_equal(file["trajectories/values"], np.concatenate(trajectories))


def assert_outcome(stored, name, values):
    assert stored[name].values[: len(values)].tobytes() == values.tobytes()
    assert np.isnan(stored[name].values[len(values) :]).all()
    happened = values[~np.isnan(values)]
    if len(happened) > 1:
        np.testing.assert_allclose(stored.summary.sel(outcome=name), plain_summary(happened), atol=1e-12)
    edges = stored.bin_edges.sel(outcome=name).dropna("bin_edge")
    counts, _ = np.histogram(happened, edges)
    assert stored.histogram.sel(outcome=name).values[: len(counts)].tolist() == counts.tolist()


@pytest.mark.parametrize("workers", [1, 2, 9])
def test_any_number_of_workers_writes_the_same_file(workers, home):
    shutil.copytree(home / "out", "out", ignore=shutil.ignore_patterns("results.h5"))
    cli("gather", "out", "--workers", workers)
    assert Path("out/results.h5").read_bytes() == (home / "out/results.h5").read_bytes()


def test_ranks_gather_the_same_values(home):
    shell("mpirun", "-n", 3, "hpcepi", "run", home / "s.toml", "-o", "out", "--oversubscribe")
    assert contents("out") == contents(home / "out")


HALVING = """import hpcepi

class Halving(hpcepi.Model):
    parameters = {"size": hpcepi.Parameter(2)}
    outcomes = ["nothing"]

    def tables(self, p):
        half = p["size"] / 2 if p["size"] % 2 else p["size"] // 2
        return {"halves": {"half": [half]}}

    def simulate(self, shared, batch):
        batch.outcomes[:] = 0
"""


def test_a_tables_column_may_be_whole_at_one_point_and_a_fraction_at_the_next():
    write("halving.py", HALVING)
    results = hpcepi.run({"model": "halving.py:Halving", "replicates": 2, "sweep": {"size": [2, 3]}}, "out")
    assert results.extra("halves").half.tolist() == [1, 1.5]
