"""The stages and the outcome of each point's fit, in sealed files that appear whole or not at all.

`fit/NAME/1`, `fit/NAME/2` and so on are the finished stages. `fit/NAME.outcome` replaces them at the end. The name
follows from the point's values and the fit's identity, so no file of another study is ever taken for one of these.
"""

import shutil
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from hpcepi.design.points import digest_of_json
from hpcepi.errors import located
from hpcepi.helpers.files import read_sealed, write_sealed
from hpcepi.inference.outcome import FitOutcome
from hpcepi.store.folder import Folder
from hpcepi.study.spec import FORMAT, Study, check_format

Stored = TypeVar("Stored")

_NAME_DIGITS = 24
_ARRIVAL_SECONDS = 10


class _Heading(Struct):
    format: int


class StoredStage(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    job: str  # a digest of what was asked for
    slots: int
    numbers: bytes  # little-endian doubles
    filters: int
    failed_filters: int
    first_error: str
    share_done: float
    note: str

    def as_array(self) -> np.ndarray:
        return np.frombuffer(self.numbers, "<f8").reshape(self.slots, -1).astype(float)


class _StoredOutcome(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    outcome: FitOutcome


class FitFiles:
    """Those of one point. A file that is damaged counts as absent."""

    def __init__(self, folder: Folder, study: Study, point: int) -> None:
        assert study.fit
        name = digest_of_json([study.fit.identity, study.points.keys[point]])[:_NAME_DIGITS]
        self.stages = folder.fits / name
        self.outcome = folder.fits / f"{name}.outcome"

    def stage(self, number: int) -> Path:
        return self.stages / str(number)

    def read_stage(self, number: int) -> StoredStage | None:
        return _read(self.stage(number), StoredStage)

    def read_latest_stage(self) -> StoredStage | None:
        numbers = [int(path.name) for path in self.stages.glob("[0-9]*") if path.name.isdigit()]
        return self.read_stage(max(numbers)) if numbers else None

    def write_stage(self, number: int, stage: StoredStage) -> None:
        write_sealed(self.stage(number), msgspec.msgpack.encode(stage))

    def read_outcome(self) -> FitOutcome | None:
        stored = _read(self.outcome, _StoredOutcome)
        return stored.outcome if stored else None

    def await_outcome(self) -> FitOutcome | None:
        """For a process on another host than the one that has just written it."""
        deadline = time.monotonic() + _ARRIVAL_SECONDS
        while not self.outcome.exists() and time.monotonic() < deadline:
            time.sleep(0.5)
            list(self.outcome.parent.glob("*"))  # reading a folder makes NFS ask the server about it
        return self.read_outcome()

    def write_outcome(self, outcome: FitOutcome) -> None:
        write_sealed(self.outcome, msgspec.msgpack.encode(_StoredOutcome(outcome=outcome)))
        if self.read_outcome():
            shutil.rmtree(self.stages, ignore_errors=True)


def unfitted_points(folder: Folder, study: Study, points: Iterable[int]) -> list[int]:
    """Those of the points whose fit is not finished. Of several with the same values, only one needs it."""
    if study.fit is None:
        return []
    distinct = {study.points.keys[point]: point for point in points}
    return [point for point in distinct.values() if FitFiles(folder, study, point).read_outcome() is None]


class FitProgress(NamedTuple):
    done: int  # fits
    total: int
    share_done: float  # of all of them, roughly
    note: str  # on how the first that is under way is going


def read_fit_progress(folder: Folder, study: Study) -> FitProgress | None:
    if study.fit is None:
        return None
    total = len(set(study.points.keys))
    unfitted = unfitted_points(folder, study, range(len(study.points)))
    latest = [stage for point in unfitted if (stage := FitFiles(folder, study, point).read_latest_stage())]
    done = total - len(unfitted)
    share_done = (done + sum(stage.share_done for stage in latest)) / total
    return FitProgress(done, total, share_done, latest[0].note if latest else "")


def _read(path: Path, kind: type[Stored]) -> Stored | None:
    content = read_sealed(path)
    if content is None:
        return None
    with located(str(path)):
        check_format(msgspec.msgpack.decode(content, type=_Heading).format)
    return msgspec.msgpack.decode(content, type=kind)
