"""The stages and the outcome of each point's fit or search, in sealed files that appear whole or not at all.

`fit/NAME/1`, `fit/NAME/2` and so on are the finished stages. `fit/NAME/slots-3/` holds what each leader has done of a
stage that is under way. `fit/NAME.outcome` replaces them all at the end. The name follows from the point's values and
the fit's identity, so no file of another study is ever taken for one of these.
A search also keeps its runs, in `fit/NAME.runs/`.
"""

import math
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from hpcepi.design.points import digest_of_json
from hpcepi.design.ranges import Range
from hpcepi.design.stages import FirstError, PlanProgress, Slots, SlotStage
from hpcepi.errors import RunError, located
from hpcepi.helpers.files import read_sealed, write_sealed
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.store.folder import Folder, await_arrival
from hpcepi.store.searches import TrialShards
from hpcepi.study.searches import list_stored_trials, with_trials
from hpcepi.study.spec import FORMAT, Study, check_format

Stored = TypeVar("Stored")

_NAME_DIGITS = 24


class _Heading(Struct):
    format: int


class StoredStage(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    job: str  # the stage's digest
    slots: int
    numbers: bytes  # the slots' results, as little-endian doubles
    filters: int  # the evaluations of the target
    failed_filters: int
    first_error: str
    share_done: float
    note: str
    best: float = -math.inf  # the highest evaluation so far, also of earlier stages
    version: int = 1  # of the method

    def as_array(self) -> np.ndarray:
        return np.frombuffer(self.numbers, "<f8").reshape(self.slots, -1).astype(float)


class StoredSlots(Struct, frozen=True, kw_only=True):
    """The slots of an unfinished stage that one leader has worked on."""

    format: int = FORMAT
    digest: str  # of the stage
    slots_in_stage: int
    arrays: dict[str, tuple[str, list[int], bytes]]  # the type, the shape and the content of each
    first_error: FirstError
    progress: PlanProgress
    best: float
    version: int = 1

    @classmethod
    def of(cls, stage: SlotStage, digest: str, slots: Slots, best: float, version: int) -> "StoredSlots":
        named = {"ids": slots.ids, "steps": slots.steps, **slots.arrays}
        return cls(
            digest=digest,
            slots_in_stage=len(stage),
            arrays={name: (array.dtype.str, list(array.shape), array.tobytes()) for name, array in named.items()},
            first_error=slots.first_error,
            progress=stage.progress,
            best=best,
            version=version,
        )

    def as_slots(self) -> Slots:
        arrays = {
            name: np.frombuffer(content, kind).reshape(shape) for name, (kind, shape, content) in self.arrays.items()
        }
        return Slots(arrays.pop("ids"), arrays.pop("steps"), arrays, self.first_error)


class _StoredOutcome(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    outcome: FitOutcome


class FitFiles:
    """Those of one point. A file that is damaged counts as absent."""

    def __init__(self, folder: Folder, study: Study, point: int) -> None:
        identity = study.fit.identity if study.fit else study.fingerprint()
        name = digest_of_json([identity, study.points.keys[point]])[:_NAME_DIGITS]
        self.stages = folder.fits / name
        self.outcome = folder.fits / f"{name}.outcome"
        self.trials = TrialShards(folder.fits / f"{name}.runs", study) if study.search else None
        self._study = study
        self._point = point

    def stage(self, number: int) -> Path:
        return self.stages / str(number)

    def read_stage(self, number: int) -> StoredStage | None:
        return _read(self.stage(number), StoredStage)

    def slot_files(self, number: int) -> list[Path]:
        """Each has a new name whenever it has new content."""
        return sorted(self._slots(number).glob("[!.]*"))

    def _slots(self, number: int) -> Path:
        return self.stages / f"slots-{number}"

    def read_slots(self, path: Path) -> StoredSlots | None:
        return _read(path, StoredSlots)

    def write_slots(self, number: int, slots: StoredSlots, replacing: Path | None) -> Path:
        path = self._slots(number) / os.urandom(8).hex()
        self._write_unless_overtaken(path, slots, number)
        if replacing:
            replacing.unlink(missing_ok=True)
        return path

    def _write_unless_overtaken(self, path: Path, content: Struct, number: int) -> None:
        """Another task may finish the stage or the fit this moment, and remove the folder."""
        try:
            write_sealed(path, msgspec.msgpack.encode(content))
        except RunError:
            if not self.stage(number).exists() and not self.outcome.exists():
                raise

    def read_progress(self) -> tuple[PlanProgress, float]:
        """Return how far the saved work reaches, and the best evaluation in it."""
        number = max((int(path.name) for path in self.stages.glob("[0-9]*") if path.name.isdigit()), default=0)
        parts = [part for path in self.slot_files(number + 1) if (part := self.read_slots(path))]
        if parts:
            slots = Slots.unbegun(parts[0].slots_in_stage)
            for part in parts:
                if part.digest == parts[0].digest:
                    slots.merge(part.as_slots())
            return parts[0].progress.within(slots), max(part.best for part in parts)
        stage = self.read_stage(number)
        return (PlanProgress(stage.share_done, stage.note), stage.best) if stage else (PlanProgress(), -math.inf)

    def write_stage(self, number: int, stage: StoredStage) -> None:
        self._write_unless_overtaken(self.stage(number), stage, number)
        shutil.rmtree(self._slots(number), ignore_errors=True)

    def drop_other_version(self, version: int) -> bool:
        """Remove the stages if another version of the method has made them, and return whether one had."""
        first = self.read_stage(1) or next(filter(None, map(self.read_slots, self.slot_files(1))), None)
        if first is None or first.version == version:
            return False
        shutil.rmtree(self.stages, ignore_errors=True)
        return True

    def read_outcome(self) -> FitOutcome | None:
        """Return it if it is of the budget that the study asks for and, for a search, if all its runs are there."""
        outcome = self.read_latest_outcome()
        if outcome is None or outcome.budgets != self._study.budgets:
            return None
        if self.trials and outcome.findings:
            trials = list_stored_trials(self._study, self._point, outcome.findings)
            wanted = [Range(place, 0, trial.replicates) for place, trial in enumerate(trials)]
            if wanted and self.trials.not_held(with_trials(self._study, {self._point: trials}), wanted):
                return None
        return outcome

    def read_latest_outcome(self) -> FitOutcome | None:
        """It may be of a lower budget."""
        stored = _read(self.outcome, _StoredOutcome)
        return stored.outcome if stored else None

    def write_outcome(self, outcome: FitOutcome) -> None:
        write_sealed(self.outcome, msgspec.msgpack.encode(_StoredOutcome(outcome=outcome)))
        shutil.rmtree(self.stages, ignore_errors=True)

    def clear_stages(self) -> bool:
        """Remove them if the outcome is there, and return whether it is."""
        is_finished = self.read_outcome() is not None
        if is_finished:
            shutil.rmtree(self.stages, ignore_errors=True)
        return is_finished


def unfitted_points(folder: Folder, study: Study, points: Iterable[int]) -> list[int]:
    """Those of the points whose fit is not finished. Of several with the same values, only one needs it."""
    if study.staged_method is None:
        return []
    distinct = {study.points.keys[point]: point for point in points}
    return [point for point in distinct.values() if FitFiles(folder, study, point).read_outcome() is None]


class FitProgress(NamedTuple):
    done: int  # fits
    total: int
    share_done: float  # of all of them, roughly
    note: str  # on how the first that is under way is going
    best: float | None  # the highest value of the target that it has met so far
    best_of: str  # what that target is

    def describe_stage(self) -> str:
        if self.best is None:
            return self.note
        return f"{self.note}; best {self.best_of} so far {self.best:,.1f}"


def read_fit_progress(folder: Folder, study: Study) -> FitProgress | None:
    if study.staged_method is None:
        return None
    unfitted = unfitted_points(folder, study, range(len(study.points)))
    return join_progress(
        study, len(set(study.points.keys)), [FitFiles(folder, study, point).read_progress() for point in unfitted]
    )


def join_progress(study: Study, total: int, unfinished: list[tuple[PlanProgress, float]]) -> FitProgress:
    """Each fit that is not finished comes with its best evaluation."""
    assert study.staged_method
    done = total - len(unfinished)
    share_done = (done + sum(progress.share_done for progress, _ in unfinished)) / total
    note, best = next(((progress.note, best) for progress, best in unfinished if progress.note), ("", -math.inf))
    return FitProgress(
        done, total, share_done, note, best if math.isfinite(best) else None, study.staged_method.target_name
    )


def _read(path: Path, kind: type[Stored]) -> Stored | None:
    content = read_sealed(path)
    if content is None:
        return None
    with located(str(path)):
        check_format(msgspec.msgpack.decode(content, type=_Heading).format)
    return msgspec.msgpack.decode(content, type=kind)


def finished_fit(folder: Folder, study: Study, point: int) -> FitOutcome:
    """Raises RunError if it is not finished."""
    files = FitFiles(folder, study, point)
    await_arrival(files.outcome)
    outcome = files.read_outcome()
    if outcome is None:
        raise RunError(f"the fit is not finished. Go on with `hpcepi run {folder}`.")
    return outcome
