"""One point's fit as the leader follows it: its plan, and the slots of the stage that is under way."""

import hashlib
import math

import numpy as np
from msgspec.structs import replace

from hpcepi.engine.determinism import is_deterministic
from hpcepi.engine.problems import key_of
from hpcepi.helpers.display import say
from hpcepi.inference.jobs import Errors, FirstError, Job, Output
from hpcepi.inference.outcome import FitOutcome
from hpcepi.inference.spec import MAXIMUM
from hpcepi.models.interface import Model
from hpcepi.rng.generator import streams
from hpcepi.store.fits import FitFiles, StoredStage
from hpcepi.store.folder import Folder
from hpcepi.strategies.fitting.maximum import plan_maximum
from hpcepi.strategies.fitting.plans import FitStage, NoFit, Setting
from hpcepi.strategies.fitting.posterior import plan_posterior
from hpcepi.study.models import values_at
from hpcepi.study.spec import Study

_RUNS_WORTH_A_PART = 4096  # side by side; with fewer, the time in Python for each row of the data would show


class PointFit:
    """It begins after the stages that the folder holds."""

    def __init__(self, folder: Folder, study: Study, model: Model, point: int) -> None:
        assert study.fit
        assert study.data
        self.point = point
        self.number = 0  # of the stage that is under way
        self.stage: FitStage | None = None  # None once the outcome is stored
        self._files = FitFiles(folder, study, point)
        self._errors = Errors()
        stream = streams(key_of(study, study.points.keys[point], "plan"), 0, 1)
        setting = Setting(study.fit, study.data, is_deterministic(study, model, values_at(study, model, point)), stream)
        self._plan = plan_maximum(setting) if study.fit.method == MAXIMUM else plan_posterior(setting)
        self._go_on(None)
        while self.stage and (stored := self._read_stored(self.stage.job)):
            self._go_on(stored)

    def _read_stored(self, job: Job) -> StoredStage | None:
        stored = self._files.read_stage(self.number)
        if stored and stored.job == _digest(job):
            return stored
        if self._files.stage(self.number).exists():
            say(f"{self._files.stage(self.number)} is damaged or does not fit, so that stage is done again.")
        return None

    @property
    def waiting(self) -> int:
        """The slots that no worker has."""
        return len(self.stage.job) - self._dealt if self.stage else 0

    def deal(self, workers: int) -> Job:
        """Parts shrink towards the end of a stage, so that no worker idles for long."""
        assert self.stage
        job = self.stage.job
        worth_a_part = min(math.ceil(_RUNS_WORTH_A_PART / job.runs_a_slot), math.ceil(len(job) / workers))
        size = self.waiting if workers == 1 else max(self.waiting // (2 * workers), worth_a_part)
        part = job.part(self._dealt, self._dealt + size)
        self._dealt += len(part)
        return part

    def accept(self, first_slot: int, output: Output) -> bool:
        """Take the output of a part. Returns whether that has finished the stage."""
        assert self.stage
        self._outputs[first_slot] = output
        if sum(len(part.numbers) for part in self._outputs.values()) < len(self.stage.job):
            return False
        numbers, errors = Output.joined([self._outputs[slot] for slot in sorted(self._outputs)])
        stored = StoredStage(
            job=_digest(self.stage.job),
            slots=len(numbers),
            numbers=numbers.astype("<f8").tobytes(),
            filters=errors.filters,
            failed_filters=errors.failed,
            first_error=errors.first.message,
            share_done=self.stage.headway.share_done,
            note=self.stage.headway.note,
        )
        self._files.write_stage(self.number, stored)
        self._go_on(stored)
        return True

    def _go_on(self, finished: StoredStage | None) -> None:
        if finished:
            first = FirstError(self.number, 0, finished.first_error) if finished.failed_filters else FirstError()
            self._errors.add(Errors(finished.filters, finished.failed_filters, first))
        self.number += 1
        self._dealt = 0
        self._outputs: dict[int, Output] = {}
        try:
            with np.errstate(all="ignore"):
                self.stage = self._plan.send(finished.as_array()) if finished else next(self._plan)
        except StopIteration as end:
            self._finish(replace(end.value, warnings=[*self._warn_of_errors(), *end.value.warnings]))
        except NoFit as reason:
            of_errors = [f"{warning[0].upper()}{warning[1:]}" for warning in self._warn_of_errors()]
            self._finish(FitOutcome(failure=" ".join([str(reason), *of_errors])))

    def _warn_of_errors(self) -> list[str]:
        errors = self._errors
        if not errors.failed:
            return []
        return [
            f"the model failed in {errors.failed:,} of the fit's {errors.filters:,} filters, whose likelihood was then "
            f"taken as 0. The first was {errors.first.message} Correct the model, or cut such values from the priors."
        ]

    def _finish(self, outcome: FitOutcome) -> None:
        self.stage = None
        self._files.write_outcome(outcome)


def _digest(job: Job) -> str:
    digest = hashlib.sha256(f"{type(job).__name__} {job.particles}".encode())
    for name in job.by_slot:
        digest.update(getattr(job, name).astype("<f8").tobytes())
    return digest.hexdigest()
