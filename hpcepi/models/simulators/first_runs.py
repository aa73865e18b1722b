"""A function says what it returns only by running. So reading its study takes a few of the study's own first runs."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from hpcepi.design.points import Points
from hpcepi.errors import InputError, RunError, counted
from hpcepi.helpers.display import say
from hpcepi.models.kinds import ModelSource
from hpcepi.models.loaded import OwnValues
from hpcepi.models.simulators.hosts import FirstRun, FunctionHost
from hpcepi.models.simulators.models import advise, open_process
from hpcepi.models.simulators.outputs import Tried, differing_outputs, learn_outputs
from hpcepi.models.simulators.process import SimulatorFailed, SimulatorProcess
from hpcepi.models.simulators.spec import Outputs
from hpcepi.models.toml.parse.observations import FileColumns

_MOST_POINTS = 16
_MOST_RUNS = 32
_OWN_VALUES_TRIED = 8
_ERRORS_OF_FRACTIONS = ("TypeError", "IndexError", "KeyError")  # which a number raises that should be whole
_SECONDS = 1.0  # after which no more are begun, once one has succeeded
_SECONDS_OF_FAILURES = 10.0
_LEAST_FAILURES = 3  # before giving up
_SECONDS_BEFORE_NOTICE = 3.0


class Replicate(NamedTuple):
    point: int
    number: int


@dataclass
class Probe:
    """What a function is tried at."""

    points: Points
    replicates: int
    stream_key: Callable[[int], bytes]  # of a point
    taken_names: Collection[str]  # which no outcome can have
    observe: Mapping[str, str] = field(default_factory=dict)  # the lines of [data.observe]
    own_values: OwnValues | None = None
    file_columns: Mapping[str, FileColumns] = field(default_factory=dict)
    start: date | None = None
    asks_for_chance: bool = False  # whether what follows rests on knowing if chance plays a part in it


@dataclass
class FirstRuns:
    """It makes them, and holds them afterwards, so that a run can keep them and `check` can time them.

    `find_earlier` returns the stored twin of a model if there is one, and then nothing is run. `heed` is called now and
    then while a user's code runs, and may raise an error to end it.
    """

    find_earlier: Callable[[ModelSource], ModelSource | None] = lambda source: None
    heed: Callable[[], None] = lambda: None
    quiet: bool = True
    done: dict[Replicate, FirstRun] = field(default_factory=dict)
    failures: dict[Replicate, SimulatorFailed] = field(default_factory=dict)

    def complete(self, source: ModelSource, probe: Probe) -> ModelSource:
        """Return the source of a function with its outputs. Raises an error if it fails wherever it is tried."""
        assert source.simulator
        earlier = self.find_earlier(source)
        stored = earlier.simulator if earlier else None
        if stored is None:
            return self._learn(source, probe)

        outputs = stored.outputs
        if stored.time_keys is None and outputs and not source.simulator.essence_of_times():
            learnt = self._learn(source, probe)
            if fault := describe_ignored_times(learnt):
                raise InputError(
                    f"its results folder still opens, but is not extended: {fault}. Run it with --overwrite."
                )
            assert learnt.simulator and learnt.simulator.outputs
            outputs = replace(outputs, time=learnt.simulator.outputs.time)
        return replace(source, simulator=replace(source.simulator, outputs=outputs, watched=stored.watched))

    def _learn(self, source: ModelSource, probe: Probe) -> ModelSource:
        assert source.simulator

        process = open_process(FunctionHost, source.simulator, source.name, self._with_notice(source))
        try:
            self._make_runs(process, source, probe)
            tried = [Tried(probe.points.values(replicate.point), run) for replicate, run in self.done.items()]
            again = self._repeat_first(process, probe)
            outputs = learn_outputs(source.name, source.simulator, tried, again, probe.taken_names)
            _check_own_values(process, source, probe)
            if _shows_chance_elsewhere(process, probe, outputs):
                outputs = replace(outputs, seems_deterministic=False)
        finally:
            process.close()
        watched = {path: digest for run in self.done.values() for path, digest in run.watched.items()}
        return replace(source, simulator=replace(source.simulator, outputs=outputs, watched=watched))

    def describe_failures(self, source: ModelSource) -> dict[Replicate, str]:
        simulator = source.simulator
        return {replicate: advise(error.problem, simulator) for replicate, error in self.failures.items() if simulator}

    def _with_notice(self, source: ModelSource) -> Callable[[], None]:
        due_at: float | None = time.monotonic() + _SECONDS_BEFORE_NOTICE

        def heed() -> None:
            nonlocal due_at
            self.heed()
            if due_at and time.monotonic() > due_at and not self.quiet:
                say(f"Running {source.name} by itself first, to see what it returns.")
                due_at = None

        return heed

    def _make_runs(self, process: SimulatorProcess, source: ModelSource, probe: Probe) -> None:
        assert source.simulator
        seconds = 0.0
        for replicate in _spread_over(probe):
            try:
                process.start()
            except SimulatorFailed as failure:
                raise InputError(f"{source.file}: {advise(failure.problem, source.simulator)}") from None
            began = time.monotonic()
            try:
                self.done[replicate] = _try(process, probe, replicate)
                if len(self.done) == 1 and (lines := process.count_printed_lines()) and not self.quiet:
                    printed = counted(lines, "line")
                    say(f"{source.name} has printed {printed}, which only `hpcepi replay --debug` shows.")
            except SimulatorFailed as failure:
                self.failures[replicate] = failure
            seconds += time.monotonic() - began
            has_failed_enough = len(self.failures) >= _LEAST_FAILURES and seconds > _SECONDS_OF_FAILURES
            if (self._has_seen_enough() and seconds > _SECONDS) or has_failed_enough:
                break
        if not self.done:
            raise self._describe_failure(source, probe.points)

    def _has_seen_enough(self) -> bool:
        """What one point leaves behind may show only at another."""
        has_changed = any(run.changed for run in self.done.values())
        return len(self.done) >= (2 if has_changed else 1)

    def _repeat_first(self, process: SimulatorProcess, probe: Probe) -> FirstRun | None:
        """It comes after the others, so that it shows whether a run leaves something behind."""
        replicate, first = next(iter(self.done.items()))
        if first.seconds > _SECONDS and not any(run.is_suspect for run in self.done.values()):
            return None
        try:
            return _try(process, probe, replicate)
        except SimulatorFailed:
            return None

    def _describe_failure(self, source: ModelSource, points: Points) -> Exception:
        assert source.simulator
        replicate, failure = next(iter(self.failures.items()))
        problem = failure.problem
        runs = "its first run" if len(self.failures) == 1 else f"all of its first {len(self.failures)} runs"
        message = (
            f"{source.name} fails in {runs}. At {points.label(replicate.point)}: {advise(problem, source.simulator)}"
        )
        if problem.missing_file or problem.missing_module:
            return InputError(message)
        return RunError(f"{message}\n{problem.traceback}".strip())


def describe_ignored_times(tried: ModelSource) -> str:
    """For a function that an earlier release has run."""
    outputs = tried.simulator.outputs if tried.simulator else None
    if outputs is None or not outputs.has_own_days:
        return ""
    return f"hpcepi 0.2 ignored the times that {tried.name} returns, and took its values for those of days 0, 1, 2"


def _check_own_values(process: SimulatorProcess, source: ModelSource, probe: Probe) -> None:
    """Refuse a function that takes none of the fitted or drawn values. It has been tried only at a round one so far."""
    own_values = probe.own_values(_OWN_VALUES_TRIED) if probe.own_values else []
    first_point = probe.points.values(0)
    failures = []
    for values in own_values:
        try:
            process.call("try_run", first_point | values, _stream_of(probe, Replicate(0, 0)))
        except SimulatorFailed as failure:
            failures.append(failure.problem.message)
        else:
            return
    if failures and all(message.startswith(_ERRORS_OF_FRACTIONS) for message in failures):
        shown = " ".join(f"{name}={value:.6g}" for name, value in own_values[0].items())
        raise InputError(
            f"{source.name} fails at all {len(failures)} sets of fitted or drawn values that were tried. At {shown}: "
            f"{failures[0]}. Such a parameter takes any real value. If it must be whole, let the function round it, "
            f"as in `round({next(iter(own_values[0]))})`."
        )


def _shows_chance_elsewhere(process: SimulatorProcess, probe: Probe, outputs: Outputs) -> bool:
    """Try a function that has shown no chance so far at other values, twice at each.

    Their number is fixed, since the answer decides how it is fitted, and must not depend on the speed of the machine.
    """
    if not outputs.seems_deterministic or not probe.asks_for_chance:
        return False
    points = list(dict.fromkeys(replicate.point for replicate in _spread_over(probe)))
    own_values = probe.own_values(_OWN_VALUES_TRIED) if probe.own_values else [{}]
    for number in range(max(len(points), len(own_values))):
        point = points[number % len(points)]
        values = probe.points.values(point) | own_values[number % len(own_values)]
        two_streams = [_stream_of(probe, Replicate(point, replicate)) for replicate in (0, 1)]
        with suppress(SimulatorFailed):  # a fit gives such values a likelihood of 0
            runs = [process.call("try_run", values, stream) for stream in two_streams]
            if runs[0].has_drawn or differing_outputs(*runs):
                return True
    return False


def _spread_over(probe: Probe) -> Iterator[Replicate]:
    """Yield replicate 0 at points all over the design, beginning with its two ends, and then later replicates."""
    last = len(probe.points) - 1
    between = np.linspace(0, last, _MOST_POINTS).round().astype(int).tolist()
    points = dict.fromkeys([0, last, last // 2, *between])
    for number, point in islice(product(range(min(probe.replicates, _MOST_RUNS)), points), _MOST_RUNS):
        yield Replicate(point, number)


def _try(process: SimulatorProcess, probe: Probe, replicate: Replicate) -> FirstRun:
    return process.call("try_run", probe.points.values(replicate.point), _stream_of(probe, replicate))


def _stream_of(probe: Probe, replicate: Replicate) -> np.ndarray:
    from hpcepi.rng.generator import streams  # loads numba

    (stream,) = streams(probe.stream_key(replicate.point), replicate.number, replicate.number + 1)
    return stream
