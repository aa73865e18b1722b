import io
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcepi
from tests.support import cli, table, warnings_of, write

STUDY = """
replicates = 30

[model]
method = "binomial"
step = 0.5
start = 2030-02-27
days = 2030-03-19
strata = { age = ["0-4", "75+"], town = ["north", "south", "=west"] }
compartments = { X = 0 }
flows = { arrival = { to = "X", rate = "k * (1 + 100 * index(age) + 10 * index(town))" } }

[model.outcomes]
everybody = "last(sum(X))"
size = "last(X)"
by_age = "sum(size, town)"
full = "first(sum(X) > 900)"
when = "first(X > 1000)"

[sweep]
k = [1, 2, 3, 4]

[record]
days = [2030-03-01, 10]
by = ["town"]
trajectories = 3
"""
RATES = np.array([[1, 11, 21], [101, 111, 121]])


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("strata")
    hpcepi.run(write(folder / "study.toml", STUDY), folder / "out", workers=1, quiet=True)
    return folder / "out"


def test_tables_name_each_cell_and_where_picks_them(out):
    assert table(out, "--where", "k=1").outcome[:3].tolist() == ["everybody", "size[0-4,north]", "size[0-4,south]"]
    assert table(out, "--where", "k=1", "--where", "outcome=by_age").outcome.tolist() == ["by_age[0-4]", "by_age[75+]"]
    old_in_south = table(out, "--where", "age=75+", "--where", "town=south", "--raw")
    assert list(old_in_south) == ["point", "k", "replicate", "size[75+,south]", "when[75+,south]"]
    one = old_in_south["size[75+,south]"][7]
    assert 7 in table(out, "--where", f"size[75+,south]={one}", "--raw").replicate.tolist()
    assert table(out, "--histogram", "by_age[75+]").bin_count.sum() == 120
    assert "Name one, as in by_age[0-4]" in cli("table", out, "--histogram", "by_age", status=2).stderr
    assert "Did you mean 75+?" in cli("table", out, "--where", "age=75", status=2).stderr
    assert "[record] by" in cli("table", out, "--where", "age=75+", "--day", 10, status=2).stderr
    difference = table(out, "--difference", 1, 0, "--where", "outcome=size")
    assert (abs(difference.difference - 20 * RATES.ravel()) < 4 * difference.se).all()


def test_xarray_gets_real_dimensions(out):
    results = hpcepi.load(out)
    found = results.dataset()
    assert found["size"].dims == ("k", "age", "town", "replicate")
    expected = 20 * np.multiply.outer([1, 2, 3, 4], RATES)
    assert (abs(found["size"].mean("replicate") - expected) < 4 * np.sqrt(expected / 30)).all()
    assert (found["size"].sum("town") == found.by_age).all()
    assert (
        results.raw()["size[75+,=west]"].tolist() == found["size"].sel(age="75+", town="=west").values.ravel().tolist()
    )
    assert results.dataset("size", {"age": "75+"})["size"].equals(found["size"].sel(age=["75+"]))
    assert results.dataset("by_age[75+]")["by_age[75+]"].dims == ("k", "replicate")

    on_a_day = results.dataset(day=date(2030, 3, 1))
    assert on_a_day.X.dims == ("k", "town", "replicate")
    assert on_a_day.date == np.datetime64("2030-03-01")
    with xr.open_dataset(results.path, engine="h5netcdf") as stored:
        assert stored["size"].dims == ("point", "age", "town", "replicate")
        assert stored.town.values.tolist() == ["north", "south", "=west"]
        assert np.array_equal(stored["size"], found["size"])
        assert stored.date.values[0] == np.datetime64("2030-03-01")


def test_dates_serve_for_days_and_are_shown(out):
    on_a_day = table(out, "--day", "2030-03-09")
    assert on_a_day.equals(table(out, "--day", 10))
    assert set(on_a_day.date) == {"2030-03-09"}
    times = table(out, "--where", "k=1").set_index("outcome")
    assert times.date["full"] == "2030-03-02"
    assert pd.isna(times.date["everybody"])
    assert table(out, "--survival", "full").date[0] == "2030-02-27"
    assert "before the model's start" in cli("table", out, "--day", "2030-01-01", status=2).stderr

    replayed = pd.read_csv(io.StringIO(cli("replay", out, "--point", 1, "--replicate", 2).stdout))
    assert replayed.date[[0, 2, 20]].tolist() == ["2030-02-27", "2030-03-01", "2030-03-19"]
    kept = hpcepi.load(out).trajectories({"point": 1, "town": "south"}).query("replicate == 2")
    assert list(kept) == ["point", "k", "replicate", "day", "date", "X[south]", "arrival[south]"]
    assert kept["X[south]"].tolist() == replayed["X[south]"].tolist()


def test_sensitivity_and_compare(out):
    found = pd.read_csv(io.StringIO(cli("sensitivity", out, "by_age").stdout))
    assert found[["outcome", "parameter"]].values.tolist() == [["by_age[0-4]", "k"], ["by_age[75+]", "k"]]
    assert (found.prcc > 0.99).all()
    reference = """where,outcome,day,statistic,value,tolerance
k=1,"size[75+,north]",,mean,2020,40
k=2,X[north],2030-03-09,mean,2040,40
k=1,full,,mean,2030-03-02,1
"""
    assert "3 agree" in cli("compare", out, write("reference.csv", reference)).stderr


def test_one_warning_serves_all_cells_of_an_outcome():
    study = write("study.toml", STUDY.replace("X > 1000", "X > 20 * k * (1 + 100 * index(age) + 10 * index(town))"))
    (warning,) = warnings_of("run", study, "--workers", 1)
    assert "the mean of when[0-4,north] rests on only" in warning
    assert "The same holds for when[0-4,south], when[0-4,=west], when[75+,north] and 2 more." in warning


def test_check_gives_the_cells_and_says_when_exact_is_a_poor_choice(monkeypatch):
    monkeypatch.setattr("hpcepi.engine.trial._SECONDS_OF_SILENCE", 0.2)
    printed = cli("check", write("study.toml", STUDY)).stdout
    assert "The model has 6 cells" in printed
    assert "poor choice" not in printed
    printed = cli("check", write("study.toml", STUDY.replace("binomial", "exact")), "--set", "k=1e6").stdout
    assert "a poor choice here: a run makes about 7,320,000,000 events" in printed
