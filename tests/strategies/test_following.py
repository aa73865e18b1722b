"""The engine must carry strategies like a fit's: several chains a point, whose stages hand state on."""

from dataclasses import dataclass

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcepi.design.ranges import Range
from hpcepi.engine.messages import Report
from hpcepi.engine.plan import Plan
from hpcepi.strategies.following import KnownRuns, OpenChains, follow
from hpcepi.strategies.interface import Stage, Strategy

CHAINS = 3
ROOM_OF_A_CHAIN = 1000
GOAL = 60


@dataclass(frozen=True, kw_only=True)
class Climb(Stage):
    height: float = 0.0


class Climbing(Strategy):
    """Each chain adds up its runs until it reaches the goal. The size of a stage depends on the sum so far."""

    watched_outcomes = (0,)

    def first_stages(self, point):
        starts = [chain * ROOM_OF_A_CHAIN for chain in range(CHAINS)]
        return [Climb(runs=Range(point, start, start + 2), chain=chain) for chain, start in enumerate(starts)]

    def next_stage(self, finished, values):
        height = finished.height + values[0].sum()
        if height >= GOAL:
            return None
        start = finished.runs.stop
        runs = Range(finished.runs.point, start, start + 1 + int(height) % 4)
        return Climb(runs=runs, chain=finished.chain, number=finished.number + 1, height=height)


def value_of(point, replicate):
    return float((7 * point + replicate * replicate) % 11)


def values_of(runs):
    return np.array([[value_of(runs.point, replicate) for replicate in range(runs.start, runs.stop)]])


def runs_of_a_plain_loop(point):
    runs = []
    for chain in range(CHAINS):
        replicate = chain * ROOM_OF_A_CHAIN
        height = 0
        size = 2
        while height < GOAL:
            for _ in range(size):
                height += value_of(point, replicate)
                runs.append((point, replicate))
                replicate += 1
            size = 1 + int(height) % 4
    return runs


def resumed_plan(stored):
    """The plan of a run that finds these ranges in its shards."""
    strategy = Climbing()
    chains = OpenChains(strategy)
    missing = []
    for point in (0, 1):
        known = KnownRuns([])
        for runs in stored:
            if runs.point == point:
                known.add(runs, values_of(runs))
        for stage in strategy.first_stages(point):
            position = follow(strategy, stage, known)
            chains.add(position, known)
            missing += position.missing
    return Plan(missing, chains)


@given(st.randoms(use_true_random=True), st.sampled_from([0, 0.05, 0.5]))
def test_chains_take_the_same_stages_in_any_order_and_through_any_interruption(chance, risk_of_a_kill):
    stored = []
    plan = resumed_plan(stored)
    with_workers = []
    while plan.waiting or with_workers:
        with_workers += plan.deal(chance.randint(1, 5))
        chance.shuffle(with_workers)
        finished = with_workers.pop()
        plan.accept(Report([finished], watched_values=[values_of(finished)]))
        stored.append(finished)
        if chance.random() < risk_of_a_kill:
            plan = resumed_plan(stored)
            with_workers = []

    ran = [(runs.point, replicate) for runs in stored for replicate in range(runs.start, runs.stop)]
    assert sorted(ran) == runs_of_a_plain_loop(0) + runs_of_a_plain_loop(1)
    assert resumed_plan(stored).waiting == 0
