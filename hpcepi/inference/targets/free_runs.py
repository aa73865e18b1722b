"""Runs that follow no data, each with its own values, and of which any may fail."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.data.observation_model import NotedArguments
from hpcepi.inference.likelihood import StateSpaceModel
from hpcepi.models.interface import Batch, empty_batch
from hpcepi.models.loaded import LoadedModel, at_values


class Ran(NamedTuple):
    outcomes: np.ndarray  # [run, outcome], with NaN in a run that has failed
    has_failed: np.ndarray
    errors: list[str]  # for each run, why it has failed; in lanes, only for the first
    arguments: NotedArguments  # of the distributions of the data's rows


def batch_of_outcomes(model: LoadedModel, streams: np.ndarray) -> Batch:
    """It keeps no series."""
    return empty_batch(streams, len(model.outcomes), len(model.series), np.empty(0, int), traced=0, days=1)


class FreeRuns:
    def __init__(self, system: StateSpaceModel) -> None:
        self._system = system
        self._process = system.process()
        self._observations = system.observations()

    def run(self, values: np.ndarray, streams: np.ndarray) -> Ran:
        """`values` is [run, name], and `streams` is [run, word]."""
        process = self._process
        model = self._system.model
        batch = batch_of_outcomes(model, streams.copy())
        process.start_paths(values[:, None], streams[:, None].copy(), batch)
        if model.can_pause:
            process.keep_paths(np.ones(len(values), bool))
            process.advance(0)
        noted = NotedArguments(self._observations, len(values))
        for day in self._observations.stops:
            process.advance(day)
            noted.note(self._observations.read(process, day, day))
        if model.can_pause:
            process.finish_paths()

        has_failed = np.broadcast_to(process.has_failed()[:, 0], len(values)).copy()
        errors = [""] * len(values)
        for run in np.flatnonzero(has_failed)[: 1 if model.can_pause else None].tolist():  # lanes explain slowly
            errors[run] = at_values(self._system.names, values[run], process.explain_failure(run))
        return Ran(np.where(has_failed[:, None], math.nan, batch.outcomes), has_failed, errors, noted)
