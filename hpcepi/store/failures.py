"""Notes of the points at which a model failed, for `status`. Progress never depends on them."""

import os
from contextlib import suppress

import msgspec
from msgspec import Struct

from hpcepi.files import write_whole
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger, Range
from hpcepi.study.spec import FORMAT, Study


class Failure(Struct, frozen=True):
    point: int
    replicate: int
    message: str

    def replay_command(self, folder: Folder) -> str:
        return f"hpcepi replay {folder} --point {self.point} --replicate {self.replicate}"

    def describe(self, study: Study) -> str:
        return f"{study.points.label(self.point)} failed at replicate {self.replicate}: {self.message}"


class _Notes(Struct):
    format: int
    failures: list[Failure]


def note_failures(folder: Folder, failures: list[Failure]) -> None:
    path = folder.path / "failures" / f"{os.urandom(8).hex()}.json"
    write_whole(path, msgspec.json.encode(_Notes(FORMAT, failures)))


def open_failures(ledger: Ledger) -> list[Failure]:
    """For each point, the first failed replicate that has not been made good since."""
    failures = []
    for path in (ledger.folder.path / "failures").glob("*.json"):
        with suppress(OSError, msgspec.DecodeError):
            failures += msgspec.json.decode(path.read_bytes(), type=_Notes).failures
    first: dict[int, Failure] = {}
    for failure in sorted(failures, key=lambda failure: (failure.point, failure.replicate)):
        if ledger.missing([Range(failure.point, failure.replicate, failure.replicate + 1)]):
            first.setdefault(failure.point, failure)
    return [failure for failure in first.values() if failure.point in ledger.points]
