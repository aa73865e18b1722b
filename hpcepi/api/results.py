"""`hpcepi.load` and `Results`, which can do in Python what the commands that read results can.

Every MPI rank gets a Results, so this module must stay quick to import. That is why each method imports what it
needs, and NumPy and pandas load only when they are used.
"""

from __future__ import annotations

import html
import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcepi.errors import InputError, RunError, counted, located
from hpcepi.helpers.display import warn

if TYPE_CHECKING:
    from datetime import date

    import pandas as pd
    import xarray as xr

    from hpcepi.report.figures import Figure
    from hpcepi.results.archive import Archive
    from hpcepi.results.selection import Where

    Levels = Sequence[float] | str | None
    PathLike = str | os.PathLike[str]
    Day = int | date | str | None
    Point = int | str | Where  # its number, the name of a case that has one point, or conditions that pick one

_POINTS_IN_PREVIEW = 10  # that a notebook shows of a Results


def load(path: str | os.PathLike[str]) -> Results:
    """Open a results folder, or a results.h5 by itself. Its warnings go to standard error.

    Raises InputError if the path is neither, and RunError if the folder's results are not gathered or are out of date.
    """
    from hpcepi.results.run_warnings import describe_partial

    results = Results(path)
    warn(results.warnings)
    if results._archive.missing:  # programs may rely on catching this one
        warnings.warn(describe_partial(results._archive), stacklevel=2)
    return results


