"""What must hold when any model in TOML meets data, draws and a design."""

import copy
import tempfile
from contextlib import chdir
from functools import wraps

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import hpcepi
from hpcepi.engine.simulations import simulation_of
from hpcepi.study.models import load_model
from hpcepi.study.reader import Overrides, read_study
from tests.support import contents, write
from tests.whole_studies.models import models
from tests.whole_studies.spellings import spell
from tests.whole_studies.test_models import differing_means, many_studies

LAST_ROW = 4  # which is the least of any model's days


def with_data(study, mean=None, particles=40):
    """Unless another mean is given, the data are of the flow `onset`."""
    write("seen.csv", f"day,seen\n2,1\n{LAST_ROW},2\n")
    onset = "sum(onset)" if "strata" in study["model"] else "onset"
    observe = {"seen": f"negative_binomial({mean or f'0.5 + {onset} / 2'}, 3)"}
    return study | {"data": {"file": "seen.csv", "time": "day", "particles": particles, "observe": observe}}


def runs_of(content, runs, point=0):
    """The model's own outcomes, and then any derived or drawn values and the log-likelihood."""
    study = read_study(content, Overrides())
    simulation = simulation_of(study, load_model(study.model), point, None)
    return simulation.run(0, runs).outcomes


def in_a_folder_of_its_own(test):
    @wraps(test)
    def wrapped(*arguments, **named):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            test(*arguments, **named)

    return wrapped


@many_studies
@given(models(methods=["exact", "binomial"]))
def test_data_that_say_nothing_change_no_distribution(model):
    def differ(runs, errors):
        free = runs_of(spell(model), runs)
        filtered = runs_of(with_data(spell(model), mean="2", particles=3), runs)
        return differing_means(free, filtered[:, :-1], errors)

    assert not differ(300, errors=3) or not differ(3000, errors=5)


@many_studies
@given(models(), st.sampled_from(["number", "input from a file"]))
def test_a_filter_does_not_depend_on_how_its_numbers_are_spelled(model, way):
    usual = runs_of(with_data(spell(model)), 3)
    np.testing.assert_allclose(runs_of(with_data(spell(model, way)), 3), usual, rtol=1e-12)


def as_scenarios(model, sweep):
    """The first number is drawn, and the design acts after the data."""
    write("draws.csv", f"k0\n{model.numbers['k0']}\n{1.2 * model.numbers['k0']}\n")
    study = with_data(spell(model)) | {"draws": "draws.csv"}
    return study | {"sweep": sweep} if sweep else study


@many_studies
@given(models())
def test_a_scenario_that_changes_nothing_in_the_model_is_the_forecast(model):
    model = copy.deepcopy(model)
    model.table["outcomes"] = {"priced": "price", **model.table["outcomes"]}
    model.parameters["price"] = 1
    forecast = runs_of(as_scenarios(model, {}), 20)
    dearer = runs_of(as_scenarios(model, {"price": [1, 2]}), 20, point=1)
    np.testing.assert_array_equal(dearer[:, 0], 2)
    np.testing.assert_array_equal(dearer[:, 1:], forecast[:, 1:])


@many_studies
@given(models())
def test_a_scenarios_imports_arrive_in_every_run_and_leave_the_past_alone(model):
    model = copy.deepcopy(model)
    is_stratified = "strata" in model.table
    model.table["days"] = LAST_ROW + 3
    imports = {"at": "arrival", "to": "I", "count": "each(2)" if is_stratified else 2}
    model.table["events"] = model.table.get("events", {}) | {"imports": imports}
    imported = "sum(total(imports)) / sum(each(1))" if is_stratified else "total(imports)"
    model.table["outcomes"] = {"imported": imported, "past": model.table["outcomes"]["on_day_3"]}
    model.parameters["arrival"] = 99
    study = as_scenarios(model, {"arrival": [99, LAST_ROW + 2]})
    without, with_imports = (runs_of(study, 20, point) for point in (0, 1))
    np.testing.assert_array_equal(with_imports[:, 0], 2)
    np.testing.assert_array_equal(with_imports[:, 1:], without[:, 1:])


@many_studies
@given(models(), st.booleans())
@in_a_folder_of_its_own
def test_a_folder_that_has_grown_is_the_same_as_a_new_one(model, has_data):
    study = spell(model) | {"common_random_numbers": False, "record": {"days": [3], "trajectories": 2}}
    study = with_data(study, particles=10) if has_data else study
    first = model.numbers["k0"]
    hpcepi.run(study | {"sweep": {"k0": [first]}}, "grown", replicates=3, workers=1, quiet=True)
    for folder in ("grown", "new"):
        hpcepi.run(study | {"sweep": {"k0": [first, 0.1]}}, folder, replicates=20, workers=1, quiet=True)
    assert contents("grown") == contents("new")
