"""A worker's finished runs that are not on disk yet."""

import os
import threading
import time

from hpcepi.store.block import Block
from hpcepi.store.folder import Folder
from hpcepi.store.shard import FULL_BYTES, Provenance, write_shard
from hpcepi.study.spec import Study

_FIRST_SHARD_SECONDS = 30.0
_LONGEST_SHARD_SECONDS = 900.0  # clusters limit the number of files, so shards last longer as a run goes on
_GROWTH = 2.0
# A user's own simulator is slow, and may take its node down. So what it has finished is saved sooner.
_FIRST_SECONDS_OF_SIMULATOR = 1.0
_GROWTH_OF_SIMULATOR = 1.05
_SECONDS_WORTH_A_FILE = 30.0  # of a single block


class OpenShard:
    """It becomes a file when it is full, when it is old, or when it is told to. Any thread may close it."""

    def __init__(self, folder: Folder, study: Study) -> None:
        self._directory = folder.shards
        self._origin = Provenance.of(study)
        self._lock = threading.RLock()
        self._is_of_simulator = study.kind.runs_apart
        first_seconds = _FIRST_SECONDS_OF_SIMULATOR if self._is_of_simulator else _FIRST_SHARD_SECONDS
        self._lifetime = float(os.environ.get("HPCEPI_SHARD_SECONDS", first_seconds))
        self._growth = _GROWTH_OF_SIMULATOR if self._is_of_simulator else _GROWTH
        self._added_at = time.monotonic()
        self._begin_anew()

    def _begin_anew(self) -> None:
        self._blocks: list[Block] = []
        self._bytes = 0
        self._opened_at = time.monotonic()

    def add(self, block: Block) -> None:
        with self._lock:
            self._blocks.append(block)
            self._bytes += block.bytes
            was_slow = time.monotonic() - self._added_at >= _SECONDS_WORTH_A_FILE
            self._added_at = time.monotonic()
            if self._bytes >= FULL_BYTES or (was_slow and self._is_of_simulator):
                self.close()

    def close_if_due(self) -> None:
        age = time.monotonic() - self._opened_at
        if self._blocks and age >= self._lifetime:
            self.close()
            self._lifetime = min(self._growth * self._lifetime, _LONGEST_SHARD_SECONDS)

    def close(self) -> None:
        """Write what there is. The next block then begins a new shard."""
        with self._lock:
            if self._blocks:
                write_shard(self._directory, self._origin, self._blocks)
            self._begin_anew()
