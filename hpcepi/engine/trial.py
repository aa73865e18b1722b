"""Short trials of a study's replicates and stages in this process. They go by CPU time, which a busy machine keeps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from statistics import mean, median
from typing import TYPE_CHECKING

import numpy as np

from hpcepi.design.ranges import Range, count_runs
from hpcepi.design.stages import FINISHED, Plan, Replicates, Result, Slots, SlotStage, Stage
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import RunError, describe_exception, listing
from hpcepi.helpers.display import say
from hpcepi.inference.diagnostics import FEWEST_FOR_PATHS
from hpcepi.methods.fitting.method import NoFit
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.interface import Cost
from hpcepi.models.loaded import LoadedModel, TimeLimit
from hpcepi.models.simulators.first_runs import FirstRuns
from hpcepi.models.simulators.hosts import FirstRun
from hpcepi.store.block import Block
from hpcepi.store.failures import Failure
from hpcepi.study.spec import Study

if TYPE_CHECKING:
    from hpcepi.engine.searches import PointSearch
    from hpcepi.study.contexts import PointFit

_SECONDS_OF_SLOW_RUN = 0.02  # a function that takes longer is not called again: its first runs must do
_SECONDS_A_POINT = 0.04
_FEW_RUNS = 16
_SECONDS_FOR_FEW_RUNS = 0.25  # a point gets this long if it has not yet done a few runs
_GROWTH = 4  # of a round over the one before
_SECONDS_OF_ROUNDS = 0.3  # after which no further one is begun
_SECONDS_OF_SILENCE = 5.0
_SECONDS_OF_TIMING = 0.3
_TURNS_OF_TIMING = 8  # how often a point's runs could fill the lanes
_SECONDS_OF_SAMPLE = 0.1  # of a stage's slots
_SECONDS_OF_PLAN = 8.0


@dataclass
class TriedPoint:
    blocks: list[Block] = field(default_factory=list)  # its first replicates, as far as they were made
    seconds_to_prepare: float = 0.0
    seconds_a_run: float = 0.0  # of a replicate
    least_seconds: float = 0.0  # that its replicates take on any number of cores
    moves_a_run: float = 0.0  # in lanes, its steps and events
    particles: int = 1

    @property
    def runs(self) -> int:
        return self.blocks[-1].stop if self.blocks else 0


class Stopwatch:
    """The clock of a model's work. A function's first runs tell how long one of its runs computes, and sleeps."""

    def __init__(self, model: LoadedModel, first_runs: FirstRuns) -> None:
        self.now = model.cpu_seconds
        first, *later = list(first_runs.done.values()) or [FirstRun()]
        usual = later or [first]  # the first may have compiled or loaded something
        self.asleep_a_run = median(run.seconds_asleep for run in usual)
        self.seconds_a_run = mean(run.cpu_seconds for run in usual) + self.asleep_a_run
        self.is_slow = self.seconds_a_run > _SECONDS_OF_SLOW_RUN


class ReplicateTrial:
    def __init__(
        self, study: Study, model: LoadedModel, stopwatch: Stopwatch, fit_of: Callable[[int], FitOutcome]
    ) -> None:
        self._study = study
        self._model = model
        self._watch = stopwatch
        self._simulation = Simulation(study, model, fit_of)
        self.lanes = self._simulation.lanes

    def try_points(self, points: list[int]) -> dict[int, TriedPoint]:
        """Raises RunError if the model fails at one."""
        if self._watch.is_slow:
            return {point: self._reckon_from_first_runs() for point in points}
        if self.lanes:
            try:
                return self._try_side_by_side(points)
            except RunError:
                raise
            except Exception:  # it does not say which point is to blame, so they go one by one
                pass
        tried: dict[int, TriedPoint] = {}
        for point in points:
            try:
                if not tried:
                    untimed = Simulation(self._study, self._model, self._simulation.fit_of)  # since it may compile
                    next(untimed.run_all(Range(point, 0, 1)))
                tried[point] = self._try_alone(point)
            except Exception as error:
                raise failed_trial(self._study, point, describe_exception(error, self._model.file)) from None
        return tried

    def _reckon_from_first_runs(self) -> TriedPoint:
        study = self._study
        particles = 1
        if study.data and not self._model.needs_one_particle({}, study.own_values, study.data.particles):
            particles = study.data.particles or FEWEST_FOR_PATHS
        if study.fit and study.budgets:
            particles = 1
        seconds = self._watch.seconds_a_run * (particles + (particles > 1))  # the chosen run is made again
        return TriedPoint(seconds_a_run=seconds, least_seconds=seconds, particles=particles)

    def _try_alone(self, point: int) -> TriedPoint:
        """Run batches of growing size, until the point is done or its time is up. The last one is timed."""
        watch = self._watch
        target = self._study.first_target(point)
        began = watch.now()
        paths = self._simulation.prepare(point).paths
        tried = TriedPoint(seconds_to_prepare=watch.now() - began, particles=paths.choice.particles if paths else 1)
        seconds = 0.0
        allowed = _SECONDS_FOR_FEW_RUNS
        while tried.runs < target and seconds < allowed:
            size = min(max(_GROWTH * tried.runs + 1, self._study.replicates_at_once), target - tried.runs)
            began = watch.now()
            tried.blocks += self._simulation.run_all(Range(point, tried.runs, tried.runs + size))
            of_batch = watch.now() - began
            seconds += of_batch
            a_run = of_batch / size if paths else seconds / tried.runs  # filters gain much from going side by side
            tried.seconds_a_run = a_run + watch.asleep_a_run * (tried.particles + bool(paths))
            allowed = _SECONDS_FOR_FEW_RUNS if paths or tried.runs < _FEW_RUNS else _SECONDS_A_POINT
        return tried

    def _try_side_by_side(self, points: list[int]) -> dict[int, TriedPoint]:
        """In lanes, the time for a few runs says little about that for many.

        So it finds apart how many moves a run of each point makes, and what a move costs in lanes that are as full as
        the study will make them.
        """
        self._model.get_ready()
        tried = {point: TriedPoint() for point in points}
        first_round_seconds = self._count_moves(tried)
        seconds_a_move = self._time_a_move(tried)
        for point, one in tried.items():
            one.seconds_a_run = one.moves_a_run * seconds_a_move
            side_by_side = min(self._study.first_target(point), self.lanes)
            one.least_seconds = first_round_seconds or one.seconds_a_run * side_by_side
        return tried

    def _count_moves(self, tried: dict[int, TriedPoint]) -> float:
        """Run all points at once, in ever larger rounds. Returns the time of the first, which no cores can shorten."""
        size = math.ceil(_FEW_RUNS / len(tried))
        limit: TimeLimit | None = TimeLimit(_SECONDS_OF_SILENCE, gives_up=True)
        first_round_seconds = 0.0
        deadline = self._watch.now() + _SECONDS_OF_ROUNDS
        while ranges := self._next_round(tried, size, is_late=self._watch.now() > deadline):
            began = self._watch.now()
            results = self._simulation.run(ranges, count_runs(ranges), limit)
            for failure in (result for result in results if isinstance(result, Failure)):
                raise failed_trial(self._study, failure.point, failure.message)
            if slow_points := self._simulation.latest_unfinished:
                expected = self._study.kind.expect_moves([self._study.points.values(point) for point in tried])
                if expected is not None:
                    for one, moves in zip(tried.values(), expected.tolist(), strict=True):
                        one.moves_a_run = moves
                    return 0.0
                labels = listing(map(self._study.points.label, slow_points), most=3)
                cause = self._model.explain_long_runs()
                say(f"The trial is taking a while, because of long runs at {labels}. {cause}".strip())
                limit = None
                continue
            for block in (result for result in results if isinstance(result, Block)):
                one = tried[block.point]
                one.moves_a_run = (one.moves_a_run * one.runs + self._simulation.latest_moves[block.point]) / block.stop
                one.blocks.append(block)
            first_round_seconds = first_round_seconds or self._watch.now() - began
            size *= _GROWTH
        return first_round_seconds

    def _next_round(self, tried: dict[int, TriedPoint], size: int, *, is_late: bool) -> list[Range]:
        """Once it is late, only the points that have had no turn yet get a run."""
        ranges = []
        for point, one in tried.items():
            stop = min(max(one.runs, 1) if is_late else one.runs + size, self._study.first_target(point))
            if stop > one.runs:
                ranges.append(Range(point, one.runs, stop))
        return ranges

    def _time_a_move(self, tried: dict[int, TriedPoint]) -> float:
        """The dearest points go first, since they decide the study's time."""
        dearest_first = sorted(tried, key=lambda point: -tried[point].moves_a_run)
        ranges = [Range(point, 0, self._study.first_target(point)) for point in dearest_first]
        began = self._watch.now()
        self._simulation.run(ranges, _TURNS_OF_TIMING * self.lanes, TimeLimit(_SECONDS_OF_TIMING, gives_up=True))
        return (self._watch.now() - began) / max(sum(self._simulation.latest_moves.values()), 1)


