from dataclasses import replace

import numpy as np
import pytest

from hpcepi.models.loaded import TimeLimit
from hpcepi.models.toml.lanes.layout import ENDED, GOING
from hpcepi.models.toml.lanes.runs import Runner, Runs
from hpcepi.models.toml.lower.lowering import lower
from hpcepi.models.toml.lower.program import DAY, TIME, Fault
from hpcepi.models.toml.parse.description import METHODS, Description
from tests.models.support import everything, new_streams, released, ring_of_towns, seir
from tests.released.pins import NAMES


def seir_runner(method, lanes=None, **changes):
    return Runner(lower(Description(seir(method, **changes), ["N", "beta"])), lanes)


@pytest.mark.parametrize("name", NAMES)
def test_the_bits_do_not_depend_on_the_number_of_lanes(name):
    model, parameters = released(name, runs=70)
    program = lower(model)
    expected = everything(Runner(program, most_lanes=1), parameters)
    for lanes in (2, 3, 7, 16, 17, 48, 512):
        assert everything(Runner(program, lanes), parameters) == expected, lanes


@pytest.mark.parametrize("name", NAMES)
def test_pausing_gives_the_bits_of_an_unbroken_run(name):
    model, parameters = released(name, runs=70)
    runner = Runner(lower(model), most_lanes=32)
    expected = everything(runner, parameters)
    assert everything(runner, parameters, pauses=[0, 1, 2, 9, 9, 4, 14]) == expected
    assert everything(runner, parameters, pauses=range(150)) == expected


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_with_its_originals_stream_ends_as_the_original_does(name):
    model, parameters = released(name, runs=50)
    runner = Runner(lower(model))
    unbroken = runner.start(parameters, new_streams(50))
    runner.advance(unbroken)

    paused = runner.start(parameters, new_streams(50))
    runner.advance(paused, 6)
    ancestors = np.random.default_rng(1).integers(50, size=50)
    copies = Runs(paused.values.copy(), paused.streams[ancestors])
    reorder(copies, ancestors)
    Runner(lower(model), most_lanes=5).advance(copies)  # nothing of a run is left in the runner that paused it
    cells = [*runner.program.state, *runner.program.outcomes]
    assert (copies.status == ENDED).all()
    assert runner.read(copies, cells).tobytes() == runner.read(unbroken, cells)[ancestors].tobytes()


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_reorder_leaves_the_streams_so_that_copies_part(method):
    runner = seir_runner(method)
    runs = runner.start(np.array([[2000, 0.6]] + [[500, 0.1]] * 39), new_streams(40))
    runner.advance(runs, 10)
    streams = runs.streams.copy()
    reorder(runs, np.zeros(40, int))
    assert np.array_equal(runs.streams, streams)
    assert len(np.unique(runs.values, axis=0)) == 1

    runner.advance(runs, 30)
    people = runner.read(runs, ["S", "E", "I", "R"])
    assert (people.sum(axis=1) == 2000).all()
    assert len(np.unique(people, axis=0)) == 40


@pytest.mark.parametrize("method", METHODS)
def test_a_paused_run_shows_the_day_that_it_has_closed(method):
    runner = seir_runner(method)
    runs = runner.start(np.tile([2000, 0.6], (20, 1)), new_streams(20))
    assert (runner.read(runs, [DAY, TIME, "S", "count(infection)"]) == [0, 0, 1990, 0]).all()
    runner.advance(runs, 19)
    (before,) = runner.read(runs, ["S"]).T
    runner.advance(runs, 20)
    day, time, after, infections = runner.read(runs, [DAY, TIME, "S", "count(infection)"]).T
    assert (runs.status == GOING).all()
    assert (day == 20).all()
    assert (time == 20).all()
    assert infections.sum() > 100
    np.testing.assert_allclose(before - after, infections)


@pytest.mark.parametrize("method", METHODS)
def test_each_lane_has_its_own_days_and_step(method):
    description = Description(seir(method, days="D", step="h", stop_when="t > 30"), ["D", "N", "beta", "h"])
    runner = Runner(lower(description))
    points = np.array([[days, 900, 0.5, step] for days in (3, 40, 17) for step in (1, 0.25, 1 / 7)])
    together = runner.start(points, new_streams(9))
    runner.advance(together)
    for run, point in enumerate(points):
        alone = runner.start(point[None], new_streams(9)[run : run + 1])
        runner.advance(alone)
        assert alone.values.tobytes() == together.values[run].tobytes()
    assert runner.read(together, [DAY])[::3, 0].tolist() == [3, 31, 17]


@pytest.mark.parametrize("method", METHODS)
def test_a_failed_run_leaves_its_neighbours_alone(method):
    flows = seir(method)["flows"] | {"leak": {"to": "R", "rate": "beta * 20 - t"}}
    runner = seir_runner(method, lanes=16, flows=flows)
    sound = np.tile([900, 4.0], (60, 1))
    mixed = sound.copy()
    mixed[::3, 1] = np.linspace(0.1, 2, 20)
    expected, runs = (runner.start(parameters, new_streams(60)) for parameters in (sound, mixed))
    runner.advance(expected)
    runner.advance(runs)
    has_failed = np.arange(60) % 3 == 0
    assert (runs.status == np.where(has_failed, Fault.BAD_RATE, ENDED)).all()
    cells = [*runner.program.state, *runner.program.outcomes]
    assert runner.read(runs, cells)[~has_failed].tobytes() == runner.read(expected, cells)[~has_failed].tobytes()
    time, rate = runner.read(runs, [TIME, "rate(leak)"])[has_failed].T
    np.testing.assert_allclose(time, 20 * mixed[::3, 1], atol=0.5)
    assert (rate < 0).all()


def test_when_time_is_up_the_runs_under_way_end_and_the_rest_wait():
    runner = seir_runner("exact", lanes=16)
    parameters = np.tile([20_000, 0.9], (2000, 1))
    runs = runner.start(parameters, new_streams(2000))
    runner.advance(runs, limit=TimeLimit(0.0))
    ended = int((runs.status == ENDED).sum())
    assert 16 <= ended < 2000
    assert (runs.status[:ended] == ENDED).all()
    assert (runner.read(runs, [DAY])[ended:] == 0).all()


@pytest.mark.parametrize("lanes", [1, 5, 64])
def test_updating_only_some_rates_gives_the_bits_of_working_out_all(lanes):
    program = lower(Description(ring_of_towns(60), ["beta"]))
    parameters = np.full((80, 1), 0.7)
    expected = everything(Runner(replace(program, updates=[]), lanes), parameters)
    assert everything(Runner(program, lanes), parameters, pauses=[3, 4]) == expected

    # The updates are in use: without those that follow the time or the switch, the runs differ.
    for lacking in (-2, -1):
        updates = list(program.updates)
        updates[lacking] = []
        assert everything(Runner(replace(program, updates=updates), lanes), parameters) != expected


def reorder(runs: Runs, ancestors: np.ndarray) -> None:
    """Make run i a copy of run `ancestors[i]`, with its parameter values. Streams stay, so that copies part again."""
    runs.values[:] = runs.values[ancestors]
