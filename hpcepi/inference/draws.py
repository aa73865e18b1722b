"""`draws`: parameter values for each replicate, from a fit or from a CSV file."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hpcepi.data.spec import Data
from hpcepi.design.factors import Baseline
from hpcepi.design.parameters import Indexed, Values
from hpcepi.design.points import Points
from hpcepi.errors import InputError, counted, listing, located
from hpcepi.inference.priors.prior import Prior
from hpcepi.inference.priors.reading import PriorReader
from hpcepi.inputs import values
from hpcepi.inputs.columns import read_columns
from hpcepi.inputs.csv_rows import cells_near_top, find_header, first_row
from hpcepi.inputs.dates import name_day
from hpcepi.inputs.formats import read_table
from hpcepi.inputs.matrix import read_number
from hpcepi.inputs.toml import Section
from hpcepi.models.kinds import ModelKind, ModelSource
from hpcepi.models.names import RESERVED

_MOST_VALUES = 5_000_000
_VALUES_FROM_PRIORS = 256
_SIGNS_OF_A_LACKING_NAME = ("there is no such name", "is fitted there")
_BOOKKEEPING = ("", ".chain", ".iteration", ".draw", "chain", "draw", "iteration")


class Draws(Struct, frozen=True):
    """It is part of a study's manifest."""

    source: str
    names: list[str]
    values: list[list[float]]  # [draw, name]
    unused: list[str]  # the other columns
    past: dict[str, float] = {}  # with [data], the value up to the last row of each parameter that the design varies
    fitted_log_likelihood: float | None = None  # the mean of the fit's replicates, if it had the same data

    def essence(self) -> list[object]:
        return [self.names, self.values, sorted(self.past.items())]


class FitDraws(NamedTuple):
    columns: dict[str, list[float]]
    warnings: list[str]
    fixed: dict[str, object]  # the values of the other parameters
    data: Data  # which has no sources if it was fitted to targets alone
    log_likelihood: float  # the mean of its replicates that lived
    model: ModelSource
    indexed: Mapping[str, Indexed]
    is_one_estimate: bool
    is_emulated: bool = False


FitReader = Callable[[Path, object], FitDraws]  # of a folder, and a point's number, case or values, or None


class DrawsSource(NamedTuple):
    """What `draws` names. It is a fit, or else the text of a CSV file."""

    name: str
    fit: FitDraws | None = None
    text: str = ""

    def names(self) -> set[str]:
        """Those that may be parameters."""
        return set(self.fit.columns) if self.fit else cells_near_top(self.text)


def read_place(given: object, key: str, folder: Path) -> tuple[str, Path, object]:
    """Read the name of some results or of a file. Returns it, its path, and the point that is named or None."""
    point = None
    if isinstance(given, Mapping):
        table = Section(given, key, ("file", "point"))
        name = table.get("file", values.text)
        point = table.get("point", lambda given: given, None)
    else:
        with located(key):
            name = values.text(given)
    path = folder / name
    if not path.exists() and Path(name).is_dir():  # results go below the working folder, wherever their study lies
        path = Path(name)
    return name, path, point


def open_draws(top: Section, folder: Path, read_fit: FitReader | None) -> DrawsSource | None:
    if "draws" not in top:
        return None
    name, path, point = read_place(top["draws"], "draws", folder)
    with located(f"draws: {name}"):
        if read_fit and (path.is_dir() or path.suffix == ".h5"):
            return DrawsSource(name, fit=read_fit(path, point))
        if not path.exists() and not path.suffix:
            raise InputError("there is no such results folder. Run the fit first.")
        if path.suffix == ".toml":
            raise InputError(f'name the results of that study, as in draws = "results/{path.stem}".')
        if point is not None:
            raise InputError("only a fit has points. Remove `point`.")
        return DrawsSource(name, text=_without_comments(read_table(path)))


@contextmanager
def naming_columns_of(source: DrawsSource | None) -> Iterator[None]:
    """A name that a model lacks may be a misspelt column of the draws, so such an error also says which there are."""
    try:
        yield
    except InputError as error:
        if source is None or not any(sign in str(error) for sign in _SIGNS_OF_A_LACKING_NAME):
            raise
        columns = listing(source.fit.columns if source.fit else first_row(source.text), most=20) or "none"
        raise InputError(f"{error} The columns of {source.name} are {columns}, and must be spelled exactly.") from None


def _without_comments(text: str) -> str:
    """Stan writes many, with commas in them. The lines keep their numbers. A spreadsheet's #DIV/0! is no comment."""
    return "\n".join("" if line.split()[:1] == ["#"] else line for line in text.split("\n"))


