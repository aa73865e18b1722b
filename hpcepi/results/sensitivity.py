"""What matters for an outcome's mean: Sobol indices for a Saltelli design, else partial rank correlations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hpcepi.errors import InputError, counted
from hpcepi.results import frames
from hpcepi.results.archive import Archive
from hpcepi.study.spec import Study

_NOISY = 0.25  # of the variance between points


@dataclass
class Sensitivity:
    table: pd.DataFrame
    groups: list[str]  # the leading columns: settings for which it is worked out separately
    warnings: list[str]


def sensitivity(archive: Archive, outcome: str, day: int | None = None) -> Sensitivity:
    study, summary = archive.study, frames.table(archive, {"outcome": outcome}, day)
    inputs, groups = _roles(study, summary)
    is_saltelli = study.sample is not None and study.sample.method == "saltelli"
    summary["row"] = study.points.rows
    tables, warnings = [], []
    for settings, part in summary.groupby(groups, sort=False, dropna=False) if groups else [((), summary)]:
        usable = part[np.isfinite(part["mean"])].sort_values("row")
        if len(usable) < len(part):
            lacking = f"{outcome} has no value at {len(part) - len(usable):,} of {len(part):,} points"
            if is_saltelli:
                raise InputError(f"{lacking}, and Sobol indices need all. Choose an outcome that always happens.")
            warnings.append(f"{lacking}, which are left out.")
        if usable["mean"].nunique() < 2:
            raise InputError(f"{outcome} is the same at every point, so no parameter matters. Choose another outcome.")
        found = _sobol(usable, inputs) if is_saltelli else _partial_rank_correlations(usable, inputs)
        tables.append(pd.DataFrame(dict(zip(groups, settings, strict=True)) | found))
        warnings += _noise_warnings(usable, outcome, study)
    return Sensitivity(pd.concat(tables, ignore_index=True), groups, list(dict.fromkeys(warnings)))


def _roles(study: Study, summary: pd.DataFrame) -> tuple[list[str], list[str]]:
    points = study.points
    groups = ["case"] if points.cases and len(set(points.cases)) < len(points) else []
    within = summary.groupby(groups) if groups else summary
    varying = [name for name in points.varied if np.max(within[name].nunique()) > 1]
    numeric = [name for name in varying if pd.api.types.is_numeric_dtype(summary[name]) and summary[name].notna().all()]
    inputs = study.sample.parameters if study.sample else numeric
    if not inputs:
        raise InputError("the study varies no numeric parameter. Add a [sample] or a [sweep].")
    return inputs, groups + [name for name in varying if name not in inputs]


def _sobol(summary: pd.DataFrame, inputs: list[str]) -> dict[str, object]:
    from SALib.analyze import sobol

    problem = {"num_vars": len(inputs), "names": inputs}
    found = sobol.analyze(
        problem, summary["mean"].to_numpy(float, copy=True), calc_second_order=False, num_resamples=200, seed=1
    )
    columns = {"parameter": inputs, "first": found["S1"], "total": found["ST"]}
    for name, key in (("first", "S1"), ("total", "ST")):
        columns |= {f"{name}_low": found[key] - found[f"{key}_conf"], f"{name}_high": found[key] + found[f"{key}_conf"]}
    return columns


def _partial_rank_correlations(summary: pd.DataFrame, inputs: list[str]) -> dict[str, object]:
    freedom = len(summary) - len(inputs) - 2
    if freedom < 1:
        raise InputError(
            f"{counted(len(summary), 'point')} cannot rank {counted(len(inputs), 'parameter')}. Add points."
        )
    ranks = summary[[*inputs, "mean"]].rank().to_numpy(float)
    ranks = ranks - ranks.mean(axis=0)
    correlations = []
    for j in range(len(inputs)):
        others, pair = np.delete(ranks, [j, -1], axis=1), ranks[:, [j, -1]]
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        sizes = np.linalg.norm(residuals, axis=0)
        explained = sizes < 1e-9 * np.linalg.norm(pair, axis=0)  # wholly, by the other parameters
        correlations.append(np.nan if explained.any() else residuals[:, 0] @ residuals[:, 1] / sizes.prod())
    prcc = np.clip(correlations, -1, 1)
    with np.errstate(divide="ignore"):
        fisher, margin = np.arctanh(prcc), 1.96 / np.sqrt(freedom)
    return {
        "parameter": inputs,
        "prcc": prcc,
        "prcc_low": np.tanh(fisher - margin),
        "prcc_high": np.tanh(fisher + margin),
    }


def _noise_warnings(summary: pd.DataFrame, outcome: str, study: Study) -> list[str]:
    if summary["se"].isna().all():
        return [f"With one value a point, the replicate noise in {outcome} is unknown. Raise replicates."]
    share = (summary["se"] ** 2).mean() / summary["mean"].var()
    if share < _NOISY:
        return []
    enough = int(np.ceil(study.replicates * share / max(1 - share, 0.1) / 0.05))
    return [
        f"Replicate noise makes up {min(share, 1):.0%} of the variance of {outcome} between points, which blurs these "
        f"figures. Raise replicates to about {enough:,}."
    ]
