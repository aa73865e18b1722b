"""What must hold for any model in TOML. HPCEPI_TEST_STUDIES says how many each test tries."""

import os

import numpy as np
from hypothesis import HealthCheck, given, settings

from hpcepi.engine.simulation import Simulation
from hpcepi.study.models import load_model
from hpcepi.study.reader import Overrides, read_study
from tests.whole_studies.interpreter import interpret
from tests.whole_studies.models import models
from tests.whole_studies.spellings import WAYS, spell

many_studies = settings(
    max_examples=int(os.environ.get("HPCEPI_TEST_STUDIES", 15)), suppress_health_check=list(HealthCheck)
)


def outcomes_of(content, start, stop):
    study = read_study(content, Overrides())
    return Simulation(study, load_model(study.model), 0).run(start, stop).outcomes


@many_studies
@given(models(methods=["ode"]))
def test_a_deterministic_model_gives_what_the_manual_says(model):
    np.testing.assert_allclose(outcomes_of(spell(model), 0, 1), interpret(model, 1, seed=0), rtol=1e-8, atol=1e-9)


def differing_means(first, second, errors):
    """The outcomes whose means, or whose shares of empty runs, lie further apart than so many standard errors."""
    runs = len(first)
    ours, plain = (np.hstack([np.nan_to_num(outcomes), np.isnan(outcomes)]) for outcomes in (first, second))
    error = np.sqrt((ours.var(axis=0) + plain.var(axis=0)) / (runs - 1))
    is_apart = np.abs(ours.mean(axis=0) - plain.mean(axis=0)) > errors * error + 1e-9
    return [(place, ours[:, place].mean(), plain[:, place].mean()) for place in np.flatnonzero(is_apart)]


@many_studies
@given(models(methods=["exact", "binomial"]))
def test_a_stochastic_model_has_the_distribution_that_the_manual_says(model):
    """Among thousands of outcomes some differ by chance, so a difference must show again in many more runs."""

    def differ(runs, errors):
        return differing_means(outcomes_of(spell(model), 0, runs), interpret(model, runs, seed=runs), errors)

    assert not differ(300, errors=3) or not differ(3000, errors=5)


@many_studies
@given(models())
def test_every_spelling_of_a_number_gives_the_same(model):
    """An input that follows the time may make `exact` stop at each step, which changes its draws."""
    usual = outcomes_of(spell(model), 0, 70)
    for way in WAYS:
        if (way, model.table["method"]) != ("inline input", "exact"):
            np.testing.assert_allclose(outcomes_of(spell(model, way), 0, 70), usual, rtol=1e-12, err_msg=way)


@many_studies
@given(models())
def test_a_run_does_not_depend_on_those_beside_it(model):
    study = spell(model, "input from a file")
    apart = [outcomes_of(study, start, stop) for start, stop in ((0, 1), (1, 6), (6, 23), (23, 90))]
    np.testing.assert_array_equal(np.vstack(apart), outcomes_of(study, 0, 90))