def read_draws(source: DrawsSource | None, baseline: Baseline) -> Draws | None:
    """Read the columns that are parameters, and note them in the baseline. --set takes the place of one."""
    if source is None:
        return None
    parameters = baseline.model.parameters
    with located(f"draws: {source.name}"):
        columns, headings = (
            (source.fit.columns, list(source.fit.columns)) if source.fit else _read_csv(source, baseline)
        )
        names = sorted(name for name in columns if name in parameters and name not in baseline.pinned)
        if not names:
            raise InputError(f"none of its columns is a parameter that is free to vary. It has {listing(headings)}.")
        if len(names) * len(columns[names[0]]) > _MOST_VALUES:
            raise InputError(f"it has more than {_MOST_VALUES:,} values. Keep fewer draws.")
        for name in names:
            with located(name):
                if not isinstance(parameters[name].default, float | None):
                    raise InputError("only a parameter that takes any real number can be drawn. Remove the column.")
                for extreme in (min(columns[name]), max(columns[name])):
                    parameters[name].convert(extreme)
    for name in names:
        baseline.draw(name, columns[name][0], "`draws` gives it values")
    rows = [list(row) for row in zip(*(columns[name] for name in names), strict=True)]
    return Draws(source.name, names, rows, unused=[heading for heading in headings if heading not in names])


def _read_csv(source: DrawsSource, baseline: Baseline) -> tuple[dict[str, list[float]], list[str]]:
    """Return the columns of parameters, and all headings. Names must agree exactly: R0 and r0 may both be there."""
    known = list(baseline.model.parameters)
    headings = [heading for heading in find_header(source.text, known).headings if heading not in _BOOKKEEPING]
    # A function's argument of a reserved name, such as n, is the parameter n_.
    headings = [f"{one}_" if one in RESERVED and f"{one}_" in known else one for one in headings]
    names = [heading for heading in dict.fromkeys(headings) if heading in known]
    written = [name.removesuffix("_") if name.removesuffix("_") in RESERVED else name for name in names]
    rows = read_columns(source.text, written, written, where={}) if names else {}
    columns = {}
    for name, heading in zip(names, written, strict=True):
        columns[name] = [read_number(cells[heading], line, heading) for line, cells in rows.items()]
    return columns, headings


def refuse_later_data(fit: FitDraws, as_of: int, start: date | None) -> None:
    """A back-test that has seen the future would flatter its model."""
    seen = fit.data.count_days_seen(start)
    if seen > as_of:
        raise InputError(
            f"that fit has seen the data of {name_day(seen, start)}, which were not known on {name_day(as_of, start)}. "
            "Name a fit that is as of that day or an earlier one, or fit in this study itself."
        )


def read_later(draws: Draws, baseline: Baseline, reader: PriorReader) -> dict[str, Prior]:
    """Return the priors of the values over time that follow those of the draws, and note them in the baseline."""
    later: dict[str, Prior] = {}
    for name, indexed in reader.indexed.items():
        priors = reader.read_elements(name) if indexed.every else {}
        for element, following in pairwise(indexed.elements(name) if indexed.every else []):
            is_lacking = element.name not in baseline.drawn and element.name not in baseline.pinned
            if is_lacking and (not element.day or (following.day and following.name in baseline.drawn)):
                raise InputError(f"draws: {draws.source} has no column {element.name}. Add it.")
        later |= {element: prior for element, prior in priors.items() if element not in baseline.drawn}
    return reader.settle(later, "each replicate draws it anew")


def with_past(draws: Draws, kind: ModelKind, points: Points, baseline: Baseline) -> Draws:
    """With [data], the design acts only after the last row. Refuse one that cannot."""
    names = [name for name in points.varied if name not in points.choosing]  # those act from day 0
    for name in names:
        problem = kind.describe_fixed_in_mid_run(name)
        if not problem and baseline.values[name] is None:
            problem = "it has no value for the time before. Give it a number under [parameters]"
        if problem:
            raise InputError(
                f"the design varies {name}, which with `draws` and [data] acts after the last row. But {problem}."
            )
    return replace(draws, past={name: baseline.values[name] for name in names})


def describe_draws(draws: Draws, replicates: int, data: Data | None) -> Iterator[str]:
    """Yield what `check` says of them."""
    unused = f" These columns are not used: {listing(draws.unused, 30)}." if draws.unused else ""
    first = f" The first {replicates:,} are used." if replicates < len(draws.values) else ""
    yield (
        f"{draws.source} gives {counted(len(draws.values), 'draw')} of {listing(draws.names, 30)}, in place of any "
        f"values under [parameters].{first}{unused}"
    )
    if data and draws.past:
        yield (
            f"The design's values of {listing(draws.past)} act only after the last row, which ends on "
            f"{name_day(data.last_row, data.start)}. Until then every point has the values in [parameters]."
        )


def trial_values(
    priors: Mapping[str, Prior], point: Values, draws: Draws | None, count: int | None
) -> list[dict[str, float]]:
    """Return values at which to try a model: about so many sets, spread over the draws or else the priors.

    They reach both ends of each parameter. They do not depend on the seed, so every study decides alike from them.
    """
    if draws:
        rows = np.array(draws.values)
        count = count or len(rows)
    else:
        from hpcepi.inference.priors.space import ParameterSpace  # loads numba
        from hpcepi.rng.generator import streams

        count = count or _VALUES_FROM_PRIORS
        space = ParameterSpace(priors, point, can_refuse=False)
        with np.errstate(all="ignore"):
            rows = space.to_values(space.draw(streams(b"trial values".ljust(32), 0, 1), 16 * count))
    ends = [*rows.argmin(axis=0), *rows.argmax(axis=0)]
    spread = np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)
    chosen = dict.fromkeys(tuple(rows[row].tolist()) for row in [*ends, *spread])
    return [dict(zip(draws.names if draws else priors, row, strict=True)) for row in chosen]
