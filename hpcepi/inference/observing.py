"""From the states of runs to the chance of a row of data, and to simulated observations."""

import math
from collections.abc import Mapping

import numpy as np

from hpcepi.data.spec import Data, Miss
from hpcepi.inference.distributions import DISTRIBUTIONS
from hpcepi.inputs.values import show
from hpcepi.models.toml.lower.evaluation import Cells, as_cell, evaluate, read
from hpcepi.models.toml.lower.writer import Scope, Writer
from hpcepi.models.toml.parse.observations import ARGUMENTS, OF_COUNTS, Observation
from hpcepi.rng import algebra, bulk

Arguments = list[list[np.ndarray]]  # for each column, those of its distribution, as [cell, filter, particle]


class Observing:
    """The writer must have begun the stage CONSTANTS, and `scope` must hold every name that is observed."""

    def __init__(self, data: Data, observed: Mapping[str, Observation], writer: Writer, scope: Scope) -> None:
        self.data = data
        self._values = data.as_array()
        self._writer = writer
        self._columns = list(data.places_of_columns())
        self._operands = []
        for column in data.columns:
            with writer.zero_over_zero_as_zero():  # as in a rate, so that a share of nobody is 0
                self._operands.append([writer.value(node, scope) for node in observed[column.name].arguments])

    def find_most_to_come(self) -> np.ndarray:
        """For each row, the most that the later ones can add to a log-likelihood. A density has no such limit."""
        if any(column.distribution not in OF_COUNTS for column in self.data.columns):
            return np.full(len(self._values), math.inf)
        counts = np.count_nonzero(~np.isnan(self._values), axis=1)
        return (counts.sum() - np.cumsum(counts)) * self.data.floor

    def arguments(self, given: Cells, day: int) -> Arguments:
        cells = evaluate(self._writer, given | {"t": as_cell(day)}, in_bulk=True)
        return [[read(operand, cells) for operand in operands] for operands in self._operands]

    def log_weights(self, arguments: Arguments, row: int, shape: tuple[int, int]) -> np.ndarray:
        """Return the log of each particle's chance of the row, with NaN where an argument is unfit."""
        log_weights = np.zeros(shape)
        for _, log_chances in self._log_chances(arguments, row):
            log_weights += algebra.total(log_chances)
        return log_weights

    def _log_chances(self, arguments: Arguments, row: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each column with values in this row, the cells that have one, and their log-chances."""
        found = []
        for (column, places), given in zip(self._columns, arguments, strict=True):
            seen = self._values[row, places]
            present = np.flatnonzero(~np.isnan(seen))
            if not len(present):
                continue
            distribution = DISTRIBUTIONS[column.distribution]
            if len(present) < len(seen):
                given = [argument[present] if len(argument) > 1 else argument for argument in given]
            with np.errstate(all="ignore"):
                fit = [limits.applied_to(one) for limits, one in zip(distribution.ranges, given, strict=True)]
                log_chances = distribution.log_density(as_cell(seen[present]), *fit)
                for checked, one in zip(fit, given, strict=True):
                    if checked is not one:  # a density may pass over an unfit argument, as where the count is 0
                        log_chances = np.where(np.isnan(checked), math.nan, log_chances)
                if self.data.floor:
                    log_chances = bulk.log(bulk.exp(log_chances) + self.data.floor)
            found.append((places.start + present, log_chances))
        return found

    def find_miss(self, arguments: Arguments, row: int) -> Miss:
        """For the arguments of one filter whose particles all have no chance of this row."""
        fitting: dict[int, int] = {}
        for cells, log_chances in self._log_chances(arguments, row):
            counts = np.count_nonzero(log_chances > -math.inf, axis=(1, 2))
            fitting.update(zip(cells.tolist(), counts.tolist(), strict=True))
        cell = min(fitting, key=fitting.__getitem__)
        for (column, places), given in zip(self._columns, arguments, strict=True):
            if cell < places.stop:
                centres = DISTRIBUTIONS[column.distribution].centre(*given)
                of_cell = centres[cell - places.start if len(centres) > 1 else 0]
                return Miss(row, cell, float(of_cell.min()), float(of_cell.max()))
        raise AssertionError("every cell belongs to a column")

    def describe_unfit(self, arguments: Arguments, day: int) -> str:
        """Say which argument is unfit. Returns nothing if none is."""
        for (column, _), given in zip(self._columns, arguments, strict=True):
            ranges = DISTRIBUTIONS[column.distribution].ranges
            for name, limits, numbers in zip(ARGUMENTS[column.distribution], ranges, given, strict=True):
                unfit = numbers[np.isnan(limits.applied_to(numbers))]
                if len(unfit):
                    return (
                        f"[data.observe] {column.name}: on day {day} its {name} comes to {show(float(unfit[0]))}, and "
                        f"must be {limits.demand}."
                    )
        return ""

    def describe_error(self, arguments: Arguments, day: int) -> str:
        """For arguments that have given a weight of NaN."""
        without_spread = (
            f"[data.observe]: on day {day} an sd is 0 and the observation equals its mean, so it has no density. "
            "Keep the sd above 0, as in max(…, 0.01)."
        )
        return self.describe_unfit(arguments, day) or without_spread


class Notebook:
    """The arguments of one particle of each filter, noted row by row, from which observations are then simulated."""

    def __init__(self, data: Data, filters: int, rows: int) -> None:
        self._data = data
        self._arguments = [
            np.full((len(ARGUMENTS[column.distribution]), filters, rows, len(column.cells)), math.nan)
            for column in data.columns
        ]

    def note(self, row: int, arguments: Arguments, filters: np.ndarray | slice = slice(None)) -> None:
        for of_column, given in zip(self._arguments, arguments, strict=True):
            for noted, numbers in zip(of_column, given, strict=True):
                noted[filters, row] = numbers[:, :, 0].T

    def draw(self, streams: np.ndarray) -> np.ndarray:
        """Return [filter, row, cell], with NaN where nothing is noted or an argument is unfit."""
        drawn = []
        for column, noted in zip(self._data.columns, self._arguments, strict=True):
            distribution = DISTRIBUTIONS[column.distribution]
            if not noted.size:
                drawn.append(noted[0])
                continue
            fit = np.array([limits.applied_to(one) for limits, one in zip(distribution.ranges, noted, strict=True)])
            is_unfit = np.isnan(fit).any(axis=0)
            harmless = np.where(is_unfit, 1.0, fit).reshape(len(fit), len(streams), -1)
            drawn.append(np.where(is_unfit, math.nan, distribution.draw(streams, *harmless).reshape(is_unfit.shape)))
        return np.concatenate(drawn, axis=2)


def of_filters(arguments: Arguments, chosen: list[int] | np.ndarray) -> Arguments:
    return [[one[:, chosen] if one.shape[1] > 1 else one for one in given] for given in arguments]


def of_particles(arguments: Arguments, particles: np.ndarray) -> Arguments:
    """Keep one particle of each filter."""
    filters = np.arange(len(particles))

    def picked(numbers: np.ndarray) -> np.ndarray:
        if numbers.shape[2] == 1:
            return numbers
        return numbers[:, filters if numbers.shape[1] > 1 else 0, particles, None]

    return [[picked(one) for one in given] for given in arguments]
