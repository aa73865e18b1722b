"""How far a study is: what its plans want, less what its shards hold. Only a study that lacks nothing is gathered."""

import shutil
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat
from operator import attrgetter

import numpy as np

from hpcepi.design.ranges import HasEnds, Range, count_runs, subtract
from hpcepi.design.stages import Plan, Replicates, Stage
from hpcepi.errors import RunError, counted, listing
from hpcepi.helpers.display import say
from hpcepi.methods.search.schedule import count_expected_runs
from hpcepi.methods.search.spec import Search
from hpcepi.store.excerpt import in_groups
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.store.gather.assembly import write_results
from hpcepi.store.gather.declaration import Scope
from hpcepi.store.gather.searches import gather_searches
from hpcepi.store.ledger import Ledger
from hpcepi.store.runner import WorkMapper
from hpcepi.study.searches import list_trials, search_context
from hpcepi.study.spec import Study

_NAMED_GAPS = 3


class OpenPlan:
    """The plan of one point's replicates, which goes on as far as their outcomes are known.

    That is the same whether they come from shards, when a study is resumed, or from workers, while it runs.
    """

    def __init__(self, plan: Plan[bool], point: int, finished: list[HasEnds], values: np.ndarray) -> None:
        """`finished` is in the order of the starts, and `values` is [watched outcome, replicate]."""
        self.falls_short = False
        self._plan = plan
        self._point = point
        self._finished = finished
        self._values = values
        self._open(next(plan))
        self._follow()

    def _open(self, stage: Stage) -> None:
        assert isinstance(stage, Replicates)
        self.stage = stage
        self.missing = subtract(Range(self._point, 0, stage.stop), self._finished)
        self._owed = count_runs(self.missing)

    def _follow(self) -> None:
        while not self._owed and not self.stage.is_last:
            try:
                self._open(self._plan.send(self._values[:, : self.stage.stop]))
            except StopIteration as end:
                self.falls_short = end.value
                self.missing = []
                return

    def accept(self, runs: Range, values: np.ndarray) -> list[Range]:
        """Take missing runs that are now finished. Returns those of the next stage, if that has now begun."""
        if self._values.shape[1] < self.stage.stop:
            self._values = np.pad(self._values, ((0, 0), (0, self.stage.stop - self._values.shape[1])))
        self._values[:, runs.start : runs.stop] = values
        insort(self._finished, runs, key=attrgetter("start"))
        self._owed -= runs.size
        if self._owed:
            return []
        self._follow()
        return self.missing


@dataclass
class Progress:
    """It counts the stages that are decided so far. Once those are run, a plan may want more."""

    ledger: Ledger
    open_plans: dict[int, OpenPlan] = field(default_factory=dict)  # by point, those that have a decision before them
    targets: dict[int, int] = field(default_factory=dict)  # the replicates that each point should have
    missing: list[Range] = field(default_factory=list)  # in the order of the points
    points_falling_short: list[int] = field(default_factory=list)  # finished, but without reaching the method's aim

    @property
    def study(self) -> Study:
        return self.ledger.study

    @property
    def folder(self) -> Folder:
        return self.ledger.folder

    @property
    def total(self) -> int:
        return sum(self.targets.values())

    @property
    def done(self) -> int:
        return self.total - count_runs(self.missing)

    @cached_property
    def may_grow(self) -> bool:
        """Whether stages may follow that are not known yet."""
        return bool(self.study.replicates_method.watched or self.study.search)

    def not_held(self, ranges: list[Range]) -> list[Range]:
        if self.study.search:  # whose runs are not those of its points
            points = {runs.point for runs in ranges}
            return [gap for gap in self.missing if gap.point in points]
        return self.ledger.not_held(ranges)

    def duty_of(self, task: list[Range]) -> list[Range]:
        """What a task that was given these ranges must finish. If stages may follow, that is all of its points."""
        if not self.may_grow:
            return task
        points = dict.fromkeys(runs.point for runs in task)
        return [Range(point, 0, self.targets[point]) for point in points]

    def describe_missing(self) -> str:
        if self.study.search:
            unfinished = [self.study.points.label(gap.point) for gap in self.missing]
            return f"the search is not finished{f' at {listing(unfinished, _NAMED_GAPS)}' * (len(self.targets) > 1)}."
        gaps = [f"point {gap.point} replicates {gap.start} to {gap.stop - 1}" for gap in self.missing]
        examples = listing(gaps, _NAMED_GAPS)
        missing = count_runs(self.missing)
        total = counted(self.total, "replicate")
        return f"{missing:,} of {total} are missing: {examples}."


