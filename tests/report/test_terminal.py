"""Tables on a real terminal of 80 columns, and the rounding of their numbers."""

import pytest

import hpcepi
from hpcepi.report.rounding import rounded_row, with_error
from tests.support import on_terminal


def test_every_kind_of_table_fits_80_columns_and_says_how_to_get_the_rest():
    cases = [
        {"name": "a town with a name that is as long as a whole sentence of the manual"},
        {"name": "b", "beta": 0.4},
    ]
    sweep = {"quarantine": [0, 0.125], "vaccination": [0, 0.00125], "death": [0.01, 0.02]}
    study = {"model": "seiqrd", "cases": cases, "sweep": sweep, "record": {"trajectories": 1}}
    hpcepi.run(study, "out", replicates=8, parameters={"population": 300})
    needed = {
        "": ["point", "case", "outcome", "mean", "se"],
        "--raw": ["point", "replicate", "infected"],
        "--trajectories --where point=1": ["replicate", "day", "S"],
        "--histogram infected": ["point", "bin_left", "bin_right", "bin_count"],
        "--survival duration": ["point", "duration", "surviving"],
    }
    for options, columns in needed.items():
        lines = on_terminal(f"hpcepi table out {options}").splitlines()
        assert max(map(len, lines)) <= 80
        assert set(columns) <= set(lines[0].split())
        assert "> table.csv" in lines[-1]


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (3686.2, 25.4, "3,686 ± 25"),
        (3686.2, 54, "3,690 ± 50"),
        (0.99, 0.00704, "0.990 ± 0.007"),
        (-0.0004, 0.04, "0.00 ± 0.04"),
        (1.23456e-9, 4e-12, "1.235e-09 ± 4e-12"),
        (1.23456e15, 4e12, "1.235e+15 ± 4,000,000,000,000"),
        (2.06666, 0, "2.067"),
        (2.06666, 1e-16, "2.067"),
        (7, float("nan"), "7"),
    ],
)
def test_a_number_keeps_the_digits_that_its_error_supports(value, error, shown):
    assert with_error(value, error) == shown


def test_a_small_quantile_beside_a_large_error_is_not_rounded_away():
    row = {"outcome": "size", "n": 12345, "mean": 9712.3, "se": 870.0, "q05": 2.0, "q95": 14321.7, "max": 15011.0}
    assert list(rounded_row(row).values()) == ["size", "12,345", "9,700", "900", "2", "14,000", "15,011"]


def test_rounding_takes_no_statistic_beyond_the_runs():
    row = {"outcome": "size", "mean": 9712.3, "se": 870.0, "min": 1049.0, "q05": 1049.0, "q95": 18790.0, "max": 18815.0}
    cells = rounded_row(row)
    assert (cells["q05"], cells["q95"]) == ("1,049", "18,790")


def test_an_event_that_no_run_shows_gets_an_upper_bound():
    hpcepi.run({"model": "seiqrd", "parameters": {"beta": 0, "population": 300}}, "out", replicates=1000, workers=1)
    shown = " ".join(on_terminal("hpcepi table out --where outcome=major").split())
    assert "a chance of up to 0.0030 (a 95% bound from 1,000 runs)" in shown
    assert "chance" not in on_terminal("hpcepi table out --where outcome=r0")  # which is derived, and exactly 0
