"""Global sensitivity analysis of an outcome's mean: Sobol indices for a Saltelli design, else rank correlations.

Sobol indices (Sobol, 2001, with the estimators of Saltelli et al., 2010) are shares of the variance between points:
first order S_i = Var(E[Y | X_i]) / Var(Y), and total T_i = E[Var(Y | all but X_i)] / Var(Y).

The partial rank correlation coefficient (PRCC; Marino et al., 2008) is corr(rank X_i - fit, rank Y - fit), where each
fit is the linear regression on the ranks of the other parameters.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from hpcepi.errors import InputError, counted, listing
from hpcepi.results import frames
from hpcepi.results.archive import Archive
from hpcepi.study.spec import Study
from hpcepi.summaries.statistics import Z_95

_BOOTSTRAP_RESAMPLES = 200  # for the intervals of Sobol indices
_NEGLIGIBLE_RESIDUAL = 1e-9  # as a share of what there was to explain

# Replicate noise is measured as its share of the variance between points.
_NOISE_TO_WARN_OF = 0.25
_NOISE_TO_AIM_FOR = 0.05  # here as a share of the signal, which is the rest of that variance
_LEAST_SIGNAL = 0.1  # assumed where the noise seems to be nearly all of it


@dataclass
class Sensitivity:
    table: pd.DataFrame  # one row for each group and parameter
    groups: list[str]  # the leading columns: settings for which it is worked out separately
    warnings: list[str]


def sensitivity(archive: Archive, outcome: str, day: int | None = None) -> Sensitivity:
    """Measure how much each varied parameter matters for the mean of an outcome or, with `day`, of a series.

    One over strata gets rows for each of its cells. Raises InputError if the design or the outcome does not allow it.
    """
    if archive.study.search:
        raise InputError("a search crowds its points where they are good, so they give no sensitivity. Use [sample].")
    summary = frames.table(archive, {"outcome": outcome}, day)
    by_cell = {str(cell): rows for cell, rows in summary.groupby("outcome", sort=False)}
    changing = {cell: rows for cell, rows in by_cell.items() if rows["mean"].nunique() > 1}
    if len(by_cell) == 1 or not changing:
        return _of_one_column(archive.study, next(iter(by_cell.values())).copy(), outcome)

    results = {cell: _of_one_column(archive.study, rows.copy(), cell) for cell, rows in changing.items()}
    table = pd.concat({cell: result.table for cell, result in results.items()}, names=["outcome"])
    with_warnings = [cell for cell, result in results.items() if result.warnings]
    warnings = results[with_warnings[0]].warnings if with_warnings else []
    if with_warnings[1:]:
        warnings.append(f"Much the same holds for {listing(with_warnings[1:])}.")
    if constant := [cell for cell in by_cell if cell not in changing]:
        warnings.append(f"No parameter matters for {listing(constant)}, which are left out.")
    groups = ["outcome", *next(iter(results.values())).groups]
    return Sensitivity(table.reset_index(level="outcome").reset_index(drop=True), groups, warnings)


def _of_one_column(study: Study, summary: pd.DataFrame, outcome: str) -> Sensitivity:
    inputs, groups = _assign_roles(study, summary)
    is_saltelli = study.sample is not None and study.sample.method == "saltelli"
    summary["row"] = study.points.rows  # Sobol indices need the points in the order in which they were sampled

    tables = []
    warnings = []
    for settings, group in _split(summary, groups):
        has_mean = np.isfinite(group["mean"])
        usable = group[has_mean].sort_values("row")
        left_out = len(group) - len(usable)
        if left_out:
            lacking = f"{outcome} has no value at {left_out:,} of {len(group):,} points"
            if is_saltelli:
                raise InputError(f"{lacking}, and Sobol indices need all. Choose an outcome that always happens.")
            warnings.append(f"{lacking}, which are left out.")
        if usable["mean"].nunique() < 2:
            raise InputError(f"{outcome} is the same at every point, so no parameter matters. Choose another outcome.")

        measure = _sobol_indices if is_saltelli else _partial_rank_correlations
        tables.append(pd.DataFrame(settings | measure(usable, inputs)))
        warnings += _noise_warnings(usable, outcome, study)

    distinct_warnings = list(dict.fromkeys(warnings))
    return Sensitivity(pd.concat(tables, ignore_index=True), groups, distinct_warnings)


def _assign_roles(study: Study, summary: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the parameters whose influence is measured, and the other settings, for each of which it is measured."""
    points = study.points
    # Cases are kept apart if they hold several points each. Otherwise they are the points to compare.
    distinct_cases = set(points.cases or ())
    if 0 < len(distinct_cases) < len(points):
        groups = ["case"]
        by_case = summary.groupby(groups)
        varying = [name for name in points.varied if by_case[name].nunique().max() > 1]
    else:
        groups = []
        varying = [name for name in points.varied if summary[name].nunique() > 1]

    numeric = [name for name in varying if is_numeric_dtype(summary[name]) and summary[name].notna().all()]
    inputs = study.sample.parameters if study.sample else numeric
    if not inputs:
        raise InputError("the study varies no numeric parameter. Add a [sample] or a [sweep].")
    groups += [name for name in varying if name not in inputs]
    return inputs, groups


