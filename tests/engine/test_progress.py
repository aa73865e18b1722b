"""A plan of replicates takes the same stages in any order of its runs, and through any interruption."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcepi.design.ranges import Range
from hpcepi.design.stages import Replicates
from hpcepi.engine.messages import Report
from hpcepi.engine.progress import OpenPlan
from hpcepi.engine.ranges import RangeQueue

GOAL = 200


def adding_up():
    """It adds up its runs until they reach the goal. The size of a stage depends on the sum so far."""
    stop = 2
    while (height := (yield Replicates(stop)).sum()) < GOAL:
        stop += 1 + int(height) % 9
    return False


def values_of(runs):
    return np.array([[(7 * runs.point + number * number) % 11 for number in range(runs.start, runs.stop)]], float)


def runs_of_a_plain_loop(point):
    stop = 2
    while (height := values_of(Range(point, 0, stop)).sum()) < GOAL:
        stop += 1 + int(height) % 9
    return [(point, replicate) for replicate in range(stop)]


def resumed_queue(stored):
    """That of a run which finds these ranges in its shards."""
    plans = {}
    for point in (0, 1):
        held = sorted(runs for runs in stored if runs.point == point)
        values = np.full((1, held[-1].stop if held else 0), np.nan)
        for runs in held:
            values[:, runs.start : runs.stop] = values_of(runs)
        plans[point] = OpenPlan(adding_up(), point, held, values)
    return RangeQueue([runs for plan in plans.values() for runs in plan.missing], plans)


@given(st.randoms(use_true_random=True), st.sampled_from([0, 0.05, 0.5]))
def test_plans_take_the_same_stages_in_any_order_and_through_any_interruption(chance, risk_of_a_kill):
    stored = []
    queue = resumed_queue(stored)
    with_workers = []
    while queue.waiting or with_workers:
        with_workers += queue.deal(chance.randint(1, 5))
        chance.shuffle(with_workers)
        finished = with_workers.pop()
        queue.accept(Report([finished], watched_values=[values_of(finished)]))
        stored.append(finished)
        if chance.random() < risk_of_a_kill:
            queue = resumed_queue(stored)
            with_workers = []

    ran = [(runs.point, replicate) for runs in stored for replicate in range(runs.start, runs.stop)]
    assert sorted(ran) == runs_of_a_plain_loop(0) + runs_of_a_plain_loop(1)
    assert resumed_queue(stored).waiting == 0
