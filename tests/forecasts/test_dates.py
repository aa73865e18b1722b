"""as_of: a forecast never sees the future, and a folder grows by a round at a time."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from hpcepi import InputError
from tests.forecasts.support import FIT, SCALED, VERSIONS, WEEKS, draws, read, run, study, vintage, week, write_files
from tests.inference.support import steady
from tests.support import cli, write

ONE_PLACE = {"location": ["01"]}


def spoil_after(number):
    """Later versions get other numbers, zeros, nonsense and a new place."""
    versions = pd.read_csv("versions.csv", dtype=str)
    is_later = versions.issue > str(week(number))
    versions.loc[is_later, "cases"] = np.resize(["0", "-5", "many", "1,5", "99999"], is_later.sum())
    pd.concat([versions, versions[is_later].assign(location="new")]).to_csv("versions.csv", index=False)
    for later in range(number + 1, WEEKS + 1):
        write(f"cases_{week(later)}.csv", "nothing at all")


@pytest.mark.parametrize("vintages", [{}, VERSIONS], ids=["files", "versions"])
@pytest.mark.parametrize("use", ["filter", "fit", "continue_from"])
def test_spoiling_all_that_was_published_later_changes_no_bit(vintages, use):
    def content(*weeks, **keys):
        data = vintages | {"complete": "learn"}
        if use == "filter":
            return study(*weeks, data=data)
        return study(*weeks, sweep=ONE_PLACE, data=data | SCALED, fit=FIT | keys, filter={"particles": 30})

    keys = {}
    if use == "continue_from":
        run(content(7, 9), "earlier")  # of which only the first may be taken
        keys = {"continue_from": "earlier"}
    clean = run(content(8, **keys), "clean")
    assert not [warning for warning in clean.warnings if "afresh" in warning or "learn" in warning]
    spoil_after(8)
    if use == "continue_from":
        run(content(7), "only earlier")
        keys = {"continue_from": "only earlier"}
    pd.testing.assert_frame_equal(draws(run(content(8, **keys), "spoiled")), draws(clean), check_exact=True)


def test_files_and_a_column_of_versions_give_the_same_bits():
    of_files, of_versions = (
        run(study(8, data=keys | {"complete": "learn"}), str(len(keys))) for keys in ({}, VERSIONS)
    )
    pd.testing.assert_frame_equal(draws(of_files), draws(of_versions), check_exact=True)


def test_each_row_has_its_own_newest_version():
    rows = ["day,issue,y", "1,1,10", "1,3,11", "1,9,12", "2,2,20", "3,3,30", "3,4,31", "4,5,40", "5,4,50"]
    write("y.csv", "\n".join(rows))
    content = steady({}) | {
        "data": {"file": "y.csv", "time": "day", "published": "issue", "observe": {"y": "poisson(X)"}}
    }
    found = read(content | {"forecast": {"as_of": [3, 4], "ahead": 1}})
    assert [found.data_at(point).sources[0].values for point in (0, 1)] == [[[11], [20], [30]], [[11], [20], [31]]]
    assert read(content).data.sources[0].values == [[12], [20], [31], [40], [50]]


def read_rows(text, as_of, ahead=1, **keys):
    write("y.csv", text)
    content = steady({})
    content["model"] |= {"start": week(0) - timedelta(5)}  # the last day of 2029
    del content["model"]["days"]
    content["data"] = {"file": "y.csv", "time": "when", "observe": {"y": "poisson(f + 1)"}, **keys}
    return read(content | {"forecast": {"as_of": as_of, "ahead": ahead}})


CUTS = {
    "a row that begins before": ("when,y\n1,5\n8,6\n15,-7\n", 20, {"stamp": "start"}, [5, 6], 21),
    "a row that ends on the day": ("when,y\n1,5\n8,6\n15,7\n", 21, {"stamp": "start"}, [5, 6, 7], 28),
    "a month": ("when,y\n2030-01-01,5\n2030-02-01,6\n2030-03-01,-7\n", 89, {"period": "month"}, [5, 6], 90),
    "an ISO week": ("when,y\n2030-W02,5\n2030-W03,6\n2030-W04,-7\n", 26, {}, [5, 6], 27),
    "absent rows": ("when,y\n7,5\n14,6\n35,7\n", 28, {"absent": 0}, [5, 6], 35),
    "running totals": ("when,y\n7,5\n14,6\n28,9\n35,2\n", 30, {"cumulative": True}, [1, 3], 35),
}


@pytest.mark.parametrize("name", CUTS)
def test_no_row_counts_whose_period_ends_later(name):
    text, as_of, keys, counts, last_day = CUTS[name]
    found = read_rows(text, as_of, **keys)
    assert found.data_at(0).sources[0].values == [[count] for count in counts]
    assert found.points.last_days == [last_day]
    has_later_rows = name != "a row that ends on the day"
    assert ("revised data flatter a back-test" in str(found.warnings)) == has_later_rows


def test_a_later_zero_does_not_say_what_a_hidden_count_is():
    text = "when,y\n7,<5\n14,6\n21,0\n"
    assert [read_rows(text, day).data_at(0).sources[0].censored[0].least for day in (14, 21)] == [0, 1]


def test_horizons_count_from_as_of_whether_or_not_there_is_a_row():
    content = study(data={"file": f"cases_{week(4)}.csv"}, forecast={"as_of": week(5) + timedelta(3)})
    results = run(content)
    rows = results.forecast({"location": "01"})
    assert rows.horizon.tolist() == [-5, -4, -3, -2, -1, 0, 1]
    assert rows.date.dt.date.tolist() == list(map(week, range(1, 8)))
    assert rows.observed.notna().sum() == 4
    (warning,) = results.warnings  # none of revised data, since it is no back-test
    assert "start from old data" in warning


def test_the_longest_period_says_how_far_to_look():
    write("daily.csv", "date,beds\n" + "".join(f"{week(0) + timedelta(day)},20\n" for day in range(1, 30)))
    content = study(4, forecast={"hub": {}})
    content["data"] = [content["data"], {"file": "daily.csv", "time": "date", "observe": {"beds": "poisson(I)"}}]
    assert [source.later[-1].until for source in read(content).data_at(0).sources] == [42, 42]


def test_a_range_skips_and_lists_the_dates_without_a_file():
    content = study(forecast={"as_of": {"start": week(2), "stop": week(6), "step": 7}})
    Path(f"cases_{week(4)}.csv").unlink()
    found = read(content)
    assert sorted(set(found.points.varied["as_of"])) == [21, 35, 42]
    assert found.warnings[0].startswith(f"as_of skips {week(2)}, {week(4)},")


@pytest.mark.parametrize("vintages", [{}, VERSIONS, {"file": "newest.csv"}], ids=["files", "versions", "none"])
def test_next_week_only_that_week_is_computed(vintages):
    def publish(number):
        write_files(last=number)
        vintage(number).to_csv("newest.csv", index=False)
        return cli("run", "s.toml", "--workers", 1).stderr

    write_files(last=6)
    write("s.toml", tomli_w.dumps(study(forecast={"as_of": "latest"}, data=vintages)))
    assert "Ran 600 runs" in publish(6)
    shards = set(Path("results/s/shards").iterdir())
    assert "Ran 600 runs" in publish(7)
    assert shards < set(Path("results/s/shards").iterdir())
    assert "Nothing was left to run" in cli("run", "s.toml").stderr

    cli("export", "results/s", "weekly")
    run(study(6, 7), "at once").export("at once")
    for path in sorted(Path("at once").rglob("*.csv")):
        assert Path("weekly", *path.parts[1:]).read_text() == path.read_text()
    assert len(list(Path("weekly").rglob("*.csv"))) == 2


def test_another_truth_or_hub_computes_nothing_and_another_setting_is_refused():
    run(study(6))
    write("s.toml", tomli_w.dumps(study(6, forecast={"truth": f"cases_{week(9)}.csv", "hub": {"name": "new"}})))
    assert "Nothing was left to run" in cli("run", "s.toml", "-o", "out").stderr
    with pytest.raises(InputError, match="ahead was 2 and is now 3"):
        run(study(7, forecast={"ahead": 3}))
    with pytest.raises(InputError, match=r"R was 1\.05 and is now 1\.1"):
        run(study(7, parameters={"R": 1.1}))


def test_a_fit_that_has_seen_later_data_is_refused():
    fitted = {"sweep": ONE_PLACE, "data": SCALED, "filter": {"particles": 30}}
    run(study(7, fit=FIT, **fitted), "fit")
    for keys in ({"draws": "fit"}, {"fit": FIT | {"continue_from": "fit"}}):
        with pytest.raises(InputError, match=r"has seen the data of day 49 \(2030-02-23\)"):
            run(study(6, 8, **fitted, **keys))
    assert len(run(study(7, 8, draws="fit", **fitted)).points) == 2


def test_a_fit_goes_on_from_its_own_folder_and_its_values_over_time_grow_with_the_date():
    def content(number, **keys):
        fit = {"effort": 0.2, "priors": {"R": {"every": 28, "prior": "lognormal(0, 0.1)"}}, **keys}
        return study(number, sweep=ONE_PLACE, model={"days": 84, "noise": {}}, parameters=None, fit=fit)

    first = run(content(4)).fit()
    for _ in range(2):
        results = run(content(5, continue_from="out"))
    assert results.fit().groupby("as_of").parameter.agg(list).tolist() == [
        ["R.0", "log_evidence"],
        ["R.0", "R.28", "log_evidence"],
    ]
    pd.testing.assert_frame_equal(results.fit({"as_of": week(4)}), first)
    assert results.posterior({"as_of": week(5)}).date.dt.date.values.tolist() == [week(0), week(4)]
    assert results.raw({"point": 0})["R.28"].nunique() == 200  # each replicate draws its own


def test_a_place_that_joins_the_round_starts_afresh(capsys):
    fit = {"effort": 0.2, "priors": {"R": "lognormal(0, 0.1)"}, "continue_from": "out"}
    keys = {"model": {"noise": {}}, "parameters": None, "fit": fit}
    run(study(4, sweep=ONE_PLACE, **keys))
    results = run(study(5, **keys))
    assert "has no such point yet" in capsys.readouterr().err
    assert results.fit({"as_of": week(5)}).estimate.notna().all()
    assert len(results.points) > 2


def test_a_maximum_leaves_a_walk_out_of_each_dates_fit_and_its_forecast_goes_on_with_it():
    priors = {"R": {"every": 28, "prior": "uniform(0.5, 2)", "walk": 0.01}}
    fit = {"method": "maximum", "priors": priors, "profile": ["R"], "effort": 0.3}
    results = run(study(4, 6, sweep=ONE_PLACE, model={"days": 84, "noise": {}}, parameters=None, filter=None, fit=fit))
    assert results.fit().groupby("as_of").parameter.count().tolist() == [2, 3]
    early = results.raw({"point": 0})
    assert np.log(early["R.28"] / early["R.0"]).abs().between(1e-9, 0.1).all()