def _split(summary: pd.DataFrame, names: list[str]) -> Iterator[tuple[dict[str, object], pd.DataFrame]]:
    """Yield each combination of the values of these settings, with the rows that have it."""
    if not names:
        yield {}, summary
        return
    for combination, rows in summary.groupby(names, sort=False, dropna=False):
        yield dict(zip(names, combination, strict=True)), rows


def _sobol_indices(summary: pd.DataFrame, inputs: list[str]) -> dict[str, object]:
    """Return the columns of a table of first-order and total indices, with their 95% intervals."""
    from SALib.analyze import sobol  # it is slow to load

    problem = {"num_vars": len(inputs), "names": inputs}
    means = summary["mean"].to_numpy(float, copy=True)
    indices = sobol.analyze(problem, means, calc_second_order=False, num_resamples=_BOOTSTRAP_RESAMPLES, seed=1)
    return {
        "parameter": inputs,
        "first": indices["S1"],
        "total": indices["ST"],
        "first_low": indices["S1"] - indices["S1_conf"],
        "first_high": indices["S1"] + indices["S1_conf"],
        "total_low": indices["ST"] - indices["ST_conf"],
        "total_high": indices["ST"] + indices["ST_conf"],
    }


def _partial_rank_correlations(summary: pd.DataFrame, inputs: list[str]) -> dict[str, object]:
    """Return the columns of a table of partial rank correlation coefficients, with their 95% intervals."""
    degrees_of_freedom = len(summary) - len(inputs) - 2
    if degrees_of_freedom < 1:
        points = counted(len(summary), "point")
        parameters = counted(len(inputs), "parameter")
        raise InputError(f"{points} cannot rank {parameters}. Add points.")

    ranks = summary[[*inputs, "mean"]].rank().to_numpy(float)
    centred = ranks - ranks.mean(axis=0)
    correlations = [_partial_correlation(centred, column) for column in range(len(inputs))]
    prcc = np.clip(correlations, -1, 1)

    # After Fisher's transformation a correlation is about normal, with a known standard error.
    with np.errstate(divide="ignore"):
        transformed = np.arctanh(prcc)
    margin = Z_95 / np.sqrt(degrees_of_freedom)
    return {
        "parameter": inputs,
        "prcc": prcc,
        "prcc_low": np.tanh(transformed - margin),
        "prcc_high": np.tanh(transformed + margin),
    }


def _partial_correlation(centred: np.ndarray, column: int) -> float:
    """Correlate this column with the last one, after taking out of both what the other columns explain.

    Returns NaN if the others explain one of the two wholly.
    """
    pair = centred[:, [column, -1]]
    others = np.delete(centred, [column, -1], axis=1)
    coefficients = np.linalg.lstsq(others, pair)[0]
    residuals = pair - others @ coefficients

    residual_sizes = np.linalg.norm(residuals, axis=0)
    original_sizes = np.linalg.norm(pair, axis=0)
    if (residual_sizes < _NEGLIGIBLE_RESIDUAL * original_sizes).any():
        return np.nan
    of_input, of_outcome = residuals.T
    return of_input @ of_outcome / residual_sizes.prod()


def _noise_warnings(summary: pd.DataFrame, outcome: str, study: Study) -> list[str]:
    """Warn if the means differ between points largely because each rests on few replicates."""
    if summary["se"].isna().all():
        return [f"With one value a point, the replicate noise in {outcome} is unknown. Raise replicates."]
    noise_variance = (summary["se"] ** 2).mean()
    noise = noise_variance / summary["mean"].var()
    if noise < _NOISE_TO_WARN_OF:
        return []
    signal = max(1 - noise, _LEAST_SIGNAL)
    enough = int(np.ceil(study.replicates * noise / signal / _NOISE_TO_AIM_FOR))
    return [
        f"Replicate noise makes up {min(noise, 1):.0%} of the variance of {outcome} between points, which blurs these "
        f"figures. Raise replicates to about {enough:,}."
    ]
