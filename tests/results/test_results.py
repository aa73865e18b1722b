import io
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcepi
from tests.support import SMALL, cli, plain_summary, table, write

STATISTICS = ["n", "mean", "se", "sd", "min", "q025", "q05", "q25", "q50", "q75", "q95", "q975", "max"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("results")
    hpcepi.run(write(home / "small.toml", SMALL), home)
    return home


@pytest.mark.parametrize("options", [[], ["--where", "major=1"], ["--day", 40], ["--day", 5, "--where", "major=0"]])
def test_the_table_summarises_the_raw_rows(folder, options):
    raw = table(folder, "--raw", *options)
    summary = table(folder, *options)
    assert list(summary.columns) == ["point", "quarantine", "vaccination", "outcome", *STATISTICS]
    assert list(raw.columns) == ["point", "quarantine", "vaccination", "replicate", *summary.outcome.unique()]
    for _, row in summary.iterrows():
        values = raw[raw.point == row.point][row.outcome]
        np.testing.assert_allclose(row[STATISTICS].astype(float), plain_summary(values), atol=1e-12)


def test_where_picks_by_value_however_it_is_spelled(folder):
    picked = table(folder, "--where", "quarantine=0.10", "--where", "vaccination=1e-3")
    assert set(picked.point) == {4}
    assert "quarantine is one of 0, 0.1" in cli("table", folder, "--where", "quarantine=0.3", status=2).stderr
    assert "Did you mean major?" in cli("table", folder, "--where", "majr=1", status=2).stderr
    assert "the recorded days are 5, 40" in cli("table", folder, "--day", 6, status=2).stderr


def test_histograms_share_their_bins(folder):
    raw = table(folder, "--raw")
    major_outbreaks = raw[raw.major == 1]
    for options, rows in (([], raw), (["--where", "major=1"], major_outbreaks)):
        histogram = table(folder, "--histogram", "infected", *options)
        edges = [*histogram.bin_left.unique(), histogram.bin_right.max()]
        for point, bins in histogram.groupby("point"):
            infected = rows[rows.point == point].infected
            expected, _ = np.histogram(infected, edges)
            assert bins.bin_count.tolist() == expected.tolist()


def test_replay_trajectories_and_recorded_days_agree(folder):
    kept = hpcepi.load(folder).trajectories({"point": 4})
    on_day_40 = table(folder, "--raw", "--day", 40, "--where", "point=4")
    series = list("SEIQRDV")
    lengths = set()
    for replicate in range(20):
        printed = cli("replay", folder, "--point", 4, "--replicate", replicate).stdout
        replayed = pd.read_csv(io.StringIO(printed))[series]
        trajectory = kept[kept.replicate == replicate][series]
        assert np.array_equal(trajectory[: len(replayed)], replayed)

        day = min(40, len(replayed) - 1)  # a run that has ended keeps its last values
        assert np.array_equal(on_day_40[series].iloc[replicate], replayed.iloc[day])
        lengths.add(len(replayed))
    assert min(lengths) < 40 < max(lengths)


def test_results_stand_alone_and_open_in_xarray(folder):
    shutil.copy(folder / "results.h5", "alone.h5")
    assert cli("table", "alone.h5").stdout == cli("table", folder).stdout
    with xr.open_dataset("alone.h5") as dataset:
        assert dataset.infected.dims == ("point", "replicate")
        assert dataset.quarantine.values.tolist() == [0, 0, 0, 0.1, 0.1, 0.1]
        assert dataset.attrs["format"] == 3
        assert dataset.attrs["study_text"] == SMALL
        assert dataset.population == 500
        assert (dataset.recorded.sel(day=40).sum("series") == 500).all()
        stored_means = dataset.summary.sel(outcome="deaths", statistic="mean")
        np.testing.assert_allclose(stored_means, dataset.deaths.mean("replicate"))
