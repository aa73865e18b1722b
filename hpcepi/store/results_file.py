"""Checksums that let part of a large file be read without reading the rest.

After the file's content come a CRC-32 for each block of it, the content's length and a mark. HDF5 passes over such a
tail, whereas a header in front would keep xarray from recognising the file.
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
from hpcepi.study.spec import check_format

BLOCK_BYTES = 2**16

_MARK = b"hpcepi crc32"
_CHECKSUM_BYTES = 4
_LENGTH_BYTES = 8
_FOOTER_BYTES = _LENGTH_BYTES + len(_MARK)


class Damaged(OSError):
    """Some bytes are not those that were written."""


def append_checksums(path: Path) -> None:
    """Give a finished file its tail."""
    with path.open("rb+") as file:
        checksums = bytearray()
        while block := file.read(BLOCK_BYTES):
            checksums += _checksum(block)
        length = file.tell().to_bytes(_LENGTH_BYTES, "little")
        file.write(checksums + length + _MARK)


def _checksum(block: bytes) -> bytes:
    return zlib.crc32(block).to_bytes(_CHECKSUM_BYTES, "little")


class CheckedFile(io.FileIO):
    """Verifies each block before any of it is read. A file without the mark is read as it is."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r")
        self.is_damaged = False  # kept, since h5py may turn the exception into "no such key"
        self._verified: set[int] = set()
        size = os.fstat(self.fileno()).st_size
        footer_start = max(size - _FOOTER_BYTES, 0)
        footer = self._read_at(footer_start, _FOOTER_BYTES)
        self.has_checksums = footer.endswith(_MARK)
        self._length = int.from_bytes(footer[:_LENGTH_BYTES], "little")
        if self.has_checksums and size != _size_with_tail(self._length):
            self.close()
            raise Damaged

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
            if block not in self._verified:
                self._verify_block(block)

    def _verify_block(self, block: int) -> None:
        start = block * BLOCK_BYTES
        size = min(BLOCK_BYTES, self._length - start)
        content = self._read_at(start, size)
        stored_checksum = self._read_at(self._length + _CHECKSUM_BYTES * block, _CHECKSUM_BYTES)
        if _checksum(content) != stored_checksum:
            self.is_damaged = True
            raise Damaged
        self._verified.add(block)

    def _read_at(self, start: int, size: int) -> bytes:
        return os.pread(self.fileno(), size, start)


def _size_with_tail(length: int) -> int:
    checksum_bytes = _CHECKSUM_BYTES * _blocks_up_to(length)
    return length + checksum_bytes + _FOOTER_BYTES


def _blocks_up_to(length: int) -> int:
    return (length + BLOCK_BYTES - 1) // BLOCK_BYTES


class DamagedResults(InputError):
    @classmethod
    def at(cls, path: Path) -> "DamagedResults":
        return cls(
            f"{path} is damaged or has been edited, so its numbers cannot be trusted. "
            "`hpcepi gather DIR` makes it anew from the shards in its folder."
        )


@contextmanager
def open_results(path: Path, *, verify_all: bool = False) -> Iterator[h5py.File]:
    """What is read is verified as it is read, or else raises DamagedResults."""
    try:
        source = CheckedFile(path)
    except Damaged:
        raise DamagedResults.at(path) from None
    with source:
        try:
            if verify_all:
                source.verify_all()
            with _open_hdf5(source, path) as file:
                yield file
        except Exception:
            if not source.is_damaged:
                raise
        if source.is_damaged:
            raise DamagedResults.at(path)


def _open_hdf5(source: CheckedFile, path: Path) -> h5py.File:
    try:
        file = h5py.File(source, "r")
    except OSError:
        raise DamagedResults.at(path) from None
    try:
        with located(str(path)):
            check_format(file.attrs.get("format", 1))
        if file.attrs.get("format", 1) != 1 and not source.has_checksums:  # a program that edits HDF5 cuts them off
            raise DamagedResults.at(path)
    except BaseException:
        file.close()
        raise
    return file
