"""Consolidate a folder's shards into a results.h5 that stands alone, a bounded number of points at a time."""

import math
import platform
import shutil
from collections.abc import Callable
from importlib.metadata import version

import h5py
import numpy as np

import hpcepi
from hpcepi.errors import RunError, counted, listing
from hpcepi.files import locked
from hpcepi.models.names import STATISTICS
from hpcepi.store.groups import in_groups
from hpcepi.store.labelled import (
    add_dimension,
    add_unlabelled_dimension,
    add_variable,
    as_array,
    storable,
    writing_hdf5,
)
from hpcepi.store.ledger import Ledger, Range
from hpcepi.store.ragged import gather_tables, gather_trajectories
from hpcepi.study.manifest import encode_study
from hpcepi.study.spec import FORMAT, Study
from hpcepi.summaries import BINS, Span, count_in_bins, summarise, summarise_constant


def describe_missing(missing: list[Range], ledger: Ledger) -> str:
    examples = listing((f"point {point} replicates {start} to {stop - 1}" for point, start, stop in missing), 3)
    return f"{sum(gap.size for gap in missing):,} of {counted(ledger.total, 'replicate')} are missing: {examples}."


def gather(ledger: Ledger, *, partial: bool = False, checkpoint: Callable[[], None] = lambda: None) -> None:
    """`checkpoint` is called between groups of points, and may raise to give up."""
    folder, study, missing = ledger.folder, ledger.study, ledger.missing()
    if missing and not partial:
        raise RunError(
            f"{folder.path}: {describe_missing(missing, ledger)} Finish with `hpcepi run {folder}`, "
            f"or take what there is with `hpcepi gather {folder} --partial`."
        )
    if missing and (earlier := folder.read_gathered()) and earlier.runs > ledger.done:
        raise RunError(
            f"{folder.results} holds {counted(earlier.runs, 'run')}, and the shards only {ledger.done:,}. "
            "It is left as it is. To replace it with less, move it away first."
        )
    with locked(folder.gather_lock, patience=0), writing_hdf5(folder.results) as file:
        _write_study(file, ledger, missing=sum(gap.size for gap in missing))
        _declare_results(file, ledger)
        spans = [Span() for _ in study.layout.outcomes]
        groups = list(in_groups(ledger.targets, study.values_per_replicate()))
        for group in groups:
            checkpoint()
            _write_group(file, ledger, group, spans)
        for place, (outcome, span) in enumerate(zip(study.layout.outcomes, spans, strict=True)):
            checkpoint()
            _write_histograms(file, ledger, outcome, place, span.edges())
        _write_derived_histograms(file, study)
        gather_trajectories(file, ledger)
        gather_tables(file, ledger)
    if not missing:
        shutil.rmtree(folder.scratch, ignore_errors=True)


def _write_study(file: h5py.File, ledger: Ledger, missing: int) -> None:
    study, points = ledger.study, ledger.study.points
    file.attrs.update(format=FORMAT, name=study.name, model=study.model.name, model_version=study.layout.version)
    file.attrs.update(seed=study.seed, study_text=study.text)
    file.attrs.update(total_replicates=ledger.total, missing_replicates=missing)
    file.attrs.update(hpcepi_version=hpcepi.__version__, python_version=platform.python_version())
    file.attrs.update(numpy_version=np.__version__, h5py_version=h5py.__version__, numba_version=version("numba"))
    manifest = np.frombuffer(encode_study(study), np.uint8)
    add_unlabelled_dimension(file.create_group("study"), "byte", len(manifest))
    add_variable(file["study"], "manifest", ["byte"], data=manifest)

    add_dimension(file, "point", np.arange(len(points)))
    columns = points.columns()
    for name, column in columns.items():
        add_variable(file, name, ["point"], study.layout.units.get(name, ""), data=as_array([*map(storable, column)]))
    for name, value in points.fixed.items():
        add_variable(file, name, [], study.layout.units[name], data=as_array([storable(value)]).reshape(()))
    file.attrs["coordinates"] = " ".join([*columns, *points.fixed])


