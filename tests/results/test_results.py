import io
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import hpcepi
from hpcepi.arrays import narrowed
from hpcepi.summaries.histograms import Span, count_in_bins
from hpcepi.summaries.statistics import summarise
from tests.support import SMALL, cli, table, write

QUANTILES = [0, 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975, 1]
STATISTICS = ["n", "mean", "se", "sd", "min", "q025", "q05", "q25", "q50", "q75", "q95", "q975", "max"]
CELLS = st.floats(-1e6, 1e6) | st.integers(0, 300).map(float) | st.just(np.nan)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("results")
    hpcepi.run(write(home / "small.toml", SMALL), home)
    return home


def by_hand(values):
    sd = np.std(values, ddof=1)
    return [len(values), np.mean(values), sd / np.sqrt(len(values)), sd, *np.quantile(values, QUANTILES)]


@given(arrays(float, (3, 9), elements=CELLS))
def test_summaries_are_numpys_over_the_values_that_are_there(values):
    for row, summary in zip(values, summarise(values), strict=True):
        there = row[~np.isnan(row)]
        assert summary[0] == len(there)
        if len(there) > 1:
            np.testing.assert_allclose(summary, by_hand(there), rtol=1e-9, atol=1e-8)
            assert summary[4:].tolist() == np.quantile(there, QUANTILES).tolist()


@given(arrays(float, st.sampled_from([(2, 5), (2, 1200)]), elements=CELLS))
def test_histograms_count_every_value_once(values):
    span = Span()
    span.include(values)
    expected = [np.histogram(row[~np.isnan(row)], span.edges())[0] for row in values]
    assert np.array_equal(count_in_bins(values, span.edges()), expected)
    assert np.sum(expected) == np.count_nonzero(~np.isnan(values))


@given(arrays(float, 3, elements=st.floats() | st.integers(-3, 2**33).map(float)))
def test_narrowing_keeps_every_bit(values):
    assert narrowed(values).astype(float).tobytes() == values.tobytes()


@pytest.mark.parametrize("options", [[], ["--where", "major=1"], ["--day", 40], ["--day", 5, "--where", "major=0"]])
def test_the_table_summarises_the_raw_rows(folder, options):
    raw = table(folder, "--raw", *options)
    summary = table(folder, *options)
    assert list(summary.columns) == ["point", "quarantine", "vaccination", "outcome", *STATISTICS]
    assert list(raw.columns) == ["point", "quarantine", "vaccination", "replicate", *summary.outcome.unique()]
    for _, row in summary.iterrows():
        values = raw[raw.point == row.point][row.outcome]
        np.testing.assert_allclose(row[STATISTICS].astype(float), by_hand(values), atol=1e-12)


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
        assert dataset.attrs["format"] == 2
        assert dataset.attrs["study_text"] == SMALL
        assert dataset.population == 500
        assert (dataset.recorded.sel(day=40).sum("series") == 500).all()
        stored_means = dataset.summary.sel(outcome="deaths", statistic="mean")
        np.testing.assert_allclose(stored_means, dataset.deaths.mean("replicate"))
