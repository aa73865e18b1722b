"""`hpcepi.load` and `Results`. Nothing heavy loads until it is used, since every MPI rank gets a Results."""

from __future__ import annotations

import html
import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcepi.errors import RunError, counted
from hpcepi.notices import warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from hpcepi.results.archive import Archive, Where


def load(path: str | os.PathLike[str]) -> Results:
    """Open a results folder, or a results.h5 by itself. Its warnings go to standard error."""
    from hpcepi.results.run_warnings import describe_partial

    results = Results(path)
    warn(results.warnings)
    if results._archive.missing:  # programs may rely on catching this one
        warnings.warn(describe_partial(results._archive), stacklevel=2)
    return results


class Results:
    """The results of a study, from `run` or `load`. Each method reads only what it is asked for.

    `where` picks by `point`, `case`, a parameter's value or an outcome's, as in `{"quarantine": 0.2, "major": 1}`.
    `day` puts the series on that recorded day in the outcomes' place.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._source = Path(path).expanduser().absolute()
        self._folder_number = self._number_of_folder()

    def _number_of_folder(self) -> int | None:
        return self._source.stat().st_ino if self._source.is_dir() else None

    @cached_property
    def _archive(self) -> Archive:
        from hpcepi.results.archive import open_archive

        if self._folder_number not in (None, self._number_of_folder()):
            raise RunError(f"{self._source} has been moved aside since this run. Load it from where it is now.")
        return open_archive(self._source)

    @property
    def _frames(self) -> Any:
        from hpcepi.results import frames

        return frames

    def __repr__(self) -> str:
        archive = self._archive
        size = f"{counted(len(archive.targets), 'point')}, {counted(archive.runs, 'replicate')}"
        return f"<Results of {archive.study.name}: {size}{', partial' * bool(archive.missing)}>"

    def _repr_html_(self) -> str:
        means = self._frames.first_means(self._archive, 10)
        heading = f"<p><b>{html.escape(repr(self)[1:-1])}</b>. The means at the first points:</p>"
        heading = "".join(f"<p>warning: {html.escape(warning)}</p>" for warning in self.warnings) + heading
        return heading + means.to_html(index=False, float_format="{:,.5g}".format, na_rep="")

    @property
    def path(self) -> Path:
        """Of results.h5."""
        return self._archive.path

    @property
    def outcomes(self) -> list[str]:
        """Their names, derived values last."""
        return list(self._archive.outcomes)

    @property
    def series(self) -> list[str]:
        return list(self._archive.series)

    @property
    def warnings(self) -> list[str]:
        """Why numbers here may mislead, each with its fix. A sound study has none."""
        from hpcepi.results.run_warnings import all_warnings

        return all_warnings(self._archive)

    @property
    def points(self) -> pd.DataFrame:
        """One row a point: its number, its case and the varied parameters."""
        return self._frames.points(self._archive)

    def table(self, where: Where = None, day: int | None = None) -> pd.DataFrame:
        """Statistics by point and outcome."""
        return self._frames.table(self._archive, where, day)

    def raw(self, where: Where = None, day: int | None = None) -> pd.DataFrame:
        """One row a replicate."""
        return self._frames.raw(self._archive, where, day)

    def histogram(self, outcome: str, where: Where = None) -> pd.DataFrame:
        """Counts by point, on bins that all points share. A bin holds its left edge, and the last its right too."""
        return self._frames.histogram(self._archive, outcome, where)

    def survival(self, outcome: str, where: Where = None) -> pd.DataFrame:
        """By point, the share of runs in which a time such as `duration` exceeds each value, or never comes."""
        return self._frames.survival(self._archive, outcome, where)

    def trajectories(self, where: Where = None) -> pd.DataFrame:
        """One row for each day of each kept trajectory. Runs that end early go on to their point's last day."""
        return self._frames.trajectories(self._archive, where)

    def extra(self, name: str, where: Where = None) -> pd.DataFrame:
        """A table that the model made for each point, such as a control policy."""
        return self._frames.extra(self._archive, name, where)

    def difference(self, point: int | Where, baseline: int | Where, day: int | None = None) -> pd.DataFrame:
        """`point` less `baseline`, replicate by replicate, with the 95% interval of the mean.

        `variance_saved` is the share that pairing saves. It is about 0 without common random numbers.
        """
        first, second = (side if hasattr(side, "items") else {"point": side} for side in (point, baseline))
        return self._frames.difference(self._archive, first, second, day)

    def dataset(self, outcomes: Sequence[str] | None = None, where: Where = None, day: int | None = None) -> xr.Dataset:
        """Every replicate. The cases and swept parameters are dimensions if they form a grid; else `point` is."""
        from hpcepi.results.grid import dataset

        return dataset(self._archive, [outcomes] if isinstance(outcomes, str) else outcomes, where, day)
