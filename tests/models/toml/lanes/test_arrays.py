"""A model with every part of the language keeps its bits, however its runs lie in the lanes."""

from itertools import product

import numpy as np
import pytest

from hpcepi.models.toml.definition import description_of
from hpcepi.models.toml.lanes.layout import ENDED
from hpcepi.models.toml.lanes.runs import Runner
from hpcepi.models.toml.lower.lowering import lower, write_program
from hpcepi.models.toml.parse.description import METHODS
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides
from tests.models.support import everything, kitchen_sink, new_streams

ROOM = {"onset": 4, "stay_in_hospital": 12}
PARAMETERS = np.resize([[0.3, 2, 1.5], [1.1, 3, 3.2], [0, 0.5, 1]], (19, 3))  # beta, delay, k


def description(method, towns):
    parameters = dict(zip(["beta", "delay", "k"], PARAMETERS[0], strict=True))
    return description_of(
        read_study({"model": kitchen_sink(method, towns), "parameters": parameters}, Overrides()).model
    )


@pytest.mark.parametrize(("method", "towns"), [*product(METHODS, [0, 3]), ("binomial", 23)])
def test_the_bits_depend_on_neither_lanes_nor_pauses_nor_room(method, towns):
    model = description(method, towns)
    program = lower(model, ROOM)
    runner = Runner(program, most_lanes=1)
    expected = everything(runner, PARAMETERS)
    assert (np.frombuffer(expected[2]) == ENDED).all()
    for lanes in (5, 16, 48):
        assert everything(Runner(program, lanes), PARAMETERS) == expected, lanes
    assert everything(runner, PARAMETERS, pauses=range(15)) == expected
    assert everything(Runner(program, 16), PARAMETERS, pauses=[1, 2, 7]) == expected
    assert everything(Runner(lower(model, {"onset": 9, "stay_in_hospital": 30})), PARAMETERS) == expected
    assert everything(Runner(write_program(model, ROOM)), PARAMETERS) == expected


@pytest.mark.parametrize("towns", [0, 3])
@pytest.mark.parametrize("method", METHODS)
def test_nobody_is_lost(method, towns):
    runner = Runner(lower(description(method, towns), ROOM))
    runs = runner.start(PARAMETERS, new_streams(len(PARAMETERS)))
    at_first = runner.read(runs, list("SEIHR")).sum(axis=1)
    runner.advance(runs)
    people = runner.read(runs, list("SEIHR"))
    imported = runner.read(runs, ["outcome(imported)"])[:, 0]
    assert people.min() >= 0
    assert imported.min() > 0
    np.testing.assert_allclose(people.sum(axis=1), at_first + imported, rtol=1e-9)
