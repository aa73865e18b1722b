"""`hpcepi.load` and `Results`."""

from __future__ import annotations

import html
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from hpcepi.errors import counted
from hpcepi.store import frames
from hpcepi.store.archive import Archive, Where, open_archive

if TYPE_CHECKING:
    import xarray as xr


def load(path: str | os.PathLike[str]) -> Results:
    """Open a results folder, or a results.h5 by itself."""
    return Results(open_archive(path))


class Results:
    """The results of a study, from `run` or `load`. Each method reads only what it is asked for.

    `where` picks by `point`, `case`, a parameter's value or an outcome's, as in `{"quarantine": 0.2, "major": 1}`.
    `day` puts the series on that recorded day in the outcomes' place.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    def __repr__(self) -> str:
        archive = self._archive
        size = f"{counted(len(archive.targets), 'point')}, {counted(archive.runs, 'replicate')}"
        return f"<Results of {archive.study.name}: {size}{', partial' * bool(archive.missing)}>"

    def _repr_html_(self) -> str:
        shown = [
            self.table({"point": point}).set_index("outcome")["mean"]
            for point in range(min(len(self._archive.targets), 10))
        ]
        means = self.points[: len(shown)].join(pd.DataFrame(shown).reset_index(drop=True))
        heading = f"<p><b>{html.escape(repr(self)[1:-1])}</b>. The means at the first points:</p>"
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
    def points(self) -> pd.DataFrame:
        """One row a point: its number, its case and the varied parameters."""
        return frames.points(self._archive)

    def table(self, where: Where = None, day: int | None = None) -> pd.DataFrame:
        """Statistics by point and outcome."""
        return frames.table(self._archive, where, day)

    def raw(self, where: Where = None, day: int | None = None) -> pd.DataFrame:
        """One row a replicate."""
        return pd.concat(frames.raw_parts(self._archive, where, day), ignore_index=True)

    def histogram(self, outcome: str, where: Where = None) -> pd.DataFrame:
        """Counts by point, on bins that all points share. A bin holds its left edge, and the last its right too."""
        return frames.histogram(self._archive, outcome, where)

    def survival(self, outcome: str, where: Where = None) -> pd.DataFrame:
        """By point, the share of runs in which a time such as `duration` exceeds each value, or never comes."""
        return frames.survival(self._archive, outcome, where)

    def trajectories(self, where: Where = None) -> pd.DataFrame:
        """One row for each day of each kept trajectory. Runs that end early go on to their point's last day."""
        return frames.trajectories(self._archive, where)

    def extra(self, name: str, where: Where = None) -> pd.DataFrame:
        """A table that the model made for each point, such as a control policy."""
        return frames.extra(self._archive, name, where)

    def difference(self, point: int | Where, baseline: int | Where, day: int | None = None) -> pd.DataFrame:
        """`point` less `baseline`, replicate by replicate, with the 95% interval of the mean.

        `variance_saved` is the share that pairing saves. It is about 0 without common random numbers.
        """
        first, second = (side if hasattr(side, "items") else {"point": side} for side in (point, baseline))
        return frames.difference(self._archive, first, second, day)  # type: ignore[arg-type]

    def dataset(self, outcomes: Sequence[str] | None = None, where: Where = None, day: int | None = None) -> xr.Dataset:
        """Every replicate. The cases and swept parameters are dimensions if they form a grid; else `point` is."""
        from hpcepi.store.grid import dataset

        return dataset(self._archive, [outcomes] if isinstance(outcomes, str) else outcomes, where, day)
