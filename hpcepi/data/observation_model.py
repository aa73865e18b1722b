"""The observation model: the density of a row of data given the particles' states, and simulated observations."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from hpcepi.data.distributions import read_distribution
from hpcepi.data.spec import Column, Data, Miss
from hpcepi.inputs.values import show
from hpcepi.models.process import Process
from hpcepi.models.toml.lower.evaluation import as_cell
from hpcepi.rng import bulk

Arguments = list[list[np.ndarray]]  # for each column, those of its distribution, as [cell, filter, particle]


class ObservationModel:
    def __init__(self, data: Data) -> None:
        self.data = data
        self._values = data.as_array()
        self._columns = list(data.places_of_columns())
        self._orders = {column.name: read_distribution(column.text)[1] for column in data.columns}

    def arguments(self, process: Process) -> Arguments:
        """Read them for the period that the process has just been through."""
        readings = process.read()
        return [[readings[column][place] for place in order] for column, order in self._orders.items()]

    def log_density(self, arguments: Arguments, row: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each column with values in this row, yield the cells that have one, and their log-densities.

        Those are [cell, filter, particle], with NaN where an argument is unfit.
        """
        for (column, places), given in zip(self._columns, arguments, strict=True):
            seen = self._values[row, places]
            present = np.flatnonzero(~np.isnan(seen))
            if not len(present):
                continue
            if len(present) < len(seen):
                given = [argument[present] if len(argument) > 1 else argument for argument in given]
            with np.errstate(all="ignore"):
                fit = _within_domains(column, given)
                log_densities = column.family.log_density(as_cell(seen[present]), *fit)
                for checked, one in zip(fit, given, strict=True):
                    if checked is not one:  # a density may pass over an unfit argument, as where the count is 0
                        log_densities = np.where(np.isnan(checked), math.nan, log_densities)
                if self.data.floor:
                    log_densities = bulk.log(bulk.exp(log_densities) + self.data.floor)
            yield places.start + present, log_densities

    def simulate(self, noted: "NotedArguments", streams: np.ndarray) -> np.ndarray:
        """Draw observations as [filter, row, cell], with NaN where nothing is noted or an argument is unfit."""
        drawn = []
        for column, given in zip(self.data.columns, noted.by_column, strict=True):
            if not given.size:
                drawn.append(given[0])
                continue
            fit = np.array(_within_domains(column, given))
            is_unfit = np.isnan(fit).any(axis=0)
            harmless = np.where(is_unfit, 1.0, fit).reshape(len(fit), len(streams), -1)
            drawn.append(np.where(is_unfit, math.nan, column.family.draw(streams, *harmless).reshape(is_unfit.shape)))
        return np.concatenate(drawn, axis=2)

    def find_most_to_come(self) -> np.ndarray:
        """For each row, the most that the later ones can add to a log-likelihood. A density has no such limit."""
        if not all(column.family.is_of_counts for column in self.data.columns):
            return np.full(len(self._values), math.inf)
        counts = np.count_nonzero(~np.isnan(self._values), axis=1)
        return (counts.sum() - np.cumsum(counts)) * self.data.floor

    def find_miss(self, arguments: Arguments, row: int) -> Miss:
        """For the arguments of one filter whose particles all have no chance of this row."""
        fitting: dict[int, int] = {}
        for cells, log_densities in self.log_density(arguments, row):
            counts = np.count_nonzero(log_densities > -math.inf, axis=(1, 2))
            fitting.update(zip(cells.tolist(), counts.tolist(), strict=True))
        cell = min(fitting, key=fitting.__getitem__)
        place = self.data.columns.index(self.data.column_of(cell))
        column, cells_of_column = self._columns[place]
        centres = column.family.centre(*arguments[place])
        of_cell = centres[cell - cells_of_column.start if len(centres) > 1 else 0]
        return Miss(row, cell, float(of_cell.min()), float(of_cell.max()))

    def describe_unfit(self, arguments: Arguments, day: int) -> str:
        """Say which argument is unfit. Returns nothing if none is."""
        for column, given in zip(self.data.columns, arguments, strict=True):
            for (name, domain), numbers in zip(column.family.arguments.items(), given, strict=True):
                unfit = numbers[np.isnan(domain.applied_to(numbers))]
                if len(unfit):
                    return (
                        f"[data.observe] {column.name}: on day {day} its {name} comes to {show(float(unfit[0]))}, and "
                        f"must be {domain.demand}."
                    )
        return ""

    def describe_error(self, arguments: Arguments, day: int) -> str:
        """For arguments that have given a log-density of NaN."""
        without_spread = (
            f"[data.observe]: on day {day} an sd is 0 and the observation equals its mean, so it has no density. "
            "Keep the sd above 0, as in max(…, 0.01)."
        )
        return self.describe_unfit(arguments, day) or without_spread


class NotedArguments:
    """The arguments of one particle of each filter, noted row by row, from which observations are then simulated."""

    def __init__(self, data: Data, filters: int, rows: int) -> None:
        shapes = [(len(column.family.arguments), filters, rows, len(column.cells)) for column in data.columns]
        self.by_column = [np.full(shape, math.nan) for shape in shapes]

    def note(self, row: int, arguments: Arguments, filters: np.ndarray | slice = slice(None)) -> None:
        for of_column, given in zip(self.by_column, arguments, strict=True):
            for noted, numbers in zip(of_column, given, strict=True):
                noted[filters, row] = numbers[:, :, 0].T


def _within_domains(column: Column, given: Iterable[np.ndarray]) -> list[np.ndarray]:
    return [domain.applied_to(one) for domain, one in zip(column.family.arguments.values(), given, strict=True)]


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