class MethodTrial:
    """The `Trial` that a method gets for one point: of its replicates, or of the stages of its fit."""

    def __init__(
        self, stopwatch: Stopwatch, tried: TriedPoint | None = None, fit: "PointFit | PointSearch | None" = None
    ) -> None:
        self._watch = stopwatch
        self._tried = tried
        self._fit = fit
        self._is_warm = False

    def cost_of(self, stage: Stage) -> Cost:
        if isinstance(stage, Replicates):
            assert self._tried
            seconds = self._tried.seconds_to_prepare + stage.stop * self._tried.seconds_a_run
            return Cost(seconds, stage.stop * self._tried.particles)
        runs = len(stage) * stage.runs_a_step
        if self._watch.is_slow:
            return Cost(runs * self._watch.seconds_a_run, runs)
        if not self._is_warm:  # the first step may compile
            self._time_steps(stage, np.arange(1), most_steps=1)
            self._is_warm = True

        # A step has a fixed cost, so the sample grows until its time has begun to grow with it.
        size = 1
        earlier_seconds = math.inf
        while True:
            ids = np.unique(np.linspace(0, len(stage) - 1, size).astype(int))
            seconds, _ = self._time_steps(stage, ids, most_steps=1)
            if size == len(stage) or seconds > max(_SECONDS_OF_SAMPLE, min(2 * earlier_seconds, _SECONDS_OF_SILENCE)):
                return Cost(seconds * len(stage) / size, runs)
            earlier_seconds = seconds
            size = min(_GROWTH * size, len(stage))

    def _time_steps(
        self, stage: SlotStage, ids: np.ndarray, most_steps: float, number: int = 0, deadline: float = math.inf
    ) -> tuple[float, Slots]:
        assert self._fit
        slots = Slots.unbegun(len(stage)).take(ids)
        part = stage.part(ids)
        began = self._watch.now()
        asleep = 0.0
        while slots.step < min(most_steps, FINISHED) and self._watch.now() - began + asleep < deadline:
            self._fit.step(number, part, slots)
            asleep += self._watch.asleep_a_run * len(ids) * stage.runs_a_step
        return self._watch.now() - began + asleep, slots

    def follow(self, plan: Plan[Result]) -> Result | None:
        seconds = _SECONDS_OF_PLAN
        seconds_a_run: dict[int, float] = {}  # by the number of particles
        try:
            stage = next(plan)
            for number in count(1):
                assert isinstance(stage, SlotStage)
                if stage.particles not in seconds_a_run:
                    cost = self.cost_of(stage)
                    seconds_a_run[stage.particles] = cost.seconds / cost.runs
                if len(stage) * stage.runs_a_step * seconds_a_run[stage.particles] > seconds:
                    break
                taken, slots = self._time_steps(stage, np.arange(len(stage)), math.inf, number, deadline=seconds)
                seconds -= taken
                if slots.step != FINISHED:
                    break
                with np.errstate(all="ignore"):
                    stage = plan.send(slots["results"])
        except StopIteration as end:
            return end.value
        except NoFit:  # the fit itself will say why
            pass
        return None


def failed_trial(study: Study, point: int, message: str) -> RunError:
    return RunError(f"{study.points.label(point)} fails in a trial: {message}")
