"""Where things lie in a results folder, and who may write there."""

import os
import shlex
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hpcepi.design.factors import stream_defaults
from hpcepi.errors import InputError, RunError, located
from hpcepi.helpers.files import UNFINISHED, cannot_write, locked, write_whole
from hpcepi.helpers.polling import polls
from hpcepi.models.simulators.spec import Origin
from hpcepi.store.hdf5 import DamagedResults, open_results
from hpcepi.store.mistaken import explain_no_results
from hpcepi.study.corrections import check_against, check_keys
from hpcepi.study.manifest import decode_study, encode_study, has_checksum, is_of_earlier_format
from hpcepi.study.spec import Study

CACHE_SECONDS = 70  # NFS remembers for up to a minute that a file was not there
_ARRIVAL_SECONDS = 10  # a network file system may show a new file late
_DYING_SECONDS = 3  # a run that was just killed holds its lock a moment longer


class Gathered(NamedTuple):
    """What a results.h5 says of itself."""

    manifest: bytes
    runs: int
    missing: int


@dataclass(frozen=True)
class Folder:
    """Nothing stored in it refers to its path, so it can be moved or copied."""

    path: Path

    def __str__(self) -> str:
        """The path as a shell needs it, for the commands that messages suggest."""
        path = str(self.path)
        if path.startswith("-"):  # it would be read as an option
            path = f"./{path}"
        return shlex.quote(path)

    @property
    def manifest(self) -> Path:
        return self.path / "study.json"

    @property
    def shards(self) -> Path:
        return self.path / "shards"

    @property
    def results(self) -> Path:
        return self.path / "results.h5"

    @property
    def fits(self) -> Path:
        return self.path / "fit"

    @property
    def model(self) -> Path:
        return self.path / "model"

    @property
    def jobs(self) -> Path:
        return self.path / "slurm"

    @property
    def logs(self) -> Path:
        return self.jobs / "logs"

    @property
    def failures(self) -> Path:
        return self.path / "failures"

    @property
    def set_aside(self) -> Path:
        return self.path / "set-aside"

    @property
    def scratch(self) -> Path:
        return self.path / ".scratch"

    @property
    def lock(self) -> Path:
        return self.path / ".lock"

    @property
    def gather_lock(self) -> Path:
        """Held while results.h5 is written. It keeps no other gather out, but shows that the folder is in use."""
        return self.path / ".gather-lock"

    def holds_study(self) -> bool:
        return os.path.isfile(self.manifest)  # noqa: PTH113 - Path.is_file raises on a name that is too long

    def await_study(self) -> None:
        """For a process that another one has sent here, perhaps from another host."""
        if not await_arrival(self.manifest):
            raise RunError(
                f"the host {socket.gethostname()} does not see the study in {self.path}. The results folder must "
                "be on a file system that all hosts share, and in a container it must be bound. Choose one with -o."
            )

    def read_study(self) -> Study:
        if not self.holds_study():
            raise InputError(explain_no_results(self.path))
        with located(str(self.manifest)):
            content = self.manifest.read_bytes()
            study = decode_study(content)
            if not has_checksum(content):
                self._check_format_1(study)
        return self.with_own_files(study)

    def with_own_files(self, study: Study) -> Study:
        """Return the study, so that a simulator runs on this folder's copies of its files."""
        return study.with_origin(Origin(str(self.model.absolute())))

    def _check_format_1(self, study: Study) -> None:
        """A study.json of format 1 has no checksum, so it is compared with what else is known."""
        if not study.kind.runs_users_code:
            check_keys(study, stream_defaults(study.kind.load()))
        gathered = self.read_gathered()
        if gathered:
            check_against(study, decode_study(gathered.manifest))

    def read_gathered(self, *, verify_all: bool = False) -> Gathered | None:
        """What results.h5 holds, if there is one that opens."""
        try:
            with open_results(self.results, verify_all=verify_all) as file:
                total = int(file.attrs["total_replicates"])
                missing = int(file.attrs["missing_replicates"])
                manifest = file["study/manifest"][()].tobytes()
                return Gathered(manifest, total - missing, missing)
        except (OSError, KeyError, DamagedResults):
            return None

    def is_gathered(self, study: Study) -> bool:
        """Whether results.h5 is complete, intact and of this very study."""
        gathered = self.read_gathered()
        if gathered is None or gathered.missing or not _describes(gathered.manifest, study):
            return False
        return self.read_gathered(verify_all=True) is not None

    def stored_study(self) -> Study | None:
        """The study whose work lies here, if there is any."""
        if self.holds_study():
            return self.read_study()
        gathered = self.read_gathered()  # results.h5 alone is work too
        if gathered is None:
            return None
        return self.with_own_files(decode_study(gathered.manifest).as_written())

    def write_study(self, study: Study) -> None:
        """Write study.json, unless it describes this study already."""
        is_new = not self.holds_study() or not _describes(self.manifest.read_bytes(), study)
        study.kind.keep_files(self.model, is_new=is_new)
        if is_new:
            write_whole(self.manifest, encode_study(study))

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give -o a folder.")
        with locked(self.lock, patience=_DYING_SECONDS) as free:
            if not free:
                raise RunError(
                    f"another run is at work in {self.path}. Wait for it; `hpcepi status {self}` shows how far it is."
                )
            yield

    def set_runs_aside(self) -> Path:
        """Move the replicates and their results out of the way, and keep the fits. Returns where they have gone."""
        number = 1
        while (aside := self.set_aside / f"runs-{number}").exists():
            number += 1
        try:
            aside.mkdir(parents=True)
            for path in (self.results, self.shards, self.failures):
                if path.exists():
                    path.rename(aside / path.name)
        except OSError as error:
            raise cannot_write(aside, error) from None
        return aside

    def remove_unfinished(self) -> None:
        """Clear what killed writers left. Only for a caller that knows that no other writer is alive."""
        for place in (self.path, self.shards, self.fits):
            for leftover in place.glob(f".*{UNFINISHED}"):
                with suppress(OSError):
                    leftover.unlink()


def await_arrival(path: Path) -> bool:
    """Wait for a file that another host has just written, and return whether it is there."""
    for _ in polls(_ARRIVAL_SECONDS, nap=0.5):
        if os.path.isfile(path):  # noqa: PTH113 - it never raises
            return True
        with suppress(OSError):
            list(path.parent.iterdir())  # reading a folder makes NFS ask the server about it
    return False


def _describes(manifest: bytes, study: Study) -> bool:
    if is_of_earlier_format(manifest) or study.search:
        manifest = encode_study(decode_study(manifest).as_written())
    return manifest == encode_study(study)
