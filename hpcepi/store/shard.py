"""Shards: finished ranges of replicates in HDF5 files that are checksummed, renamed into place and never changed."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from hpcepi.arrays import narrowed, starts
from hpcepi.models.interface import Tables
from hpcepi.store.labelled import writing_hdf5
from hpcepi.study.spec import FORMAT, Study

FULL_BYTES = 32 * 2**20  # of values in memory
_BLOCK_OVERHEAD_BYTES = 1000


@dataclass
class Block:
    """The results of consecutive replicates of one point."""

    point: int
    start: int
    outcomes: np.ndarray  # replicate, outcome
    derived: np.ndarray
    recorded: np.ndarray  # replicate, day, series
    lengths: np.ndarray  # the days of each replicate that keeps a trajectory
    trajectories: np.ndarray  # those days one after another, series
    tables: Tables  # kept with replicate 0
    cut_off: np.ndarray  # replicate; the day on which it was cut off, or 0

    @property
    def stop(self) -> int:
        return self.start + len(self.outcomes)

    @property
    def bytes(self) -> int:
        tables = sum(column.nbytes for table in self.tables.values() for column in table.values())
        arrays = (self.outcomes, self.recorded, self.trajectories, self.cut_off)
        return sum(array.nbytes for array in arrays) + tables + _BLOCK_OVERHEAD_BYTES


def point_marks(study: Study) -> np.ndarray:
    """A number for each point that tells it from the point of that number in another study."""
    return np.frombuffer(bytes.fromhex("".join(study.points.keys)), "<i8")[::2]


def write_shard(directory: Path, fingerprint: str, marks: np.ndarray, blocks: list[Block]) -> Path:
    ranges = np.array([(block.point, block.start, block.stop) for block in blocks], np.int64)
    path = directory / f"{ranges[:, 0].min()}-{ranges[:, 0].max()}-{os.urandom(8).hex()}.h5"
    with writing_hdf5(path, sealed=True) as file:
        file.attrs.update(format=FORMAT, study=fingerprint)
        file["ranges"], file["marks"] = ranges, marks[ranges[:, 0]]
        file["derived"] = np.array([block.derived for block in blocks])
        file["lengths"] = np.concatenate([block.lengths for block in blocks])
        for name in ("outcomes", "recorded", "trajectories"):
            file[name] = narrowed(np.concatenate([getattr(block, name) for block in blocks]))
        if any(block.cut_off.any() for block in blocks):
            file["cut_off"] = np.concatenate([block.cut_off for block in blocks])
        for block in blocks:
            if block.tables:
                write_tables(file.create_group(f"tables/{block.point}"), block.tables)
    return path


def may_hold(path: Path, points: range) -> bool:
    """Judged from the name, so that one task of many need not open every shard."""
    named = re.fullmatch(r"(\d+)-(\d+)-\w+\.h5", path.name)
    return named is None or (int(named[1]) < points.stop and int(named[2]) >= points.start)


def write_tables(group: h5py.Group, tables: Tables) -> None:
    for name, table in tables.items():
        group.create_group(name, track_order=True).update(table)


def read_tables(group: h5py.Group) -> Tables:
    return {name: {column: data[()] for column, data in table.items()} for name, table in group.items()}


def open_hdf5(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)  # cluster file systems often have no locks, and nobody writes to it


def traced_starts(ranges: np.ndarray, trajectories: int) -> np.ndarray:
    """For each range, the place in `lengths` of its first replicate."""
    return starts(np.maximum(np.minimum(ranges[:, 2], trajectories) - ranges[:, 1], 0))


def read_blocks(path: Path, trajectories: int) -> Iterator[Block]:
    with open_hdf5(path) as file:
        ranges, derived, lengths = (file[name][()] for name in ("ranges", "derived", "lengths"))
        outcomes, recorded, days = (file[name][()].astype(float) for name in ("outcomes", "recorded", "trajectories"))
        tables = {int(point): read_tables(group) for point, group in file.get("tables", {}).items()}
        cut_off = file["cut_off"][()] if "cut_off" in file else np.zeros(len(outcomes), np.int32)
    rows, traced, first_days = starts(ranges[:, 2] - ranges[:, 1]), traced_starts(ranges, trajectories), starts(lengths)
    for j, (point, start, _) in enumerate(ranges.tolist()):
        own, kept = slice(rows[j], rows[j + 1]), slice(traced[j], traced[j + 1])
        own_days = days[first_days[kept.start] : first_days[kept.stop]]
        own_tables = tables.get(point, {}) if start == 0 else {}
        yield Block(
            point, start, outcomes[own], derived[j], recorded[own], lengths[kept], own_days, own_tables, cut_off[own]
        )
