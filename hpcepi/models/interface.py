"""What the engine asks of every model, built in or a user's."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from hpcepi.design.parameters import Parameter, Values

Taken = Mapping[str, Sequence[Any]]  # all the values that each parameter takes in a study
Tables = Mapping[str, Mapping[str, np.ndarray]]  # by the name of the table, then of the column
Names = Sequence[str] | Mapping[str, str]  # a mapping gives each name a unit

MOST_DAYS = 100_000
MOST_PEOPLE = 10**12


class Batch(NamedTuple):
    """Consecutive replicates of one point. A model draws from `streams[i]` and fills `outcomes[i]`.

    The other fields belong to `record` and to the kernels of TOML models. The brackets give each array's axes.
    """

    streams: np.ndarray  # [replicate, word]
    outcomes: np.ndarray  # [replicate, outcome]; NaN where one never happens
    slots: np.ndarray  # [day], up to the last recorded one; the day's place in `recorded`, or -1
    recorded: np.ndarray  # [replicate, recorded day, series]
    trajectories: np.ndarray  # [replicate, day, series], for the first replicates, which keep a trajectory
    latest: np.ndarray  # [replicate, series]; the values that were reported last
    lengths: np.ndarray  # [replicate]; the days so far, day 0 included
    cut_off: np.ndarray  # [replicate]; the last day, if the run reached it while stop_when was false, and else 0


class Model:
    """Subclass this, name the parameters, outcomes and series, and write `simulate`. The rest is optional.

    `p` is always a dict of every parameter's value at one point.
    """

    version = 1
    """Raise it when the same stream gives other results, so that old and new runs are never mixed."""
    parameters: Mapping[str, Parameter] = {}
    outcomes: Names = ()
    series: Names = ()
    derived: Names = ()
    daily_counts: Sequence[str] = ()
    """The series that are 0 after a run ends. All others keep their last value."""
    has_defaults = True
    """Whether a value equal to its default is left out of a point's random stream."""

    def check(self, p: Values) -> None:
        """Raise InputError, naming the parameters, if their values make no sense together."""

    def is_deterministic(self, p: Values) -> bool:
        """Tell whether every replicate would give the same result. If so, the point is run once."""
        return False

    def last_day(self, p: Values) -> int | None:
        """Return the day on which a run is cut off, if there is one."""
        return None

    def derive(self, p: Values) -> Mapping[str, float]:
        """Return the values named in `derived`."""
        return {}

    def has_tables(self, p: Values) -> bool:
        """Tell whether this point needs `tables`. By default every point does, if the model has its own method."""
        return type(self).tables is not Model.tables

    def tables(self, p: Values) -> Tables:
        """Return named tables of numeric columns that are costly to make. They are made once a point, and kept."""
        return {}

    def prepare(self, p: Values, tables: Tables) -> Any:
        """Return what all replicates of a point share. By default it is the numeric parameters, as attributes."""
        return as_record(numbers_in(p))

    def simulate(self, shared: Any, batch: Batch) -> None:
        """Run each replicate of the batch. Its result must depend on nothing but `shared` and its own stream."""
        raise NotImplementedError("a model needs a simulate method")


class Mixture(NamedTuple):
    """What a batch is made of, if it holds consecutive replicates of several points, one part after another."""

    shared: Sequence[Any]  # for each part, what `prepare` has returned
    sizes: Sequence[int]  # for each part, its runs
    trajectory_of_run: np.ndarray  # [run]; its place among the batch's trajectories, or -1


class TimeLimit(NamedTuple):
    """After so many seconds no further run is begun."""

    seconds: float
    gives_up: bool = False  # whether the runs that are under way are dropped then, or finished


class MixtureResult(NamedTuple):
    finished: int  # how many runs, from the first, have ended or failed
    failures: dict[int, str]  # why the first failed run of each part has failed, by its place in the batch
    moves: np.ndarray  # [run]; its steps and events so far, which all cost about the same
    was_dropped: np.ndarray  # [run]


class Stratification(NamedTuple):
    """What the labels in the names of a model's outcomes and series stand for, and the date of its day 0."""

    start: date | None
    labels: dict[str, list[str]]  # by stratum
    of_outcomes: dict[str, list[str]]  # the strata of each that has some
    of_series: dict[str, list[str]]


class Size(NamedTuple):
    cells: int  # that hold people
    bytes: int  # of the lanes


class LaneModel(Model):
    """A model that takes many runs side by side, also of different points. Users' models are not of this kind.

    It knows each point's last day, and has no tables and no derived values.
    """

    def count_lanes(self) -> int:
        """Return how many runs it takes at once at its best. A batch of fewer is slower for each run."""
        raise NotImplementedError

    def count_values(self, p: Values) -> int:
        """Return about how many numbers it holds for each run of a batch, besides those in the batch."""
        raise NotImplementedError

    def measure(self, p: Values) -> Size:
        raise NotImplementedError

    def advise_on_method(self, p: Values, moves: float) -> str:
        """Return a sentence if another method would be far quicker, given the steps and events of one run."""
        raise NotImplementedError

    def describe_strata(self) -> Stratification:
        raise NotImplementedError

    def describe_wait(self) -> str:
        """Return a sentence for the user if the first run will have to wait for the compiler, and else nothing."""
        raise NotImplementedError

    def explain_long_runs(self) -> str:
        """Return a sentence on why runs might take far longer than their user expects, if there is a usual cause."""
        raise NotImplementedError

    def get_ready(self) -> None:
        """Load or compile the kernel now, so that the first run need not."""
        raise NotImplementedError

    def simulate_mixture(self, mixture: Mixture, batch: Batch, limit: TimeLimit | None) -> MixtureResult:
        """Run the batch from its beginning, as far as the limit allows."""
        raise NotImplementedError


def numbers_in(p: Values) -> dict[str, float]:
    """Return the values that are single numbers or flags."""
    return {name: value for name, value in p.items() if isinstance(value, int | float)}


def as_record(fields: Mapping[str, float]) -> Any:
    """Return named numbers in a form that both Python and kernels read as attributes. Each keeps its type."""
    field_types = [(name, type(value)) for name, value in fields.items()]
    layout = np.dtype((np.record, field_types), align=True)
    row = tuple(fields.values())
    return np.array([row], layout)[0]
