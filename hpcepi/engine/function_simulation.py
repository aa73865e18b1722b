"""Running ranges of one point through a user's function, whose runs may each take a microsecond or an hour."""

from hpcepi.engine.simulation import Simulation
from hpcepi.models.interface import Batch
from hpcepi.models.simulators.hosts import FirstRun
from hpcepi.models.simulators.models import FunctionModel, fill_batch
from hpcepi.models.simulators.process import SimulatorFailed
from hpcepi.models.simulators.returns import Collector, ReturnedRuns
from hpcepi.rng.generator import streams
from hpcepi.store.block import Block
from hpcepi.store.failures import Failure


class FunctionSimulation(Simulation):
    model: FunctionModel
    _finished: ReturnedRuns | None = None  # that the next batch is filled from

    def run_beginning(self, start: int, stop: int) -> Block | Failure:
        """Stop once `batch_seconds` have passed, so that a slow run is saved at once and holds up no others."""
        own_streams = streams(self._stream_key, start, stop)
        try:
            runs = self.model.run_some(
                self._shared, own_streams, self._count_with_series(start, stop), self.batch_seconds
            )
        except SimulatorFailed as failure:
            return Failure(self.point, start + failure.run, str(failure))
        return self._as_block(start, runs)

    def block_of_first_run(self, replicate: int, run: FirstRun) -> Block:
        """For a run that was made while the study was read."""
        assert self.study.model.simulator
        assert self.study.model.simulator.outputs
        collector = Collector(self.study.model.simulator.outputs)
        with_series = self._count_with_series(replicate, replicate + 1) > 0
        collector.add(run.values, with_series=with_series)
        return self._as_block(replicate, collector.as_runs())

    def _count_with_series(self, start: int, stop: int) -> int:
        record = self.study.record
        return stop - start if record.days else record.trajectories - start

    def _as_block(self, start: int, runs: ReturnedRuns) -> Block:
        self._finished = runs
        try:
            return self.run(start, start + len(runs.outcomes))
        finally:
            self._finished = None

    def _simulate(self, batch: Batch, start: int) -> None:
        if self._finished is None:
            super()._simulate(batch, start)
        else:
            fill_batch(batch, 0, self._finished)