def find_progress(ledger: Ledger) -> Progress:
    """Follow every point's plan as far as the shards reach.

    This is the one place where the missing ranges are worked out, for `run`, `status`, `submit` and gather alike.
    """
    study = ledger.study
    if study.search:
        return _find_progress_of_searches(ledger, study.search)
    method = study.replicates_method
    progress = Progress(ledger)
    for point, values in _watched_values(ledger):
        plan = OpenPlan(method.plan(study.context_at(point)), point, list(ledger.pieces_of(point)), values)
        progress.targets[point] = plan.stage.stop
        progress.missing += plan.missing
        if plan.falls_short:
            progress.points_falling_short.append(point)
        if plan.missing and not plan.stage.is_last:
            progress.open_plans[point] = plan
    return progress


def _find_progress_of_searches(ledger: Ledger, search: Search) -> Progress:
    """All runs of a search count as its point's. Until it has ended, their number is an estimate."""
    study = ledger.study
    progress = Progress(ledger)
    for point in ledger.points:
        files = FitFiles(ledger.folder, study, point)
        assert files.trials
        if (outcome := files.read_outcome()) and outcome.findings:
            progress.targets[point] = sum(trial.replicates for trial in list_trials(study, point, outcome.findings))
        else:
            done = files.trials.count_runs()
            progress.targets[point] = max(count_expected_runs(search, search_context(study, point)), done + 1)
            progress.missing.append(Range(point, done, progress.targets[point]))
    return progress


def _watched_values(ledger: Ledger) -> Iterator[tuple[int, np.ndarray]]:
    """For each point in turn. They are read a few points at a time."""
    watched = ledger.study.watched_outcomes()
    if not watched:
        yield from zip(ledger.points, repeat(np.empty((0, 0))))
        return
    reach = {point: ledger.reach(point) for point in ledger.points}
    for group in in_groups(reach, columns=len(ledger.study.layout.outcomes)):
        outcomes = ledger.excerpt(group).read().outcomes
        for place, point in enumerate(group):
            yield point, outcomes[place, watched, : reach[point]]


def read_progress(folder: Folder, study: Study, points: range | None = None) -> Progress:
    """Of these points, or all. Nothing is written."""
    return find_progress(Ledger(folder, study, points))


def verify_progress(folder: Folder, study: Study, runner: WorkMapper | None = None) -> Progress:
    """As `read_progress`, but damaged and foreign shards are moved out of the way, and the user is told."""
    ledger = Ledger(folder, study, runner=runner)
    for message in ledger.set_aside():
        say(message)
    return find_progress(ledger)


def gather(progress: Progress, runner: WorkMapper, *, partial: bool = False) -> None:
    """Write results.h5. If runs are missing, that needs `partial`, and never replaces results that hold more."""
    if progress.missing:
        _check_partial(progress, partial)
    if progress.study.search:
        gather_searches(progress.folder, progress.study, count_runs(progress.missing), runner)
    else:
        scope = Scope(
            replicates=np.array(list(progress.targets.values())),
            missing_runs=count_runs(progress.missing),
            points_falling_short=progress.points_falling_short if progress.may_grow else None,
        )
        write_results(progress.ledger, scope, runner)
    if not progress.missing:
        shutil.rmtree(progress.folder.scratch, ignore_errors=True)


def _check_partial(progress: Progress, is_allowed: bool) -> None:
    folder = progress.folder
    if not is_allowed:
        raise RunError(
            f"{folder.path}: {progress.describe_missing()} Finish with `hpcepi run {folder}`, "
            f"or take what there is with `hpcepi gather {folder} --partial`."
        )
    earlier = folder.read_gathered()
    if earlier and earlier.runs > progress.done:
        raise RunError(
            f"{folder.results} holds {counted(earlier.runs, 'run')}, and the shards only {progress.done:,}. "
            "It is left as it is. To replace it with less, move it away first."
        )