class Results:
    """The results of a study, from `run` or `load`. Each method reads only what it is asked for.

    `where` picks by `point`, `case`, a parameter's value or an outcome's, as in `{"quarantine": 0.2, "major": 1}`.
    A stratum's label, as in `{"age": "75+"}`, picks the cells that have it.
    `day` puts the series on that recorded day or date in the outcomes' place.
    `quantiles` replaces the usual ones by those of a list of levels, or of "hub".
    A method raises InputError if one of its arguments does not fit the study.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._source = Path(path).expanduser().absolute()
        # The file is opened later, and by then --overwrite may have put another folder at this path.
        self._first_inode = _inode_of_folder(self._source)

    @cached_property
    def _archive(self) -> Archive:
        from hpcepi.results.archive import open_archive

        if self._first_inode is not None and self._first_inode != _inode_of_folder(self._source):
            raise RunError(f"{self._source} has been moved aside since this run. Load it from where it is now.")
        return open_archive(self._source)

    def _read(self, day: Day) -> int | None:
        from hpcepi.study.record import read_day

        return None if day is None else read_day(day, self._archive.study.layout.start)

    def _find(self, point: Point) -> int:
        from hpcepi.results.selection import find_point

        return find_point(self._archive.study, point)

    def _describe(self) -> str:
        archive = self._archive
        points = counted(len(archive.targets), "point")
        replicates = counted(archive.runs, "replicate")
        description = f"Results of {archive.study.name}: {points}, {replicates}"
        if archive.missing:
            description += ", partial"
        return description

    def __repr__(self) -> str:
        return f"<{self._describe()}>"

    def _repr_html_(self) -> str:
        """Return what a notebook shows: the warnings, the size and the first means."""
        from hpcepi.results import frames

        means = frames.first_means(self._archive, _POINTS_IN_PREVIEW)
        parts = [f"<p>warning: {html.escape(warning)}</p>" for warning in self.warnings]
        parts.append(f"<p><b>{html.escape(self._describe())}</b>. The means at the first points:</p>")
        parts.append(means.to_html(index=False, float_format="{:,.5g}".format, na_rep=""))
        return "".join(parts)

    @property
    def path(self) -> Path:
        """The path of results.h5."""
        return self._archive.path

    @property
    def outcomes(self) -> list[str]:
        """The names of the outcomes, with the derived values last."""
        return list(self._archive.outcomes)

    @property
    def series(self) -> list[str]:
        """The names of the series, which have a value on each day of a run."""
        return list(self._archive.series)

    @property
    def warnings(self) -> list[str]:
        """The reasons why numbers here may mislead, each with its fix. A sound study has none."""
        from hpcepi.results.run_warnings import all_warnings

        return all_warnings(self._archive)

    @property
    def points(self) -> pd.DataFrame:
        """A table with one row for each point: its number, its case and the varied parameters."""
        from hpcepi.results import frames

        return frames.points(self._archive)

    def table(
        self, where: Where = None, day: Day = None, *, series: str | None = None, quantiles: Levels = None
    ) -> pd.DataFrame:
        """Return the statistics, with one row for each point and outcome.

        With `series` they are of that series in the kept trajectories, on each day or else on `day`.
        """
        from hpcepi.results import frames

        own_day = self._read(day)
        if series is None:
            return frames.table(self._archive, where, own_day, _read_levels(quantiles))
        days = [] if own_day is None else [own_day]
        return frames.series_table(self._archive, series, where, days, _read_levels(quantiles))

    def raw(self, where: Where = None, day: Day = None) -> pd.DataFrame:
        """Return one row for each replicate."""
        from hpcepi.results import frames

        return frames.raw(self._archive, where, self._read(day))

    def histogram(self, outcome: str, where: Where = None) -> pd.DataFrame:
        """Return counts by point, on bins that all points share.

        A bin holds its left edge, and the last bin holds its right edge too.
        """
        from hpcepi.results import frames

        return frames.histogram(self._archive, outcome, where)

    def survival(self, outcome: str, where: Where = None) -> pd.DataFrame:
        """Return, by point, the share of runs in which a time such as `duration` exceeds each value or never comes."""
        from hpcepi.results import frames

        return frames.survival(self._archive, outcome, where)

    def trajectories(self, where: Where = None) -> pd.DataFrame:
        """Return one row for each day of each kept trajectory. Runs that end early go on to their point's last day."""
        from hpcepi.results import frames

        return frames.trajectories(self._archive, where)

    def extra(self, name: str, where: Where = None) -> pd.DataFrame:
        """Return a table that the model made for each point, such as a control policy."""
        from hpcepi.results import frames

        return frames.extra(self._archive, name, where)

    def difference(self, point: Point, baseline: Point, day: Day = None) -> pd.DataFrame:
        """Return `point` less `baseline`, replicate by replicate, with the 95% interval of the mean.

        Each of the two is a point's number, the name of a case that has one point, or conditions that pick one.
        `variance_saved` is the share that pairing saves. It is about 0 without common random numbers.
        """
        from hpcepi.results.difference import paired_difference

        return paired_difference(self._archive, _as_where(point), _as_where(baseline), self._read(day))

    def fit(self, where: Where = None) -> pd.DataFrame:
        """Return one row for each point and fitted parameter, and one for the point's evidence or likelihood."""
        from hpcepi.results.inference import fit_table

        return fit_table(self._archive, where)

    def fit_runs(self, where: Where = None) -> pd.DataFrame:
        """Return one row for each run of a fit on a budget, with its wave, its values and its outcomes."""
        from hpcepi.results.inference import runs_table

        return runs_table(self._archive, where)

    def best(self, where: Where = None, day: Day = None, *, quantiles: Levels = None) -> pd.DataFrame:
        """Return the statistics at the answer of a search, from the runs of its last check alone."""
        from hpcepi.results.searches.tables import best

        return best(self._archive, where, self._read(day), _read_levels(quantiles))

    def limits(self, where: Where = None) -> pd.DataFrame:
        """Return each limit at the answer of a search, with its 95% interval and its verdict."""
        from hpcepi.results.searches.tables import limits

        return limits(self._archive, where)

    def posterior(self, where: Where = None) -> xr.Dataset:
        """Return the draws of one point's posterior by `chain` and `draw`, as ArviZ takes them.

        A chain is a resampled population. So take ess and rhat from `fit`: those of ArviZ assume Markov chains.
        """
        from hpcepi.results.inference import posterior

        return posterior(self._archive, where)

    def forecast(self, where: Where = None, *, raw: bool = False, quantiles: Levels = None) -> pd.DataFrame:
        """Return the statistics of the simulated observations, at each row of the data and each later period.

        With `raw` it returns the draws themselves. `where` may also name a `column` and a `horizon`.
        """
        import pandas as pd

        from hpcepi.results.forecasts import tables
        from hpcepi.results.inference_warnings import warn_of_narrow_bands

        if raw and quantiles is not None:
            raise InputError("raw does not go with quantiles. Give one of them.")
        warn(warn_of_narrow_bands(self._archive.study))
        if raw:
            return pd.concat(tables.raw_forecast_parts(self._archive, where), ignore_index=True)
        return tables.forecast(self._archive, where, _read_levels(quantiles))

    def score(
        self,
        by: str | Sequence[str] = (),
        *,
        log: bool = False,
        against: PathLike | list[PathLike] | tuple[PathLike, ...] = (),
        baseline: PathLike | None = None,
        truth: PathLike | None = None,
    ) -> pd.DataFrame:
        """Return the scores of a study with [forecast], with a row for it or each of its cases, and for the baseline.

        `against` and `baseline` are folders of other models' hub files, and `truth` is a file like the data's.
        """
        from hpcepi.results.forecasts.scoring import hold_contest
        from hpcepi.results.forecasts.target import Target

        others = against if isinstance(against, list | tuple) else [against]
        for given in (one for one in (*others, baseline, truth) if not isinstance(one, str | os.PathLike | None)):
            raise InputError(
                f"score takes paths, and no {type(given).__name__}. Write other results with `export`, or a table "
                "with `to_csv`, and give that path."
            )
        contest = hold_contest(Target(self._archive), truth, others, baseline)
        warn(contest.warnings)
        return contest.table([by] if isinstance(by, str) else by or (), log=log)

    def export(self, folder: PathLike, as_of: Day = None, case: str | None = None) -> list[Path]:
        """Write a forecast hub's file for each round, or for that of `as_of`. Returns their paths."""
        from hpcepi.results.forecasts.hub_files import export
        from hpcepi.results.forecasts.target import Target

        dates = [] if as_of is None else [as_of]
        paths, _, warnings = export(Target(self._archive), Path(folder).expanduser(), dates, case)
        warn(warnings)
        return paths

    def dataset(self, outcomes: Sequence[str] | None = None, where: Where = None, day: Day = None) -> xr.Dataset:
        """Return every replicate in an xarray dataset.

        The cases and swept parameters are its dimensions if they form a grid. Otherwise `point` is. An outcome over
        strata has those too.
        """
        from hpcepi.results import grid

        return grid.dataset(self._archive, outcomes, where, self._read(day))

    def trajectory_dataset(self, series: Sequence[str] | None = None, where: Where = None) -> xr.Dataset:
        """Return the kept trajectories in an xarray dataset. It has the dimensions of `dataset`, and then `day`."""
        from hpcepi.results import grid

        return grid.trajectory_dataset(self._archive, series, where)

    def sensitivity(self, outcome: str, day: Day = None) -> pd.DataFrame:
        """Return how much each varied parameter matters for an outcome's mean, with 95% intervals.

        A Saltelli sample gives Sobol indices, and any other design gives partial rank correlations.
        """
        from hpcepi.results.sensitivity import sensitivity

        found = sensitivity(self._archive, outcome, self._read(day))
        warn(found.warnings)
        return found.table

    def compare(self, reference: str | os.PathLike[str] | pd.DataFrame | None = None) -> pd.DataFrame:
        """Return a verdict on each reference value, from a CSV file, a table like one, or else the study's own."""
        from hpcepi.results.comparison import compare, read_reference

        found = compare(self._archive, read_reference(self._archive, reference))
        warn(found.warnings)
        return found.rows

    def report(self, point: Point = None, against: Point = None) -> Path:
        """Write report.html and its figures beside the results, and return the path of the page.

        It opens on the details of `point`, with those of `against` laid over them.
        """
        from hpcepi.report.page.write import write_report

        first, other = (None if one is None else self._find(one) for one in (point, against))
        return write_report(self._archive, first, other)

    def plot(self, name: str | None = None, *points: Point) -> Figure:
        """Return a figure, which a notebook shows by itself and whose `save` writes a file.

        An outcome's name gives its mean across the design or, with `points`, its distribution at each of those. A
        series gives their courses over time; write it as "I(t)" if an outcome has its name too. The report's other
        figures go by names such as "forecast", "posterior" and "sensitivity-OUTCOME".
        """
        from hpcepi.report.figures import Figure
        from hpcepi.report.plots import plot

        return Figure(plot(self._archive, name, [self._find(point) for point in points]))


def _read_levels(quantiles: Levels) -> tuple[float, ...]:
    from hpcepi.summaries.statistics import read_levels

    with located("quantiles"):
        return read_levels(quantiles)


def _inode_of_folder(path: Path) -> int | None:
    return path.stat().st_ino if path.is_dir() else None


def _as_where(point: Any) -> Where:
    """Turn a point's number or case into the condition that picks it, and leave conditions as they are."""
    return point if hasattr(point, "items") else {"point": point}
