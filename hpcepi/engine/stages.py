"""One point's fit or search as the leader follows it: its plan, and the slots of the stage that is under way."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.design.stages import FINISHED, PlanProgress, Slots, SlotStage
from hpcepi.engine.messages import Report, SlotWork
from hpcepi.engine.ranges import MOST_SECONDS_TO_FILL_LANES
from hpcepi.engine.searches import open_point
from hpcepi.engine.team import Team
from hpcepi.helpers.display import say
from hpcepi.methods.fitting.method import NoFit, StagedMethod
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.models.loaded import LoadedModel
from hpcepi.store.fits import FitFiles, StoredSlots, StoredStage
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study

_RUNS_WORTH_A_PART = 4096  # side by side; with fewer, the time in Python for each row of the data would show
_SECONDS_A_STEP = 1.0  # of an order's slots together, since a stop loses the step that is under way
_SECONDS_BETWEEN_SAVES = 1.0
_WORK_OVER_SAVING = 50  # in time, at least


class OpenFit:
    """It begins after the stages and the slots that the folder holds. Without a team, all slots are its own."""

    def __init__(self, folder: Folder, study: Study, model: LoadedModel, point: int, team: Team | None) -> None:
        self.point = point
        self.is_finished = False
        self._files = FitFiles(folder, study, point)
        self._team = team
        fit: Any = open_point(study, model, point, folder)
        self._method: StagedMethod[Any] = fit.method
        self._recall = fit.recall
        context = fit.context(self._files.read_latest_outcome())
        self._version = fit.method.version(context)
        if self._files.drop_other_version(self._version):
            noun = self._method.noun
            say(f"{study.points.at(point)}An earlier version of the method has begun this {noun}, so it begins again.")
        self._plan = fit.method.plan(context)

        self._number = 0  # of the stage that is under way
        self._evaluations = 0  # these four are of the finished stages
        self._failures = 0
        self._first_error = ""
        self._best = -math.inf
        self._worked_seconds = 0.0
        self._worked_runs = 0
        self._save_due_at = time.monotonic() + _SECONDS_BETWEEN_SAVES
        self._go_on(None)
        self._catch_up()
        self.has_advanced = False  # since now, by the work of any task

    @property
    def _name(self) -> str:
        return f"stage-{self._number}"

    @property
    def best(self) -> float:
        return max(self._best, float(self._slots["best"].max()))

    @property
    def progress(self) -> PlanProgress:
        return self._stage.progress.within(self._slots)

    # Following the plan

    def _go_on(self, finished: StoredStage | None) -> None:
        if finished:
            self.has_advanced = True
            self._evaluations += finished.filters
            self._failures += finished.failed_filters
            self._first_error = self._first_error or finished.first_error
            self._best = max(self._best, finished.best)
        if self._team:
            self._team.release_all()
        try:
            with np.errstate(all="ignore"):
                stage = self._plan.send(finished.as_array()) if finished else next(self._plan)
        except StopIteration as end:
            self._finish(end.value)
        except NoFit as reason:
            self._finish(FitOutcome(failure=str(reason)))
        else:
            assert isinstance(stage, SlotStage)
            self._open(stage)

    def _open(self, stage: SlotStage) -> None:
        self._number += 1
        self._stage = stage
        self._digest = stage.digest()
        self._slots = Slots.unbegun(len(stage))
        self._recall(stage, self._slots)
        self._is_waiting = (self._slots.steps != FINISHED) & (self._team is None)  # for a worker of this leader
        self._is_own = np.zeros(len(stage), bool)  # whether this leader has worked on it
        self._is_saved = True
        self._own_file: Path | None = None
        self._files_read: set[Path] = set()

    def _finish(self, outcome: FitOutcome) -> None:
        self.is_finished = True
        self._files.write_outcome(self._method.conclude(outcome, self._evaluations, self._failures, self._first_error))

    def _catch_up(self) -> None:
        """Take in all that the folder holds."""
        while not self.is_finished:
            path = self._files.stage(self._number)
            if path.exists():
                stored = self._files.read_stage(self._number)
                if stored and stored.job == self._digest:
                    self._go_on(stored)
                    continue
                if path not in self._files_read and not self._files.outcome.exists():
                    say(f"{path} is damaged or does not fit, so that stage is done again.")
                self._files_read.add(path)
            self._read_slots()
            if not self._end_stage_if_finished():
                break
        if not self.is_finished and self._team and self._files.clear_stages():  # another task has the outcome
            self.is_finished = self.has_advanced = True
            self._team.release_all()

    def _read_slots(self) -> None:
        for path in set(self._files.slot_files(self._number)) - self._files_read:
            self._files_read.add(path)
            stored = self._files.read_slots(path)
            if stored and stored.digest == self._digest and self._slots.merge(stored.as_slots()):
                self.has_advanced = True
        self._is_waiting &= self._slots.steps != FINISHED

    def _end_stage_if_finished(self) -> bool:
        slots = self._slots
        if (slots.steps != FINISHED).any():
            return False
        stored = StoredStage(
            job=self._digest,
            slots=len(slots),
            numbers=slots["results"].astype("<f8").tobytes(),
            filters=int(slots["evaluations"].sum()),
            failed_filters=int(slots["failures"].sum()),
            first_error=slots.first_error.message,
            share_done=float(self._stage.progress.share_done),
            note=self._stage.progress.note,
            best=self.best,
            version=self._version,
        )
        self._files.write_stage(self._number, stored)
        self._go_on(stored)
        return True

    # Dealing out its slots

    def deal(self, workers: int, *, has_lanes: bool) -> SlotWork | None:
        """Return the next slots for one of so many workers, if any are waiting."""
        if self._team and not self._is_waiting.any() and self._team.may_look():
            self._claim(self._team)
        if self.is_finished or not self._is_waiting.any():
            return None
        steps = self._slots.steps
        ids = np.flatnonzero(self._is_waiting & (steps == steps[self._is_waiting.argmax()]))
        ids = ids[: self._order_size(workers, has_lanes)]
        self._is_waiting[ids] = False
        return SlotWork(self.point, self._number, self._stage.part(ids), self._slots.take(ids))

    def _claim(self, team: Team) -> None:
        self._catch_up()
        if self.is_finished:
            return
        name = self._name
        share = team.claim(name, len(self._stage), lambda share: (self._slots.steps[share] != FINISHED).any())
        if share:
            self._catch_up()  # its last holder may just have saved it
        if share and not self.is_finished and self._name == name:
            self._is_waiting[share] = self._slots.steps[share] != FINISHED
            self._release_finished(team)

    def _order_size(self, workers: int, has_lanes: bool) -> int:
        """Orders shrink towards the end of a stage, so that no worker idles for long. Slow slots go one by one."""
        stage = self._stage
        if not stage.runs_a_step:
            return 1
        waiting = int(np.count_nonzero(self._is_waiting))
        at_hand = sum(map(len, self._team.held(self._name))) if self._team else len(stage)
        worth_a_part = min(math.ceil(_RUNS_WORTH_A_PART / stage.runs_a_step), math.ceil(at_hand / workers))
        if not self._worked_seconds:  # the speed is not known yet
            return worth_a_part if has_lanes else 1
        slots_a_second = self._worked_runs / self._worked_seconds / stage.runs_a_step
        affordable = slots_a_second * _SECONDS_A_STEP
        if has_lanes:
            affordable = max(affordable, min(worth_a_part, slots_a_second * MOST_SECONDS_TO_FILL_LANES))
        fair = waiting if workers == 1 else max(waiting // (2 * workers), worth_a_part)
        return max(1, int(min(fair, affordable)))

    def accept(self, work: SlotWork, report: Report) -> None:
        """Take back slots in which a worker has made some steps."""
        assert report.slots
        self._worked_seconds += report.seconds if work.stage.runs_a_step else 0.0
        self._worked_runs += report.steps * len(work.slots) * work.stage.runs_a_step
        if self.is_finished or work.number != self._number:  # other tasks have overtaken it
            return
        ids = report.slots.ids
        self._slots.merge(report.slots)
        self._is_waiting[ids] = self._slots.steps[ids] != FINISHED
        self._is_own[ids] = True
        self._is_saved = False
        self.has_advanced = True
        if self._end_stage_if_finished():
            self._catch_up()
        elif self._team:
            self._release_finished(self._team)

    def _release_finished(self, team: Team) -> None:
        for share in team.held(self._name):
            if (self._slots.steps[share] == FINISHED).all():
                self.save()
                team.release(self._name, share)

    # Saving them

    def save_if_due(self) -> None:
        if time.monotonic() >= self._save_due_at:
            self.save()

    def save(self) -> None:
        """Put the slots that this leader has worked on in one file, which replaces its last."""
        if self.is_finished or self._is_saved:
            return
        began = time.monotonic()
        own_slots = self._slots.take(np.flatnonzero(self._is_own))
        stored = StoredSlots.of(self._stage, self._digest, own_slots, self.best, self._version)
        self._own_file = self._files.write_slots(self._number, stored, replacing=self._own_file)
        self._files_read.add(self._own_file)
        self._is_saved = True
        now = time.monotonic()
        self._save_due_at = now + max(_SECONDS_BETWEEN_SAVES, _WORK_OVER_SAVING * (now - began))
