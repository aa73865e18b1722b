"""The tables of a study's fits."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hpcepi.design.parameters import Indexed
from hpcepi.errors import InputError, RunError, counted
from hpcepi.methods.fitting.method import FitMethod
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.results.archive import Archive
from hpcepi.results.frames import date_column, with_points
from hpcepi.results.selection import Where

if TYPE_CHECKING:
    import xarray as xr


def require_fit(archive: Archive, point: int = 0) -> FitMethod:
    method = archive.study.at(point).fit_method
    if method is None:
        raise InputError("this study fits nothing. Give some parameters a prior under [fit.priors], and run it again.")
    return method


def fit_table(archive: Archive, where: Where = None) -> pd.DataFrame:
    """Return one row for each point and parameter, and one for the point's evidence or likelihood."""
    require_fit(archive)
    selection = archive.select(where)
    points = selection.points.tolist()
    fits = {point: archive.records[point].fit or FitOutcome() for point in points}
    tables = [pd.DataFrame(require_fit(archive, point).tables(fit)["fit"]) for point, fit in fits.items()]
    if selection.only_outcome:
        tables = [table[table["parameter"] == selection.only_outcome] for table in tables]
    joined = pd.concat([table for table in tables if len(table)] or tables)
    return with_points(archive, points, list(map(len, tables)), {name: joined[name].to_numpy() for name in joined})


def runs_table(archive: Archive, where: Where = None) -> pd.DataFrame:
    """Return one row for each run that a fit on a budget has made."""
    if archive.study.search:
        raise InputError("the runs of a search are those of ordinary points. Use --raw, or in Python raw().")
    if not archive.study.budgets:
        raise InputError("only a fit with a `budget` keeps its runs. For the replicates, use --raw.")
    tables = {}
    for point in archive.select(where).points.tolist():
        if fit := archive.records[point].fit:
            columns = require_fit(archive, point).tables(fit)["runs"]
            tables[point] = pd.DataFrame(columns)
    if not tables:
        raise RunError("no fit is finished there.")
    joined = pd.concat(tables.values())
    return with_points(
        archive, list(tables), list(map(len, tables.values())), {name: joined[name].to_numpy() for name in joined}
    )


def one_fit(archive: Archive, where: Where, how_to_name: str) -> tuple[int, FitOutcome]:
    """Return the one point that the conditions pick, and its fit."""
    require_fit(archive)
    points = archive.select(where).points.tolist()
    if len(points) > 1:
        raise InputError(f"it has a fit at each of {counted(len(points), 'point')}. Name one, as in {how_to_name}.")
    fit = archive.records[points[0]].fit
    if fit is None or fit.failure:
        raise RunError(f"{archive.study.points.label(points[0])} has no finished fit.")
    return points[0], fit


def posterior(archive: Archive, where: Where = None) -> "xr.Dataset":
    """Return the draws by `chain` and `draw`, where a chain is a population."""
    import xarray as xr

    if require_fit(archive).gives_one_estimate:
        raise InputError('a maximum has no draws. Use the table of the fit, or method = "posterior".')
    point, fit = one_fit(archive, where, how_to_name='posterior({"point": 0})')
    method = require_fit(archive, point)
    by_population = np.argsort(fit.populations, kind="stable").reshape(max(fit.populations) + 1, -1)
    columns = {name: draws[by_population] for name, draws in method.tables(fit)["draws"].items()}
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {
        "chain": np.arange(by_population.shape[0]),
        "draw": np.arange(by_population.shape[1]),
    }
    for name, indexed in method.fit.indexed.items():
        if array := _join_elements(name, indexed, columns, coordinates):
            variables[name] = array
    if start := archive.study.layout.start:
        for days in [name for name in coordinates if name == "day" or name.removesuffix("_day") in method.fit.indexed]:
            (dates,) = date_column(start, np.array(coordinates[days])).values()
            coordinates[days.removesuffix("day") + "date"] = (days, dates)
    variables |= {name: (("chain", "draw"), draws) for name, draws in columns.items()}
    note = "These are resampled populations, not Markov chains. Take ess and rhat from hpcepi's table of the fit."
    return xr.Dataset(variables, coordinates, attrs={"inference_library": "hpcepi", "note": note})


def _join_elements(
    name: str, indexed: Indexed, columns: dict[str, np.ndarray], coordinates: dict[str, Any]
) -> tuple[list[str], np.ndarray] | None:
    """Take its elements out of `columns`, and add its dimensions to `coordinates`. One that was fixed is NaN."""
    fitted = [element for element in indexed.elements(name) if element.name in columns]
    if not fitted:
        return None
    own: dict[str, list[Any]] = {indexed.over: indexed.labels} if indexed.over else {}
    days = [day for day in indexed.days if day <= max(element.day or 0 for element in fitted)]
    if days:
        own["day" if coordinates.get("day", days) == days else f"{name}_day"] = days
    coordinates |= own
    absent = np.full(columns[fitted[0].name].shape, np.nan)
    wanted = [element.name for element in indexed.elements(name) if element.day is None or element.day <= days[-1]]
    joined = np.stack([columns.pop(element, absent) for element in wanted], axis=2)
    return ["chain", "draw", *own], joined.reshape(*absent.shape, *map(len, own.values()))
