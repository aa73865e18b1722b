"""The particles of several filters, as runs in the lanes."""

import numpy as np

from hpcepi.data.spec import Period
from hpcepi.jit import bare_kernel
from hpcepi.models.toml.lanes.layout import Recording
from hpcepi.models.toml.lanes.runs import Runner, Runs
from hpcepi.models.toml.lower.program import tally_cell
from hpcepi.rng.generator import STATE_WORDS, next_word, split_word, uniform


class PausedRuns:
    """Runs that go from one period of the data to the next."""

    def __init__(self, runner: Runner, runs: Runs, tallied: list[str], recording: Recording | None = None) -> None:
        self.runner = runner
        self.runs = runs
        self._tallied = tallied
        self.recording = recording
        self._day = 0

    def advance_through(self, period: Period) -> None:
        """Afterwards the tallies hold the events of that period alone."""
        if period.after > self._day and self._tallied:
            self.runner.advance(self.runs, period.after, self.recording)
        for flow in self._tallied:
            self.view(tally_cell(flow))[:] = 0.0
        self.runner.advance(self.runs, period.until, self.recording)
        self._day = period.until

    def advance_to_end(self) -> None:
        self.runner.advance(self.runs, recording=self.recording)

    def view(self, cell: str) -> np.ndarray:
        return self.runner.view(self.runs, cell)


class Swarm(PausedRuns):
    """Filter f has the runs from f × particles on.

    At the start and at each resampling, a filter's own stream gives the seeds of its particles' streams. So a path can
    be made again from those seeds and the numbers of its particles.
    """

    def __init__(
        self, runner: Runner, parameters: np.ndarray, particles: int, streams: np.ndarray, tallied: list[str]
    ) -> None:
        """`parameters` is [run, parameter]."""
        self.particles = particles
        self.streams = streams
        self.filters = np.arange(len(streams))  # those that go on
        self.seeds = np.zeros((len(streams), STATE_WORDS), np.int64)  # the latest
        run_streams = np.empty((len(parameters), STATE_WORDS), np.int64)
        _seed_particles(self.filters, streams, self.seeds, run_streams)
        super().__init__(runner, runner.start(parameters, run_streams), tallied)
        self._spare = np.empty_like(self.runs.values)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.filters), self.particles

    def resample(self, weights: np.ndarray, goes_on: np.ndarray) -> np.ndarray:
        """Keep the filters that go on, each with particles in proportion to `weights`. Returns their ancestors."""
        places = np.flatnonzero(goes_on)
        self.filters = self.filters[places]
        count = len(places) * self.particles
        ancestors = np.empty(self.shape, np.int64)
        copies = self._spare[:count]
        _resample(weights, places, self.filters, self.streams, self.runs.values, ancestors, copies)
        self._spare = self.runs.values
        self.runs = Runs(copies, self.runs.streams[:count])
        _seed_particles(self.filters, self.streams, self.seeds, self.runs.streams)
        return ancestors


@bare_kernel
def _seed_particles(filters: np.ndarray, streams: np.ndarray, seeds: np.ndarray, run_streams: np.ndarray) -> None:
    particles = len(run_streams) // max(len(filters), 1)
    for place in range(len(filters)):
        for word in range(STATE_WORDS):
            seed = next_word(streams[filters[place]])
            seeds[filters[place], word] = seed
            for particle in range(particles):
                run_streams[place * particles + particle, word] = split_word(seed, particle)


@bare_kernel
def _resample(
    weights: np.ndarray,
    places: np.ndarray,
    filters: np.ndarray,
    streams: np.ndarray,
    states: np.ndarray,
    ancestors: np.ndarray,
    copies: np.ndarray,
) -> None:
    """Systematic resampling. The loops have no branch that the weights decide, since a CPU could not predict it."""
    particles = weights.shape[1]
    for kept in range(len(places)):
        own_weights = weights[places[kept]]
        own_ancestors = ancestors[kept]
        total = 0.0
        last_with_weight = 0
        for particle in range(particles):
            total += own_weights[particle]
            last_with_weight = particle if own_weights[particle] > 0.0 else last_with_weight
            own_ancestors[particle] = 0

        # Each particle marks the first copy that follows its own.
        scale = particles / total
        offset = uniform(streams[filters[kept]])
        so_far = 0.0
        for particle in range(last_with_weight):
            so_far += own_weights[particle]
            following = int(so_far * scale + offset)
            if following < particles:
                own_ancestors[following] = particle + 1

        ancestor = 0
        for particle in range(particles):
            ancestor = max(ancestor, own_ancestors[particle])
            own_ancestors[particle] = ancestor
            source = places[kept] * particles + ancestor
            target = kept * particles + particle
            for column in range(states.shape[1]):
                copies[target, column] = states[source, column]


@bare_kernel
def sum_rows(numbers: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(numbers)):
        total = 0.0
        for column in range(numbers.shape[1]):
            total += numbers[row, column]
        sums[row] = total
