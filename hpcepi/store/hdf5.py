"""HDF5 files that a kill or a full disk cannot leave half written, and that are verified as they are read.

After the content of results.h5 come a CRC-32 for each block of it, the content's length and a mark. So a part can be
verified without reading the rest. HDF5 passes over such a tail, whereas a header in front would keep xarray from
recognising the file.
"""

import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from hpcepi.errors import InputError, located
from hpcepi.helpers.files import SEAL_BYTES, replacing, seal
from hpcepi.models.interface import Tables
from hpcepi.study.spec import check_format

BLOCK_BYTES = 2**16

_MARK = b"hpcepi crc32"
_CHECKSUM_BYTES = 4
_LENGTH_BYTES = 8
_FOOTER_BYTES = _LENGTH_BYTES + len(_MARK)


def open_hdf5(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)  # cluster file systems often have no locks, and nobody writes to it


class _QuietFile(io.FileIO):
    """Keeps a failed write from HDF5, which may crash on one, so that it can be raised once HDF5 has closed."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                written = super().write(rest)
                rest = rest[written:]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def writing_hdf5(path: Path, *, sealed: bool = False) -> Iterator[h5py.File]:
    """Write an HDF5 file, which appears whole or not at all.

    A `sealed` one has one checksum in HDF5's user block. Any other gets one for each block, at its end.
    """
    room_for_seal = SEAL_BYTES if sealed else 0
    with replacing(path) as temporary, _QuietFile(temporary, "w+") as target:
        try:
            with h5py.File(target, "w", track_order=True, rdcc_nbytes=0, userblock_size=room_for_seal) as file:
                yield file
        finally:
            if target.failure:
                raise target.failure
        if sealed:
            seal(temporary)
        else:
            _append_checksums(temporary)


def write_tables(parent: h5py.Group, tables: Tables) -> None:
    for name, table in tables.items():
        group = parent.create_group(name, track_order=True)  # so that the columns keep their order
        group.update(table)


def read_tables(parent: h5py.Group) -> Tables:
    tables = {}
    for name, group in parent.items():
        tables[name] = {column: dataset[()] for column, dataset in group.items()}
    return tables


def _append_checksums(path: Path) -> None:
    """Give a finished file its tail."""
    with path.open("rb+") as file:
        checksums = bytearray()
        while block := file.read(BLOCK_BYTES):
            checksums += _checksum(block)
        length = file.tell().to_bytes(_LENGTH_BYTES, "little")
        file.write(checksums + length + _MARK)


def _checksum(block: bytes) -> bytes:
    return zlib.crc32(block).to_bytes(_CHECKSUM_BYTES, "little")


class DamagedResults(InputError):
    """Some bytes of a results.h5 are not those that were written."""

    @classmethod
    def at(cls, path: Path) -> "DamagedResults":
        return cls(
            f"{path} is damaged or has been edited, so its numbers cannot be trusted. "
            "`hpcepi gather DIR` makes it anew from the shards in its folder."
        )


class _CheckedFile(io.FileIO):
    """Verifies each block before any of it is read. A file without the mark is read as it is."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r")
        self.is_damaged = False  # kept, since h5py may turn the exception into "no such key"
        self._verified: set[int] = set()
        size = os.fstat(self.fileno()).st_size
        footer_start = max(size - _FOOTER_BYTES, 0)
        footer = os.pread(self.fileno(), _FOOTER_BYTES, footer_start)
        self.has_checksums = footer.endswith(_MARK)
        self._length = int.from_bytes(footer[:_LENGTH_BYTES], "little")
        tail_bytes = _CHECKSUM_BYTES * _blocks_up_to(self._length) + _FOOTER_BYTES
        if self.has_checksums and size != self._length + tail_bytes:
            self.close()
            raise DamagedResults.at(path)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self.tell()
        self._verify(start, start + len(view))
        filled = 0
        while filled < len(view):  # one call reads at most 2 GB
            count = super().readinto(view[filled:])
            if not count:
                break
            filled += count
        return filled

    def verify_all(self) -> None:
        self._verify(0, self._length)

    def _verify(self, start: int, stop: int) -> None:
        if not self.has_checksums:
            return
        stop = min(stop, self._length)
        for block in range(start // BLOCK_BYTES, _blocks_up_to(stop)):
            if block in self._verified:
                continue
            first = block * BLOCK_BYTES
            content = os.pread(self.fileno(), min(BLOCK_BYTES, self._length - first), first)
            stored_checksum = os.pread(self.fileno(), _CHECKSUM_BYTES, self._length + _CHECKSUM_BYTES * block)
            if _checksum(content) != stored_checksum:
                self.is_damaged = True
                raise OSError  # `open_results` words it
            self._verified.add(block)


def _blocks_up_to(length: int) -> int:
    return (length + BLOCK_BYTES - 1) // BLOCK_BYTES


@contextmanager
def open_results(path: Path, *, verify_all: bool = False) -> Iterator[h5py.File]:
    """Open a results.h5. Each block is verified as it is read, and one that fails raises DamagedResults."""
    with _CheckedFile(path) as source:
        try:
            if verify_all:
                source.verify_all()
            try:
                file = h5py.File(source, "r")
            except OSError:
                raise DamagedResults.at(path) from None
            with file:
                version = file.attrs.get("format", 1)
                with located(str(path)):
                    check_format(version)
                if version != 1 and not source.has_checksums:  # a program that edits HDF5 cuts them off
                    raise DamagedResults.at(path)
                yield file
        except Exception:
            if not source.is_damaged:
                raise
        if source.is_damaged:
            raise DamagedResults.at(path)
