"""Notes of the points at which a model failed, for `status`. Progress never depends on them."""

import os
from contextlib import suppress

import msgspec
from msgspec import Struct

from hpcepi.design.ranges import Range
from hpcepi.helpers.files import write_whole
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.study.spec import FORMAT, Study


class Failure(Struct, frozen=True):
    point: int
    replicate: int
    message: str

    def replay_command(self, folder: Folder, study: Study) -> str:
        debug = " --debug" if study.kind.runs_apart else ""
        return f"hpcepi replay {folder} --point {self.point} --replicate {self.replicate}{debug}"

    def describe(self, study: Study) -> str:
        return f"{study.points.label(self.point)} failed at replicate {self.replicate}: {self.message}"


def follows_failure(runs: Range, failures_by_point: dict[int, Failure]) -> bool:
    """Whether these runs come after a failed replicate of their point, and so are dropped.

    Earlier ones still run, so that the same replicate is named on any number of workers.
    """
    failure = failures_by_point.get(runs.point)
    return failure is not None and runs.start >= failure.replicate


class _Notes(Struct):
    format: int
    failures: list[Failure]


def note_failures(folder: Folder, failures: list[Failure]) -> None:
    """Each call writes a file of its own, since many tasks may fail at once."""
    path = folder.failures / f"{os.urandom(8).hex()}.json"
    notes = _Notes(FORMAT, failures)
    write_whole(path, msgspec.json.encode(notes))


def open_failures(ledger: Ledger) -> list[Failure]:
    """For each point, the first failed replicate that has not been made good since."""
    failures = []
    for path in ledger.folder.failures.glob("*.json"):
        with suppress(OSError, msgspec.DecodeError):
            failures += msgspec.json.decode(path.read_bytes(), type=_Notes).failures
    failures.sort(key=lambda failure: (failure.point, failure.replicate))
    first_of_point: dict[int, Failure] = {}
    for failure in failures:
        run = Range(failure.point, failure.replicate, failure.replicate + 1)
        if failure.point in ledger.points and ledger.not_held([run]):
            first_of_point.setdefault(failure.point, failure)
    return list(first_of_point.values())
