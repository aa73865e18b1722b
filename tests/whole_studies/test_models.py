"""What must hold for any model in TOML."""

from functools import partial

import numpy as np

from tests.whole_studies.interpreter import interpret
from tests.whole_studies.models import ANY_STRATA, models
from tests.whole_studies.spellings import WAYS, spell
from tests.whole_studies.support import assert_alike, for_any, outcomes_of
from tests.whole_studies.written_out import can_be_written_out, written_out


@for_any(models(), share=2)
def test_a_model_gives_what_the_manual_says(model):
    assert_alike(model, partial(outcomes_of, spell(model)), partial(interpret, model))


@for_any(models())
def test_every_spelling_of_a_number_gives_the_same(model):
    """An input that follows the time may make `exact` stop at each step, which changes its draws."""
    usual = outcomes_of(spell(model), 70)
    for way in WAYS:
        if (way, model.table["method"]) != ("inline input", "exact"):
            np.testing.assert_allclose(outcomes_of(spell(model, way), 70), usual, rtol=1e-12, err_msg=way)


@for_any(models(strata=[strata for strata in ANY_STRATA if strata]).filter(can_be_written_out))
def test_strata_are_the_same_as_their_cells_written_out(model):
    assert_alike(model, partial(outcomes_of, spell(model)), partial(outcomes_of, spell(written_out(model))))


@for_any(models())
def test_a_run_does_not_depend_on_those_beside_it(model):
    study = spell(model, "input from a file")
    apart = [outcomes_of(study, stop, start) for start, stop in ((0, 1), (1, 6), (6, 23), (23, 90))]
    np.testing.assert_array_equal(np.vstack(apart), outcomes_of(study, 90))
