"""Opening results.h5, so that no damaged or edited byte is ever served."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from hpcepi.errors import InputError, located
from hpcepi.store.checksums import CheckedFile, Damaged
from hpcepi.study.spec import check_format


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
