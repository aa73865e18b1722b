"""A simulator's own times decide the days of its series."""

import sys

import numpy as np
import pytest
from scipy import stats

import hpcepi
from tests.data.support import START, dated, log_likelihood, read, warnings, write_days
from tests.support import PointRuns, write

NAN = np.nan


def returning(expression, **keys):
    write("sim.py", f"import numpy as np, pandas as pd\ndef simulate(k=1.0):\n    return {expression}\n")
    return {"model": "sim.py:simulate", "replicates": 1, "record": {"trajectories": 1}, **keys}


def days_of(study, name="x"):
    study = read(study)
    return PointRuns(study).run(0, 1).trajectories[:, study.layout.series.index(name)].tolist()


DATES = "pd.date_range('2030-01-04', periods=4)"


@pytest.mark.parametrize(
    ("expression", "keys", "expected"),
    [
        ("{'t': [0, 0.5, 1, 1.5, 2, 2.5], 'x': [1, 2, 3, 4, 5, 6]}", {}, [1, 3, 5]),
        ("{'t': [0, 0.5, 1, 1.5, 2, 2.5], 'x': [1, 2, 3, 4, 5, 6]}", {"daily_counts": ["x"]}, [1, 5, 9, 6]),
        ("{'t': [0, 0.5, 1], 'x': [1, 2, 3]}", {"time_series": False}, [1, 2, 3]),
        ("{'timevec': np.arange(0, 2.05, 0.1), 'x': np.arange(21)}", {}, [0, 10, 20]),
        ("{'day': [1, 2, 4], 'x': [1, 2, 3]}", {}, [NAN, 1, 2, NAN, 3]),
        ("{'T': [1, 2, 4], 'x': [1, 2, 3]}", {}, [1, 2, 3]),
        ("{'week': [0, 1], 'x': [1, 2]}", {"time_series": "week", "days_a_step": 3}, [1, NAN, NAN, 2]),
        ("{'x': [1, 2, 3, 4, 5]}", {"days_a_step": 0.5}, [1, 3, 5]),
        ("{'x': pd.Series([1, 2, 3], index=[0, 2, 3])}", {}, [1, NAN, 2, 3]),
        ("pd.DataFrame({'t': [0, 1, 2], 'x': [1, 2, 3]}, index=[0, 10, 20])", {}, [1, 2, 3]),
        (f"{{'x': pd.Series([1, 2, 3, 4], index={DATES})}}", {}, [1, 2, 3, 4]),
        (f"{{'x': pd.Series([1, 2, 3, 4], index={DATES})}}", {"start": START}, [3, 4]),
        (f"{{'x': [1, 2, 3, 4], 'date': {DATES}.tz_localize('Asia/Tokyo')}}", {"start": START}, [3, 4]),
        (
            f"{{'x': [1, 2, 3, 4], 'date': list({DATES}.strftime('%Y-%m-%d'))}}",
            {"start": "2030-01-03"},
            [NAN, 1, 2, 3, 4],
        ),
        ("{'x': pd.Series([1, 2, 3], index=pd.to_timedelta([0, 12, 24], 'h'))}", {}, [1, 3]),
    ],
)
def test_the_days_of_a_series(expression, keys, expected):
    study = returning(expression, **keys)
    np.testing.assert_array_equal(days_of(study), expected)
    assert warnings(study) == []


def test_the_first_run_which_is_made_while_a_study_is_read_has_its_days_too():
    study = returning("{'day': [1, 2, 4], 'x': [1, 2, 3]}")
    np.testing.assert_array_equal(hpcepi.run(study, "out", workers=1).trajectories().x, [NAN, 1, 2, NAN, 3])


@pytest.mark.parametrize(
    "expression",
    [
        "{'beds': pd.Series(np.arange(-30.0, 60) + 30, index=pd.date_range('2029-12-07', periods=90))}",
        "{'timevec': np.arange(0, 60, 0.5), 'beds': 30 + np.arange(0, 60, 0.5)}",
        "{'time': np.arange(0, 60, 7), 'beds': 30 + np.arange(0, 60, 7)}",
    ],
)
def test_data_meet_the_values_of_their_own_dates(expression):
    write_days([7, 14, 21], beds=[35, 46, 50])
    study = returning(expression, data=dated(start=START, observe={"beds": "poisson(beds)"}))
    assert log_likelihood(study) == pytest.approx(stats.poisson.logpmf([35, 46, 50], [37, 44, 51]).sum())


@pytest.mark.parametrize("first_week", [0, 1])
def test_weekly_counts_serve_the_periods_that_they_fit_and_no_others(first_week):
    weeks = f"np.arange({first_week}, 9)"
    keys = {"time_series": "week", "days_a_step": 7, "daily_counts": ["onset"], "start": START}
    study = returning(f"{{'week': {weeks}, 'onset': 10 * {weeks}}}", data=dated(), **keys)
    write_days([14, 28], cases=[33, 65])
    assert log_likelihood(study) == pytest.approx(stats.poisson.logpmf([33, 65], [30, 70]).sum())

    for days, data in (
        ([15, 22], {}),
        ([14, 21], {"period": 3}),
        ([14, 28], {"observe": {"cases": "poisson(delayed(onset, 3, 1))"}}),
    ):
        write_days(days, cases=[33, 65])
        with pytest.raises(
            hpcepi.InputError, match=r"cases: it needs onset on day \d+, but the days on which simulate gives"
        ):
            read(study | {"data": dated(**data)})


def test_a_programs_half_days_are_added_up():
    write("print.py", "print('time,x,level')\nfor step in range(5):\n    print(f'{step / 2},{step},{step}')\n")
    write("sim.py", f"import hpcepi\nmodel = hpcepi.command([{sys.executable!r}, 'print.py', '{{k}}'], k=1.0)\n")
    study = {"model": "sim.py:model", "daily_counts": ["x"], "record": {"trajectories": 1}}
    assert (days_of(study), days_of(study, "level")) == ([0, 3, 7], [0, 2, 4])


def test_times_that_do_not_rise_or_do_not_match_are_not_passed_over_in_silence():
    assert "time_series = false" in warnings(returning("{'t': [0, 1, 0, 1], 'x': [1, 2, 3, 4]}"))[0]
    assert "x has another number of values" in warnings(returning("{'t': [0, 0.5, 1], 'x': [1, 2]}"))[0]
    assert "If it holds years" in warnings(returning("{'timevec': [2020, 2020.5, 2021], 'x': [1, 2, 3]}"))[0]
    with pytest.raises(hpcepi.InputError, match="returns no series week that rises"):
        read(returning("{'week': [1, 1], 'x': [1, 2]}", time_series="week"))


def test_other_times_make_another_study():
    study = returning(f"{{'x': pd.Series([1, 2, 3, 4], index={DATES})}}", start=START)
    hpcepi.run(study, "out", workers=1)
    for keys in ({"start": "2030-01-05"}, {"time_series": False}):
        with pytest.raises(hpcepi.InputError, match="time_series, days_a_step or start has been edited"):
            hpcepi.run(study | keys, "out", workers=1)
