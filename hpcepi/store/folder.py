"""Where things lie in a results folder, and who may write there."""

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec

from hpcepi.errors import InputError, RunError, located
from hpcepi.files import UNFINISHED, locked, write_whole
from hpcepi.store.shard import open_hdf5
from hpcepi.study.extension import extend
from hpcepi.study.spec import Study, decode_study


class Gathered(NamedTuple):
    manifest: bytes
    runs: int
    missing: int


@dataclass(frozen=True)
class Folder:
    """Nothing stored in it refers to its path, so it can be moved or copied."""

    path: Path

    def __str__(self) -> str:
        """The path as a shell needs it, for the commands that messages suggest."""
        return shlex.quote(f"./{self.path}" if str(self.path).startswith("-") else str(self.path))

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
    def jobs(self) -> Path:
        return self.path / "slurm"

    @property
    def scratch(self) -> Path:
        return self.path / ".scratch"

    def holds_study(self) -> bool:
        return os.path.isfile(self.manifest)  # noqa: PTH113 - Path.is_file raises on a name that is too long

    def read_study(self) -> Study:
        if not self.holds_study():
            raise InputError(
                f"{self.path} holds no study. Give the folder that `hpcepi run` wrote, such as results/NAME."
            )
        with located(str(self.manifest)):
            return decode_study(self.manifest.read_bytes())

    def read_gathered(self) -> Gathered | None:
        """What results.h5 holds, if there is one that opens."""
        try:
            with open_hdf5(self.results) as file:
                missing = int(file.attrs["missing_replicates"])
                return Gathered(
                    file["study/manifest"][()].tobytes(), int(file.attrs["total_replicates"]) - missing, missing
                )
        except (OSError, KeyError):
            return None

    def is_gathered(self, study: Study) -> bool:
        """Whether results.h5 is complete, and of this very study."""
        gathered = self.read_gathered()
        return gathered is not None and not gathered.missing and gathered.manifest == msgspec.json.encode(study)

    def merged(self, wanted: Study) -> Study:
        """The study that this folder holds once `wanted` runs in it."""
        if self.holds_study():
            stored = self.read_study()
        elif gathered := self.read_gathered():  # results.h5 alone is work too
            stored = decode_study(gathered.manifest)
        else:
            return wanted
        try:
            return extend(stored, wanted)
        except InputError as difference:
            raise InputError(
                f"{self.path} holds another study: {difference}. Choose a new folder with -o, "
                f"or continue the stored study with `hpcepi run {self}`."
            ) from None

    def write_study(self, study: Study) -> None:
        content = msgspec.json.encode(study)
        if not self.holds_study() or self.manifest.read_bytes() != content:
            if study.model.text:  # for people to read: what runs is the copy in the manifest
                write_whole(self.path / "model" / Path(study.model.file).name, study.model.text.encode())
            write_whole(self.manifest, content)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give -o a folder.")
        with locked(self.path / ".lock", patience=3) as free:  # a run that was just killed takes a moment to die
            if not free:
                raise RunError(
                    f"another run is at work in {self.path}. Wait for it; `hpcepi status {self}` shows how far it is."
                )
            yield

    def remove_unfinished(self) -> None:
        """Clear what killed writers left. Only for a caller that knows that no other writer is alive."""
        for leftover in (*self.path.glob(f".*{UNFINISHED}"), *self.shards.glob(f".*{UNFINISHED}")):
            with suppress(OSError):
                leftover.unlink()
