"""A trial of a model with lanes.

Its time for a few runs says little about its time for many. So the trial finds two things apart: how many steps and
events a run of each point makes, and what one of those costs when the lanes are as full as the study will make them.
"""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from hpcepi.api.means import Means
from hpcepi.design.ranges import Range
from hpcepi.engine.mixed_simulation import MixedSimulation
from hpcepi.errors import listing
from hpcepi.helpers.display import say
from hpcepi.models.interface import LaneModel, TimeLimit
from hpcepi.models.toml.parse.description import DEFAULT_STEP
from hpcepi.models.toml.parse.flows import fixed_stages
from hpcepi.store.block import Block
from hpcepi.store.failures import Failure
from hpcepi.study.models import read_description
from hpcepi.study.spec import Study

_FIRST_ROUND = 16  # runs
_GROWTH = 4  # of a round over the one before
_SECONDS_OF_ROUNDS = 0.3  # after which no further one is begun
_SECONDS_OF_SILENCE = 5.0
_SECONDS_OF_TIMING = 0.3
_TURNS_OF_TIMING = 8  # how often a point's runs could fill the lanes


@dataclass
class PointTrial:
    blocks: list[Block] = field(default_factory=list)  # its first replicates, with their trajectories
    moves: float = 0.0  # of all those
    expected_moves: float = 0.0  # of one run, if none could be finished in time

    @property
    def runs(self) -> int:
        return self.blocks[-1].stop if self.blocks else 0

    @property
    def moves_a_run(self) -> float:
        return self.expected_moves or self.moves / self.runs


class LaneTrial:
    def __init__(self, study: Study, model: LaneModel, points: list[int]) -> None:
        self._study = study
        self._model = model
        self._simulation = MixedSimulation(study, model)
        self.points = {point: PointTrial() for point in points}
        self.first_round_seconds = 0.0  # about those of its longest run, which no number of cores can shorten

    def run_rounds(self) -> Failure | None:
        """Run all points at once, in ever larger rounds. Returns the first failure, if there is one."""
        self._model.get_ready()
        size = math.ceil(_FIRST_ROUND / len(self.points))
        limit: TimeLimit | None = TimeLimit(_SECONDS_OF_SILENCE, gives_up=True)
        deadline = time.perf_counter() + _SECONDS_OF_ROUNDS
        while ranges := self._next_round(size, is_late=time.perf_counter() > deadline):
            began = time.perf_counter()
            results = self._simulation.run(ranges, limit)
            seconds = time.perf_counter() - began
            if failures := [result for result in results if isinstance(result, Failure)]:
                return failures[0]
            efforts = self._simulation.latest_efforts()
            if slow_points := [effort.point for effort in efforts if effort.has_dropped_runs]:
                if self._expect_events():
                    return None
                self._tell_of(slow_points)
                limit = None
                continue

            for block, effort in zip(results, efforts, strict=False):
                assert isinstance(block, Block)
                self.points[block.point].blocks.append(block)
                self.points[block.point].moves += effort.moves
            self.first_round_seconds = self.first_round_seconds or seconds
            size *= _GROWTH
        return None

    def _next_round(self, size: int, *, is_late: bool) -> list[Range]:
        """Once it is late, only the points that have had no turn yet get a run."""
        ranges = []
        for point, trial in self.points.items():
            wanted = trial.runs + size
            if is_late:
                wanted = max(trial.runs, 1)
            stop = min(wanted, self._study.first_target(point))
            if stop > trial.runs:
                ranges.append(Range(point, trial.runs, stop))
        return ranges

    def _expect_events(self) -> bool:
        """With strata a run of `exact` can take days. So its events are counted in the means instead, if that works."""
        description = read_description(self._study.model)
        if description.method != "exact" or not description.strata:
            return False
        counts = [f"sum(total({name}))" for name in description.rates()]
        events_a_count = [fixed_stages(flow) for flow in description.flows.values()] + [1] * len(description.moves)
        events = Means(self._study, counts, DEFAULT_STEP).at(list(self.points)) @ events_a_count
        if not np.isfinite(events).all():
            return False
        for trial, expected in zip(self.points.values(), events.tolist(), strict=True):
            trial.expected_moves = max(expected, 1.0)
        return True

    def _tell_of(self, slow_points: list[int]) -> None:
        labels = listing(map(self._study.points.label, slow_points), most=3)
        notice = f"The trial is taking a while, because of long runs at {labels}. {self._model.explain_long_runs()}"
        say(notice.strip())

    def seconds_a_move(self) -> float:
        """The dearest points go first, since they decide the study's time."""
        dearest_first = sorted(self.points, key=lambda point: -self.points[point].moves_a_run)
        most_runs = _TURNS_OF_TIMING * self._model.count_lanes()
        ranges = [Range(point, 0, min(most_runs, self._study.first_target(point))) for point in dearest_first]
        began = time.perf_counter()
        self._simulation.run(_first_runs(ranges, most_runs), TimeLimit(_SECONDS_OF_TIMING, gives_up=True))
        seconds = time.perf_counter() - began
        moves = sum(effort.moves for effort in self._simulation.latest_efforts())
        return seconds / max(moves, 1)


def _first_runs(ranges: list[Range], runs: int) -> list[Range]:
    """The first ranges that hold at least so many runs."""
    chosen = []
    for wanted in ranges:
        if runs > 0:
            chosen.append(wanted)
        runs -= wanted.size
    return chosen
