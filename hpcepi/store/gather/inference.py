"""What [data] and [fit] add to results.h5."""

import math
from itertools import pairwise
from typing import NamedTuple

import h5py
import msgspec
import numpy as np
from numpy.typing import ArrayLike

from hpcepi.data.spec import Column, Data
from hpcepi.errors import RunError
from hpcepi.helpers.arrays import starts
from hpcepi.inference.diagnostics import LOG_LIKELIHOOD, Filtering, Observed, diagnose_filters
from hpcepi.inference.sharing import filters_of
from hpcepi.methods.fitting.outcome import Estimate, FitOutcome, PointRecord
from hpcepi.store.excerpt import adjoining, by_shard
from hpcepi.store.fits import FitFiles
from hpcepi.store.gather.chunks import FILTERS, pack_chunks, write_chunks
from hpcepi.store.gather.declaration import Scope
from hpcepi.store.labelled import add_dimension, add_unlabelled_dimension, add_variable, variable_name
from hpcepi.store.ledger import Ledger
from hpcepi.study.spec import Study

_VALUES_A_CHUNK = 2**16
_VALUES_AT_ONCE = 2**20
_DAYS_A_CHUNK_OF_FORECASTS = 4  # since scores read only the last few


class _Filters(NamedTuple):
    """The replicates that are held of some points, in the order of the points and then of their own numbers."""

    points: np.ndarray
    replicates: np.ndarray
    log_likelihoods: np.ndarray
    observed: Observed
    first_errors: dict[int, str]  # by point


def write_inference(file: h5py.File, ledger: Ledger, scope: Scope) -> None:
    study = ledger.study
    if study.data is None and study.fit is None:
        return
    filterings = [Filtering()] * len(ledger.points)
    if study.data:
        filterings = _write_filters(file, ledger, scope, study.data)
    fits = [_read_fit(ledger, point, is_needed=ledger.reach(point) > 0) for point in ledger.points]
    records = list(map(PointRecord, filterings, fits))
    content = np.frombuffer(msgspec.msgpack.encode(records), np.uint8)
    add_unlabelled_dimension(file["study"], "inference_byte", len(content))
    add_variable(file["study"], "inference", ["inference_byte"], data=content)
    if study.fit:
        _write_fits(file, study, fits)


