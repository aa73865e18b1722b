"""What [data] and [fit] add to results.h5."""

import math
from itertools import product

import h5py
import msgspec
import numpy as np

from hpcepi.data.spec import Data
from hpcepi.errors import RunError
from hpcepi.inference.diagnostics import LOG_LIKELIHOOD, Observed, diagnose_filters
from hpcepi.methods.fitting.outcome import Estimate, FitOutcome, PointRecord
from hpcepi.store.fits import FitFiles
from hpcepi.store.gather.declaration import Scope
from hpcepi.store.labelled import add_dimension, add_unlabelled_dimension, add_variable, variable_name
from hpcepi.store.ledger import Ledger


def write_inference(file: h5py.File, ledger: Ledger, scope: Scope) -> None:
    data = ledger.study.data
    if data is None:
        return
    _declare(file, data)
    records = []
    for point in ledger.points:
        replicates, log_likelihoods, observed, first_error = _read_point(ledger, data, point, scope)
        _write_point(file, data, point, replicates, observed)
        fit = None
        if ledger.study.fit:
            files = FitFiles(ledger.folder, ledger.study, point)
            fit = files.read_outcome()
            if fit is None and len(replicates) > 0:
                advice = f"`hpcepi run {ledger.folder}` makes that fit again."
                raise RunError(f"{files.outcome} is damaged or has gone. {advice}")
        records.append(PointRecord(diagnose_filters(data, log_likelihoods, observed, first_error), fit))
    file["particles"][:] = [record.filtering.particles for record in records]

    content = np.frombuffer(msgspec.msgpack.encode(records), np.uint8)
    add_unlabelled_dimension(file["study"], "inference_byte", len(content))
    add_variable(file["study"], "inference", ["inference_byte"], data=content)
    if ledger.study.fit:
        _write_fits(file, list(ledger.study.fit.priors), [record.fit for record in records])


def _declare(file: h5py.File, data: Data) -> None:
    add_variable(file, "particles", ["point"], dtype="i8")
    add_dimension(file, "observed_day", data.days_of_periods)
    if data.start:
        dates = add_variable(file, "observed_date", ["observed_day"], data=np.array(data.days_of_periods))
        dates.attrs["units"] = f"days since {data.start}"
        file.attrs["coordinates"] += " observed_date"
    by_day = ["observed_day", *data.over]
    shape = [len(file[dimension]) for dimension in by_day]
    seen = data.padded_array()
    for column, cells in data.places_of_columns():
        name = variable_name(column.name)
        add_variable(file, f"{name}_data", by_day, data=seen[:, cells].reshape(shape))
        for ending in ("observed", "predicted"):
            dimensions = ["point", *by_day, "replicate"]
            add_variable(file, f"{name}_{ending}", dimensions, dtype="f8", fillvalue=math.nan, compression=1)


def _read_point(ledger: Ledger, data: Data, point: int, scope: Scope) -> tuple[np.ndarray, np.ndarray, Observed, str]:
    """Return the numbers of the replicates held, their log-likelihoods, their observations and the first error."""
    column = ledger.study.layout.outcomes.index(LOG_LIKELIHOOD)
    log_likelihoods = [np.empty(0)]
    replicates = [np.empty(0, int)]
    rows = [np.empty((0, data.values_of_replicate))]
    errors: dict[int, str] = {}
    for piece in ledger.excerpt({point: int(scope.replicates[point])}).pieces:
        replicates.append(np.arange(piece.start, piece.stop))
        log_likelihoods.append(piece.shard.read("outcomes", piece.rows)[:, column])
        rows.append(piece.shard.read("observed", piece.rows))
        if Observed.from_rows(rows[-1], data).has_failed.any():
            errors |= piece.shard.read_errors().get(point, {})
    first_error = errors[min(errors)] if errors else ""
    observed = Observed.from_rows(np.concatenate(rows), data)
    return np.concatenate(replicates), np.concatenate(log_likelihoods), observed, first_error


def _write_point(file: h5py.File, data: Data, point: int, replicates: np.ndarray, observed: Observed) -> None:
    by_ending = {"observed": observed.simulated, "predicted": observed.predicted}
    for (column, cells), (ending, numbers) in product(data.places_of_columns(), by_ending.items()):
        variable = file[f"{variable_name(column.name)}_{ending}"]
        of_point = np.full((len(data.periods), len(column.cells), variable.shape[-1]), math.nan)
        of_point[: numbers.shape[1], :, replicates] = numbers[:, :, cells].transpose(1, 2, 0)
        variable[point] = of_point.reshape(variable.shape[1:])


def _write_fits(file: h5py.File, names: list[str], outcomes: list[FitOutcome | None]) -> None:
    """These arrays are for other programs. hpcepi itself reads `study/inference`."""
    group = file.create_group("fit", track_order=True)
    finished = {point: outcome for point, outcome in enumerate(outcomes) if outcome and not outcome.failure}
    add_dimension(group, "parameter", names)
    add_dimension(group, "draw", np.arange(max((len(one.draws) for one in finished.values()), default=1)))
    for field in Estimate.__struct_fields__[1:]:
        variable = add_variable(group, field, ["point", "parameter"], dtype="f8", fillvalue=math.nan)
        for point, outcome in finished.items():
            variable[point] = [getattr(estimate, field) for estimate in outcome.estimates[: len(names)]]
    draws = add_variable(group, "draws", ["point", "draw", "parameter"], dtype="f8", fillvalue=math.nan)
    populations = add_variable(group, "population", ["point", "draw"], dtype="i4", fillvalue=-1)
    for point, outcome in finished.items():
        count = len(outcome.draws)  # a point at which the model is deterministic has more
        draws[point, :count] = outcome.draws
        populations[point, : len(outcome.populations)] = outcome.populations
