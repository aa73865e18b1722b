"""The frame of results.h5: its attributes, the study, the dimensions, and the arrays that the parts then fill."""

import math
import platform
from dataclasses import dataclass
from importlib.metadata import version

import h5py
import numpy as np

import hpcepi
from hpcepi.design.points import AS_OF
from hpcepi.models.layout import outcomes_of
from hpcepi.store.gather.chunks import FILTERS
from hpcepi.store.gather.parts import ChunkShapes
from hpcepi.store.labelled import (
    add_dimension,
    add_unlabelled_dimension,
    add_variable,
    as_array,
    storable,
    variable_name,
)
from hpcepi.study.manifest import encode_study
from hpcepi.study.spec import FORMAT, Study
from hpcepi.summaries.histograms import BINS
from hpcepi.summaries.statistics import STATISTICS


@dataclass(frozen=True)
class Scope:
    """Which runs belong in results.h5. The shards may hold more, or for partial results fewer."""

    replicates: np.ndarray  # point
    missing_runs: int
    points_falling_short: list[int] | None  # of their method's aim; None if it has no aim
    findings: bytes = b""  # of its searches. The runs that are missing of those have no points yet.

    @property
    def widest(self) -> int:
        return int(self.replicates.max())

    @property
    def type_of_counts(self) -> np.dtype:
        return np.min_scalar_type(self.widest)


def declare_results(file: h5py.File, study: Study, scope: Scope, shapes: ChunkShapes) -> None:
    file.attrs.update(
        format=FORMAT,
        name=study.name,
        model=study.model.name,
        model_version=study.layout.version,
        seed=study.seed,
        study_text=study.text,
        total_replicates=int(scope.replicates.sum()) + (scope.missing_runs if scope.findings else 0),
        missing_replicates=scope.missing_runs,
        hpcepi_version=hpcepi.__version__,
        python_version=platform.python_version(),
        numpy_version=np.__version__,
        h5py_version=h5py.__version__,
        numba_version=version("numba"),
    )
    if study.layout.start:
        file.attrs["start"] = study.layout.start.isoformat()

    manifest = np.frombuffer(encode_study(study), np.uint8)
    group = file.create_group("study")
    add_unlabelled_dimension(group, "byte", len(manifest))
    add_variable(group, "manifest", ["byte"], data=manifest)
    if scope.findings:
        add_unlabelled_dimension(group, "search_byte", len(scope.findings))
        add_variable(group, "searches", ["search_byte"], data=np.frombuffer(scope.findings, np.uint8))

    _write_points(file, study)
    _declare_outcomes(file, study, scope, shapes)
    _declare_summaries(file, scope)
    _declare_series(file, study, shapes)


def _write_points(file: h5py.File, study: Study) -> None:
    points = study.points
    units = study.layout.units
    columns = points.columns()
    add_dimension(file, "point", np.arange(len(points)))
    for name, column in (columns | points.varied).items():
        cells = [storable(value) for value in column]
        add_variable(file, variable_name(name), ["point"], units.get(name, ""), data=as_array(cells))
    if points.start:
        file[AS_OF].attrs["units"] = f"days since {points.start}"
    for name, value in points.fixed.items():
        cell = as_array([storable(value)]).reshape(())
        add_variable(file, variable_name(name), [], units[name], data=cell)
    file.attrs["coordinates"] = " ".join(map(variable_name, [*columns, *points.fixed]))


def _declare_outcomes(file: h5py.File, study: Study, scope: Scope, shapes: ChunkShapes) -> None:
    layout = study.layout
    add_dimension(file, "replicate", np.arange(scope.widest, dtype=np.int32))
    add_dimension(file, "outcome", [*layout.outcomes, *layout.derived])
    add_dimension(file, "statistic", STATISTICS)
    add_unlabelled_dimension(file, "bin", BINS)
    add_unlabelled_dimension(file, "bin_edge", BINS + 1)

    add_variable(file, "replicates", ["point"], data=scope.replicates)
    if scope.points_falling_short is not None:
        has_hit_limit = np.zeros(len(study.points), np.uint8)
        has_hit_limit[scope.points_falling_short] = 1
        add_variable(file, "hit_max_replicates", ["point"], data=has_hit_limit)

    by_run = ["point", "replicate"]
    packed = {"chunks": shapes.of_outcome, **FILTERS}
    add_variable(file, "finished", by_run, dtype="u1", fillvalue=0, **packed)
    for stratum, labels in layout.strata.items():
        add_dimension(file, stratum, labels)
    for name, output in outcomes_of(layout).items():
        dimensions = ["point", *output.labels, "replicate"]
        packed = {"chunks": shapes.over(output.shape), **FILTERS}
        unit = layout.units[output.cells[0]]
        add_variable(file, variable_name(name), dimensions, unit, dtype="f8", fillvalue=math.nan, **packed)
    for name in layout.derived:
        add_variable(file, name, ["point"], layout.units[name], dtype="f8")


def _declare_summaries(file: h5py.File, scope: Scope) -> None:
    add_variable(file, "summary", ["point", "outcome", "statistic"], dtype="f8")
    group = file["study"]  # where no outcome's name can clash with these
    add_variable(group, "cut_off_runs", ["point"], dtype="i4")
    add_variable(group, "cut_off_day", ["point"], dtype="i4")
    add_variable(group, "happened", ["point", "outcome"], dtype="i4")  # n again, since summary is large
    add_variable(file, "bin_edges", ["outcome", "bin_edge"], dtype="f8", fillvalue=math.nan)
    add_variable(file, "histogram", ["outcome", "point", "bin"], dtype=scope.type_of_counts)


def _declare_series(file: h5py.File, study: Study, shapes: ChunkShapes) -> None:
    if study.layout.series:
        add_dimension(file, "series", study.layout.series)
    if study.record.days:
        add_dimension(file, "day", study.record.days)
        if start := study.layout.start:
            add_variable(file, "date", ["day"], data=np.array(study.record.days)).attrs["units"] = f"days since {start}"
            file.attrs["coordinates"] += " date"
        by_day = ["point", "day", "series"]
        packed = {"chunks": shapes.of_recorded, **FILTERS}
        add_variable(file, "recorded", [*by_day, "replicate"], dtype="f8", fillvalue=math.nan, **packed)
        add_variable(file, "recorded_summary", [*by_day, "statistic"], dtype="f8")
