"""A calibration's runs of the model, and what it keeps of each."""

import math

import numpy as np

from hpcepi.design.stages import Evaluation
from hpcepi.helpers.children import REPEATS_OF_KILLED_RUN, was_killed
from hpcepi.inference.likelihood import StateSpaceModel
from hpcepi.inference.targets.free_runs import FreeRuns
from hpcepi.methods.calibration.summaries import Summary, list_summaries
from hpcepi.methods.emulation.stages import Runner, Ticket
from hpcepi.methods.fitting.method import Fit
from hpcepi.rng import algebra, bulk
from hpcepi.rng.generator import STATE_WORDS, streams_of_parts


def list_outputs(system: StateSpaceModel) -> list[str]:
    """The model's outcomes, and then the simulated summaries of the data."""
    return [*system.model.outcomes, *(summary.name for summary in list_summaries(system.data))]


def add_up(summaries: list[Summary], by_source: list[np.ndarray]) -> list[np.ndarray]:
    """From arrays of [run, row, cell] to one for each summary."""
    return [algebra.total(by_source[one.source][:, one.rows, one.cell], axis=1) for one in summaries]


class CalibrationRunner(Runner):
    def __init__(self, fit: Fit, system: StateSpaceModel) -> None:
        self.fit = fit
        self.system = system
        self._runs = FreeRuns(system)
        self._summaries = list_summaries(system.data)

    def run(self, values: np.ndarray, tickets: list[Ticket]) -> Evaluation:
        keys = [self.system.key] * len(tickets)
        streams = streams_of_parts(keys, [ticket.start for ticket in tickets], [1] * len(tickets))
        observing_streams = bulk.words(streams, STATE_WORDS)
        numbers, errors = self._run(values, streams, observing_streams)
        for _ in range(REPEATS_OF_KILLED_RUN):
            if killed := [run for run, error in enumerate(errors) if was_killed(error)]:
                numbers[killed], again = self._run(values[killed], streams[killed], observing_streams[killed])
                for run, error in zip(killed, again, strict=True):
                    errors[run] = error
        return Evaluation(numbers[:, 1:], numbers[:, 0] > 0, next(filter(None, errors), ""))

    def _run(self, values: np.ndarray, streams: np.ndarray, observing: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """A run's first number says whether it has failed."""
        ran = self._runs.run(values, streams)
        summaries = add_up(self._summaries, ran.arguments.simulate(observing.copy()))
        numbers = np.column_stack([ran.has_failed, ran.outcomes, *summaries])
        numbers[ran.has_failed, 1:] = math.nan
        return numbers, ran.errors