def _write_filters(file: h5py.File, ledger: Ledger, scope: Scope, outline: Data) -> list[Filtering]:
    """Returns how those of each point have gone."""
    study = ledger.study
    days = sorted({day for data in study.list_data() for day in data.days_written})
    values_of_point = len(days) * max(len(column.cells) for column in outline.columns) * scope.widest
    points_a_chunk = min(max(_VALUES_A_CHUNK // values_of_point, 1), len(ledger.points))
    at_once = points_a_chunk * max(_VALUES_AT_ONCE // (points_a_chunk * values_of_point * len(outline.columns)), 1)
    if study.chosen:  # each point has its own rows
        points_a_chunk = at_once = 1
    variables = _declare(file, study, days, points_a_chunk)

    filterings = []
    for first in range(0, len(ledger.points), at_once):
        points = ledger.points[first : first + at_once]
        data = study.data_at(first)
        filters = _read_filters(ledger, data, {point: int(scope.replicates[point]) for point in points})
        _write_observations(variables, days, data, points, filters)
        ends = np.searchsorted(filters.points, [*points, points.stop]).tolist()
        for point, (start, stop) in zip(points, pairwise(ends), strict=True):
            own = slice(start, stop)
            owners = filters_of(study.sharing, filters.replicates[own]) if study.replicates_at_once > 1 else None
            first_error = filters.first_errors.get(point, "")
            filterings.append(
                diagnose_filters(data, filters.log_likelihoods, filters.observed, own, first_error, owners)
            )
    file["particles"][...] = [filtering.particles for filtering in filterings]
    return filterings


def _read_fit(ledger: Ledger, point: int, *, is_needed: bool) -> FitOutcome | None:
    if ledger.study.fit is None:
        return None
    files = FitFiles(ledger.folder, ledger.study, point)
    fit = files.read_outcome()
    if fit is None and is_needed:
        raise RunError(f"{files.outcome} is damaged or has gone. `hpcepi run {ledger.folder}` makes that fit again.")
    return fit


def _declare(file: h5py.File, study: Study, days: list[int], points_a_chunk: int) -> dict[str, h5py.Dataset]:
    """All columns share the days of all sources and points, and are empty on those of the others."""
    data = study.data
    assert data
    add_variable(file, "particles", ["point"], dtype="i8")
    add_dimension(file, "observed_day", days)
    if data.start:
        dates = add_variable(file, "observed_date", ["observed_day"], data=np.array(days))
        dates.attrs["units"] = f"days since {data.start}"
        file.attrs["coordinates"] += " observed_date"

    variables = {}
    for source in data.sources:
        by_day = ["observed_day", *source.over]
        shape = [len(file[dimension]) for dimension in by_day]
        days_a_chunk = min(len(days), _DAYS_A_CHUNK_OF_FORECASTS) if study.forecast else len(days)
        replicates = _VALUES_A_CHUNK // (days_a_chunk * math.prod(shape[1:]))
        chunks = (points_a_chunk, days_a_chunk, *shape[1:], min(max(replicates, 1), len(file["replicate"])))
        options = {"dtype": "f8", "fillvalue": math.nan, "chunks": chunks, **FILTERS}
        for column in source.columns:
            name = variable_name(column.name)
            if study.chosen:
                seen = [_spread_data(study.data_at(point), column, days) for point in range(len(study.points))]
                add_variable(file, f"{name}_data", ["point", *by_day], data=np.reshape(seen, (-1, *shape)))
            else:
                add_variable(file, f"{name}_data", by_day, data=_spread_data(data, column, days).reshape(shape))
            for ending in ("observed", "predicted"):
                variable = add_variable(file, f"{name}_{ending}", ["point", *by_day, "replicate"], **options)
                variables[f"{column.name}_{ending}"] = variable
    return variables


def _spread_data(data: Data, column: Column, days: list[int]) -> np.ndarray:
    """Return [day, cell]."""
    seen = np.full((len(days), len(column.cells)), math.nan)
    if found := data.find_column(column.name):
        source, cells = found
        seen[np.searchsorted(days, source.days_written)] = source.as_array()[:, cells]
    return seen


def _read_filters(ledger: Ledger, data: Data, replicates: dict[int, int]) -> _Filters:
    column = ledger.study.layout.outcomes.index(LOG_LIKELIHOOD)
    pieces = ledger.excerpt(replicates).pieces
    firsts = dict(zip(pieces, starts(np.array([piece.size for piece in pieces], int)).tolist(), strict=False))
    count = sum(piece.size for piece in pieces)
    points = np.repeat([piece.point for piece in pieces], [piece.size for piece in pieces]).astype(int)
    numbers = np.arange(count) + np.repeat(
        [piece.start - firsts[piece] for piece in pieces], [piece.size for piece in pieces]
    ).astype(int)

    log_likelihoods = np.empty(count)
    rows = np.empty((count, data.values_of_replicate))
    errors: dict[int, dict[int, str]] = {}
    for shard, of_shard in by_shard(pieces).items():
        for neighbours in adjoining(of_shard):
            stored = slice(neighbours[0].row, neighbours[-1].rows.stop)
            places = np.concatenate([firsts[piece] + np.arange(piece.size) for piece in neighbours])
            log_likelihoods[places] = shard.read("outcomes", stored)[:, column]
            rows[places] = shard.read("observed", stored)[:, : rows.shape[1]]
        for point, of_point in shard.read_errors().items():
            errors[point] = errors.get(point, {}) | of_point

    observed = Observed.from_rows(rows, data)
    first_errors = {
        point: errors[point][min(errors[point])]
        for point in set(points[observed.has_failed].tolist())
        if point in errors
    }
    return _Filters(points, numbers, log_likelihoods, observed, first_errors)


def _write_observations(
    variables: dict[str, h5py.Dataset], days: list[int], data: Data, points: range, filters: _Filters
) -> None:
    """Only the chunks that hold some of a source's days are written."""
    observed = filters.observed
    for source, simulated, predicted in zip(data.sources, observed.simulated, observed.predicted, strict=True):
        for column, cells in source.places_of_columns():
            for ending, numbers in (("observed", simulated), ("predicted", predicted)):
                variable = variables[f"{column.name}_{ending}"]
                _, _, *strata, replicates = variable.shape
                chunk = variable.chunks
                places = np.searchsorted(days, source.days_written[: numbers.shape[1]])
                first_day = places[0] - places[0] % chunk[1]
                length = math.ceil((places[-1] + 1 - first_day) / chunk[1]) * chunk[1]

                block = np.full((len(points), length, len(column.cells), replicates), math.nan)
                if len(points) == 1 and len(numbers) == replicates:  # much quicker
                    block[0, places - first_day] = np.moveaxis(numbers[:, :, cells], 0, 2)
                else:
                    own_points = filters.points[:, None] - points.start
                    block[own_points, places - first_day, :, filters.replicates[:, None]] = numbers[:, :, cells]
                block = block.reshape(len(points), length, *strata, replicates)
                write_chunks(variable, pack_chunks(block, points.start, chunk, math.nan, first_column=int(first_day)))


def _write_fits(file: h5py.File, study: Study, outcomes: list[FitOutcome | None]) -> None:
    """These arrays are for other programs. hpcepi itself reads `study/inference`."""
    assert study.fit
    group = file.create_group("fit", track_order=True)
    finished = {point: outcome for point, outcome in enumerate(outcomes) if outcome and not outcome.failure}
    add_dimension(group, "parameter", list(study.fit.priors))
    add_dimension(group, "draw", np.arange(max((len(one.draws) for one in finished.values()), default=1)))

    def by_parameter(point: int, numbers: ArrayLike) -> np.ndarray:
        """An earlier date fits fewer values over time."""
        assert study.fit
        own = set(study.at(point).names_of_draws)
        places = [place for place, name in enumerate(study.fit.priors) if name in own]
        spread = np.full((*np.shape(numbers)[:-1], len(study.fit.priors)), math.nan)
        spread[..., places] = np.asarray(numbers)[..., : len(places)]
        return spread

    for field in Estimate.__struct_fields__[1:]:
        variable = add_variable(group, field, ["point", "parameter"], dtype="f8", fillvalue=math.nan)
        for point, outcome in finished.items():
            variable[point] = by_parameter(point, [getattr(estimate, field) for estimate in outcome.estimates])
    draws = add_variable(group, "draws", ["point", "draw", "parameter"], dtype="f8", fillvalue=math.nan)
    populations = add_variable(group, "population", ["point", "draw"], dtype="i4", fillvalue=-1)
    for point, outcome in finished.items():
        count = len(outcome.draws)  # a point at which the model is deterministic has more
        draws[point, :count] = by_parameter(point, outcome.draws)
        populations[point, : len(outcome.populations)] = outcome.populations
