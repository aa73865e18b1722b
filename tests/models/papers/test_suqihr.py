import numpy as np
import pytest

import hpcepi
from hpcepi.models.papers.suqihr import Suqihr
from tests.models.papers import batched
from tests.support import assert_same_mean, cli, days, outcomes, simulation, table

EXAMPLE = {"beta": 31, "alpha": 0.7, "theta": 0.6, "quarantine": 0.6384}


@pytest.mark.parametrize("settings", [EXAMPLE, {"population": 300_000, "gamma": 0.9, "sigma": 0.8, "quarantine": 0.4}])
def test_agrees_with_plain_numpy(settings):
    ours, theirs = outcomes("suqihr", 10_000, **settings), batched.suqihr(np.random.default_rng(1), 4000, **settings)
    for name, values in zip(ours, theirs, strict=True):
        assert_same_mean(ours[name], values)
        assert_same_mean(ours[name] ** 2, values**2.0)


def test_people_are_conserved():
    assert (days("suqihr", **EXAMPLE).sum(axis=1) == 10_000).all()


def derived(**settings):
    return dict(zip(Suqihr.derived, simulation("suqihr", **settings).run(0, 1).derived, strict=True))


def test_r0_and_the_sensitivity_indices_of_table_1():
    assert list(derived(**EXAMPLE).values()) == pytest.approx([15.06, 1, -0.639, 0.913, -0.274, -1.5, -1], rel=1e-3)
    assert derived(quarantine=0.1, theta=0.1)["r0"] == pytest.approx(21.381, abs=1e-3)
    assert derived(quarantine=0.75, theta=0.75)["r0"] == pytest.approx(1.46, abs=0.01)
    assert np.isnan(derived(theta=1)["sensitivity_theta"])


def test_the_r0_study_steps_by_halves():
    results = hpcepi.run("suqihr-r0", replicates=2)
    np.testing.assert_allclose(results.table({"outcome": "r0"})["mean"], np.arange(41) / 2, atol=1e-12)


def test_the_survival_curve_is_the_share_of_runs_still_going():
    duration = hpcepi.run({"model": "suqihr", "replicates": 500}, "out").raw().duration
    curve = table("out", "--survival", "duration")
    assert curve.surviving.tolist() == pytest.approx([(duration > day).mean() for day in curve.duration])
    assert curve.surviving.iloc[[0, -1]].tolist() == [1, 0]


def test_chances_above_one_are_refused():
    assert "alpha and sigma give daily chances" in cli("run", "suqihr", "--set", "sigma=3", status=2).stderr
