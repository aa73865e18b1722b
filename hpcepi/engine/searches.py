"""One point's search as the leader and the workers see it. Its trials run as ordinary points do."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from hpcepi.design.ranges import Range, count_runs
from hpcepi.design.stages import Evaluation, Slots, SlotStage
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import describe_exception
from hpcepi.helpers.children import REPEATS_OF_KILLED_RUN, was_killed
from hpcepi.methods.emulation.stages import ChosenRuns, Runner, Ticket
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.search.method import SearchMethod
from hpcepi.methods.search.schedule import SearchContext
from hpcepi.methods.search.spec import Trial
from hpcepi.models.loaded import LoadedModel, at_values
from hpcepi.store.block import Block
from hpcepi.store.failures import Failure
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.study.contexts import PointFit
from hpcepi.study.searches import search_context, with_trials
from hpcepi.study.spec import Study


def open_point(study: Study, model: LoadedModel, point: int, folder: Folder | None) -> "PointFit | PointSearch":
    """Without a folder, no run is kept."""
    return PointSearch(study, model, point, folder) if study.search else PointFit(study, model, point)


class PointSearch(Runner):
    def __init__(self, study: Study, model: LoadedModel, point: int, folder: Folder | None) -> None:
        assert study.search
        self.method = SearchMethod(study.search)
        self.point = point
        self._model = study.at(point).load_model() if study.inputs else model
        self._study = study.at(point)
        self._shards = FitFiles(folder, study, point).trials if folder else None
        self._whole = study

    def context(self, before_raise: FitOutcome | None = None) -> SearchContext:
        return search_context(self._study, self.point, before_raise)

    def step(self, number: int, stage: SlotStage, slots: Slots) -> None:
        with np.errstate(all="ignore"):
            results = stage.step(slots, self)
        assert results is not None
        slots.finish(results)

    def _as_points(self, values: np.ndarray, tickets: list[Ticket]) -> tuple[list[Trial], list[Range]]:
        """Return the distinct trials among some slots, and the runs of each slot."""
        places: dict[tuple[object, ...], int] = {}
        trials: list[Trial] = []
        ranges = []
        for own, ticket in zip(values.tolist(), tickets, strict=True):
            place = places.setdefault((*own, ticket.round, ticket.first_draw), len(places))
            if place == len(trials):
                trials.append(Trial(values=own, round=ticket.round, first_draw=ticket.first_draw, replicates=1))
            ranges.append(Range(place, ticket.start, ticket.stop))
        return trials, ranges

    def recall(self, stage: SlotStage, slots: Slots) -> None:
        """Finish the slots whose runs are only wanted for the results, and are stored already."""
        if not isinstance(stage, ChosenRuns) or not stage.is_for_results or not self._shards:
            return
        trials, ranges = self._as_points(stage.thetas, stage.list_tickets())
        is_held = [np.ones(0, bool)] * len(trials)
        for runs in ranges:
            if runs.stop > len(is_held[runs.point]):
                is_held[runs.point] = np.ones(2 * runs.stop, bool)
        wanted = [Range(place, 0, len(own)) for place, own in enumerate(is_held)]
        for gap in self._shards.not_held(with_trials(self._whole, {self.point: trials}), wanted):
            is_held[gap.point][gap.start : gap.stop] = False
        held = slots.take(np.flatnonzero([is_held[runs.point][runs.start : runs.stop].all() for runs in ranges]))
        held.finish(np.zeros((len(held), 1)))
        slots.put(held.ids, held)

    def run(self, values: np.ndarray, tickets: list[Ticket]) -> Evaluation:
        trials, ranges = self._as_points(values, tickets)
        study = with_trials(self._study, {self.point: trials})
        blocks = []
        errors: dict[int, str] = {}
        for result in self._run_all(study, _joined(ranges)):
            if isinstance(result, Failure):
                errors[result.point] = result.message
            else:
                blocks.append(result)
        if self._shards:
            self._shards.write(with_trials(self._whole, {self.point: trials}), blocks)

        search = self.method.search
        columns = [[*study.layout.outcomes, *study.layout.derived].index(name) for name in search.watched]
        numbers = np.full((len(ranges), len(columns)), math.nan)
        slots = {(runs.point, runs.start): slot for slot, runs in enumerate(ranges)}
        for block in blocks:
            watched = np.column_stack([block.outcomes, np.tile(block.derived, (len(block.outcomes), 1))])[:, columns]
            for replicate, own in enumerate(watched, block.start):
                if (block.point, replicate) in slots:
                    numbers[slots[block.point, replicate]] = own
        first_error = ""
        for point in sorted(errors)[:1]:
            first_error = at_values(list(search.ranges), np.array(trials[point].values), errors[point])
        return Evaluation(numbers, np.array([runs.point in errors for runs in ranges]), first_error)

    def _run_all(self, study: Study, ranges: list[Range]) -> Iterator[Block | Failure]:
        """A point's runs end with its first failure."""
        simulation = Simulation(study, self._model)
        waiting = deque(ranges)
        is_alone = False  # since an error has not said which point is to blame
        repeats = 0
        while waiting:
            taken = [waiting[0]] if is_alone else list(waiting)
            try:
                if is_alone or not simulation.lanes:
                    self._model.check(study.points.values(taken[0].point))
                results = simulation.run(taken, count_runs(taken))
            except Exception as error:
                if simulation.lanes and not is_alone:
                    is_alone = True
                    continue
                results = [Failure(taken[0].point, taken[0].start, describe_exception(error, self._model.file))]
            for result in results:
                if isinstance(result, Failure) and was_killed(result.message) and repeats < REPEATS_OF_KILLED_RUN:
                    repeats += 1
                    continue
                repeats = 0
                yield result
                waiting = deque(_without(waiting, result))


def _joined(ranges: list[Range]) -> list[Range]:
    joined = ranges[:1]
    for runs in ranges[1:]:
        if (runs.point, runs.start) == (joined[-1].point, joined[-1].stop):
            joined[-1] = joined[-1]._replace(stop=runs.stop)
        else:
            joined.append(runs)
    return joined


def _without(waiting: deque[Range], result: Block | Failure) -> Iterator[Range]:
    for runs in waiting:
        if runs.point != result.point:
            yield runs
        elif isinstance(result, Block) and runs.stop > result.stop:
            yield runs._replace(start=max(runs.start, result.stop))
