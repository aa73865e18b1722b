import numpy as np
import pytest

from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides
from tests.support import cli, write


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
        ('[sample]\npoints = 9\nranges = { periods = ["a", "b"] }', "only numbers have a range"),
        ('[sample]\nmethod = "saltelli"\npoints = 9e5\nranges = { beta = [0, 1] }', "gives 2,700,000 points"),
        ("[sample]\npoints = 9\nranges = { beta = [0, 1] }\n[sweep]\nbeta = [1]", "[sample] varies it too"),
        ('[precision]\noutcome = "majr"\nhalf_width = 1', "Did you mean major?"),
        ('[precision]\noutcome = "major"\nhalf_width = 0', "[precision] half_width: must be above 0"),
        ('[precision]\noutcome = "major"\nhalf_width = 1\nmax_replicates = 5', "it is below replicates"),
    ],
)
def test_bad_designs(text, message):
    assert message in cli("run", write("s.toml", f'model = "seiqrd"\n{text}'), status=2).stderr