def _declare_results(file: h5py.File, ledger: Ledger) -> None:
    study, layout, targets = ledger.study, ledger.study.layout, np.array(list(ledger.targets.values()))
    width = int(targets.max())
    add_dimension(file, "replicate", np.arange(width, dtype=np.int32))
    add_dimension(file, "outcome", [*layout.outcomes, *layout.derived])
    add_dimension(file, "statistic", STATISTICS)
    add_unlabelled_dimension(file, "bin", BINS)
    add_unlabelled_dimension(file, "bin_edge", BINS + 1)

    def by_replicate(name: str, inner: list[str], unit: str = "", dtype: str = "f8", fill: float = math.nan) -> None:
        # Where points differ in their replicates, chunks that are never written take no room.
        chunks = (1, *[1] * len(inner), min(width, max(study.replicates, 64), 2**16))
        how = {} if targets.min() == width else {"chunks": chunks, "fillvalue": fill}
        add_variable(file, name, ["point", *inner, "replicate"], unit, dtype=dtype, **how)

    add_variable(file, "replicates", ["point"], data=targets)
    if study.precision:
        add_variable(
            file, "hit_max_replicates", ["point"], data=np.isin(list(ledger.targets), ledger.imprecise).view(np.uint8)
        )
    by_replicate("finished", [], dtype="u1", fill=0)
    for name in layout.outcomes:
        by_replicate(name, [], layout.units[name])
    for name in layout.derived:
        add_variable(file, name, ["point"], layout.units[name], dtype="f8")
    add_variable(file, "summary", ["point", "outcome", "statistic"], dtype="f8")
    for name in ("cut_off_runs", "cut_off_day"):  # in a group, where no outcome's name can clash with them
        add_variable(file["study"], name, ["point"], dtype="i4")
    add_variable(file["study"], "happened", ["point", "outcome"], dtype="i4")  # n again, since summary is large
    add_variable(file, "bin_edges", ["outcome", "bin_edge"], dtype="f8", fillvalue=math.nan)
    add_variable(file, "histogram", ["outcome", "point", "bin"], dtype=np.min_scalar_type(width))
    if layout.series:
        add_dimension(file, "series", layout.series)
    if study.record.days:
        add_dimension(file, "day", study.record.days)
        by_replicate("recorded", ["day", "series"])
        add_variable(file, "recorded_summary", ["point", "day", "series", "statistic"], dtype="f8")


def _write_group(file: h5py.File, ledger: Ledger, group: dict[int, int], spans: list[Span]) -> None:
    study, layout = ledger.study, ledger.study.layout
    held = ledger.read(group)
    values, derived, finished = held.values, held.derived, held.finished
    rows, width = slice(min(group), max(group) + 1), values.shape[-1]
    deterministic = np.array(study.points.deterministic[rows])[:, None]

    targets, summary = np.array(list(group.values())), np.empty((*values.shape[:2], len(STATISTICS)))
    for target in np.unique(targets):  # without padding, so that a point's sums never depend on its neighbours
        alike = slice(None) if targets.min() == width else targets == target
        summary[alike] = summarise(values[alike, :, :target], deterministic[alike])

    file["finished"][rows, :width] = finished.view(np.uint8)
    if held.cut_off.any():
        file["study/cut_off_runs"][rows] = np.count_nonzero(held.cut_off, axis=1)
        file["study/cut_off_day"][rows] = held.cut_off.max(axis=1)
    for column, name in enumerate(layout.outcomes):
        file[name][rows, :width] = values[:, column]
        spans[column].include(values[:, column])
    for column, name in enumerate(layout.derived):
        file[name][rows] = derived[:, column]
    constants = summarise_constant(derived, np.count_nonzero(finished, axis=1)[:, None])
    of_outcomes = np.concatenate((summary[:, : len(spans)], constants), axis=1)
    file["summary"][rows] = of_outcomes
    file["study/happened"][rows] = of_outcomes[:, :, STATISTICS.index("n")].astype(np.int32)
    if study.record.days:
        shape = (len(group), len(study.record.days), len(layout.series), -1)
        file["recorded"][rows, :, :, :width] = values[:, len(spans) :].reshape(shape)
        file["recorded_summary"][rows] = summary[:, len(spans) :].reshape(shape)


def _write_histograms(file: h5py.File, ledger: Ledger, outcome: str, place: int, edges: np.ndarray) -> None:
    file["bin_edges"][place, : len(edges)] = edges
    for group in in_groups(ledger.targets, columns=2):
        rows = slice(min(group), max(group) + 1)
        file["histogram"][place, rows] = _padded(count_in_bins(file[outcome][rows, : max(group.values())], edges))


def _write_derived_histograms(file: h5py.File, study: Study) -> None:
    for place, name in enumerate(study.layout.derived, len(study.layout.outcomes)):
        span = Span()
        span.include(file[name][()])
        edges = span.edges()
        file["bin_edges"][place, : len(edges)] = edges
        for first in range(0, len(study.points), 2**14):
            rows = slice(first, first + 2**14)
            n = file["summary"][rows, place, :1].astype(np.int64)
            file["histogram"][place, rows] = _padded(count_in_bins(file[name][rows][:, None], edges) * n)


def _padded(counts: np.ndarray) -> np.ndarray:
    return np.pad(counts, ((0, 0), (0, BINS - counts.shape[1])))
