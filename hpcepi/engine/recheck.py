"""Whether a user's model still gives the runs that a folder holds.

One in Python may read data that nothing watches. The release of format 1 could run a kernel compiled with older data,
kept whatever was in memory for days that a model did not record, and gave some TOML models wrong results. That of
format 2 gave some functions wrong results. None of that leaves a trace, so a few runs are done again.
"""

import time
from contextlib import suppress

import numpy as np

from hpcepi.design.factors import stream_defaults
from hpcepi.engine.determinism import is_deterministic
from hpcepi.engine.simulations import simulation_in
from hpcepi.errors import located
from hpcepi.inference.whole_runs import WholeRuns
from hpcepi.models.interface import Model
from hpcepi.models.simulators.spec import FUNCTION
from hpcepi.rng.generator import streams
from hpcepi.store.block import Block
from hpcepi.store.ledger import Ledger
from hpcepi.store.shard import read_blocks
from hpcepi.study.format_1 import check_keys
from hpcepi.study.models import load_stored_model, values_at
from hpcepi.study.spec import Study

_MOST_POINTS = 24
_RUNS_COMPARED = 8
_SECONDS = 3.0  # for the points after the first, which may have to compile


def describe_mismatch(ledger: Ledger, model: Model) -> str:
    """Why new runs would not match the stored ones, or nothing if those that were tried do."""
    study = ledger.study
    if study.from_format_1:
        with located(str(ledger.folder.manifest)):
            check_keys(study, stream_defaults(model))
    begun = [point for point in ledger.points if ledger.pieces_of(point)]
    shuffled = np.random.default_rng(0).permutation(begun).tolist()
    deadline = None
    for point in shuffled[:_MOST_POINTS]:
        with suppress(Exception):  # it may run only on a cluster's nodes; if it is broken, the workers will say so
            reason = _try_point(ledger, model, point)
            if reason:
                return reason
        if deadline is None:
            deadline = time.monotonic() + _SECONDS
        if time.monotonic() > deadline:
            break
    return ""


def describe_lost_particles(study: Study, model: Model) -> str:
    """The release of format 2 asked a class at only one set of values whether it is deterministic."""
    for point in range(len(study.points)):
        values = values_at(study, model, point)
        if model.is_deterministic(values) and not is_deterministic(study, model, values):
            return (
                f"hpcepi 0.2 took {study.model.name} for deterministic and gave it one particle, although it is so "
                "only at some of the fitted or drawn values, so these results are wrong"
            )
    return ""


def has_same_past(stored: Study, wanted: Study) -> bool:
    """Whether a model in Python gives the same runs up to the last row of the data under both studies' horizons."""
    assert stored.data
    model = load_stored_model(wanted)
    drawn = list(stored.points.stand_ins)
    for point in range(min(len(stored.points), _MOST_POINTS)):
        pasts = []
        for study in (stored, wanted):
            values = values_at(study, model, point)
            runs = WholeRuns(model, study.model.file, stored.data, values, drawn, is_deterministic=False)
            own_streams = streams(stored.stream_key(point), 0, _RUNS_COMPARED)
            try:
                pasts.append(runs.simulate_series(values, own_streams, len(stored.data.rows)))
            except Exception:
                return False
        if not _starts_alike(*pasts):
            return False
    return True


def _try_point(ledger: Ledger, model: Model, point: int) -> str:
    study = ledger.study
    stored = _first_block(ledger, point)
    simulation = simulation_in(ledger.folder, study, model, point)
    again = simulation.run(stored.start, stored.start + 1)
    if _begins_with(stored, again):
        return ""
    once_more = simulation.run(stored.start, stored.start + 1)
    if not _begins_with(once_more, again):
        return ""  # the model draws from outside its stream, so it never could repeat a run

    has_same_outcomes = _starts_alike(stored.outcomes, again.outcomes)
    skips_days = np.isnan(again.trajectories).any()
    if study.from_format_1 and has_same_outcomes and skips_days:
        return (
            f"{study.model.file} records only some days, and hpcepi 0.1 filled the others in its trajectories with "
            "whatever was in memory"
        )
    cause = f"Data that {study.model.file} reads have changed"
    if study.model.kind == "toml":
        cause = "hpcepi 0.1 took too long a step under ode, or took day 0 for a day without events"
    elif study.model.kind == FUNCTION:
        cause = (
            "hpcepi 0.2 let a run see the files that an earlier one had written, left some generators unseeded, took a "
            "line of a program's log for its results, or read a masked value as a number"
        )
    elif study.from_format_1:
        cause += ", or hpcepi 0.1 ran a kernel that it had compiled with older data"
    return f"replicate {stored.start} of {study.points.label(point)} now comes out otherwise than it is stored. {cause}"


def _first_block(ledger: Ledger, point: int) -> Block:
    piece = ledger.pieces_of(point)[0]
    blocks = read_blocks(ledger.header_of(piece), ledger.study.record.trajectories)
    return list(blocks)[piece.block]


def _begins_with(stored: Block, again: Block) -> bool:
    return (
        _starts_alike(stored.outcomes, again.outcomes)
        and _starts_alike(stored.recorded, again.recorded)
        and _starts_alike(stored.trajectories, again.trajectories)
    )


def _starts_alike(stored: np.ndarray, again: np.ndarray) -> bool:
    """Another CPU or library may round a Python model's last digits otherwise."""
    beginning = stored[: len(again)]
    if beginning.shape != again.shape:
        return False
    return np.allclose(beginning, again, rtol=1e-9, atol=0, equal_nan=True)
