"""The warnings about a study with `draws` that follow from it and from the fit or the file that gave them."""

import math
import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches

import numpy as np
from msgspec.structs import replace

from hpcepi.data.spec import Data
from hpcepi.errors import listing
from hpcepi.inputs.values import show
from hpcepi.models.toml.inputs.model_data import Input
from hpcepi.models.toml.parse.unparsing import spell
from hpcepi.study.draws import FitDraws
from hpcepi.study.models import read_description
from hpcepi.study.scenario_timing import warn_of_timing
from hpcepi.study.spec import Study

_SHORTEST_WITH_TYPOS = 5  # shorter names, such as R0 and R1, differ by a letter on purpose
_LIKENESS_OF_A_TYPO = 0.82
_NAMES_OF_WEIGHTS = ("weight", "weights", "logweight", "logweights")
_MOST_SHIFT = 0.5  # of the mean of the draws that are used, in standard deviations of all
_MOST_ERRORS = 6  # the same in standard errors, since a few draws differ from the rest by chance
_INDEX = re.compile(r"(\.\d+)+$|\[.*\]$")  # as Stan and R write an element of a vector


def with_scenario_checks(
    study: Study, fit: FitDraws | None, own_names: Collection[str], once_fitted: Collection[str]
) -> Study:
    """Return the study with its warnings, and with what its replicates can later be checked against.

    `own_names` are those to which the study itself gives values. `once_fitted` have a prior in the model's file.
    """
    assert study.draws
    warnings = [*_warn_of_near_names(study), *_warn_of_uneven_draws(study), *warn_of_timing(study)]
    if fit:
        warnings += [*fit.warnings, *_warn_of_other_values(study, fit, own_names), *_warn_of_other_data(study, fit)]
        warnings += _warn_of_other_model(study, fit)
    elif lacking := [name for name in once_fitted if name in study.points.fixed and name not in own_names]:
        warnings.append(
            f"{listing(lacking)} has a prior in {study.model.file}, but no column in {study.draws.source}. So it keeps "
            "the value in that file. Add the column, or give it a value under [parameters] here."
        )
    draws = study.draws
    if fit and study.data and _has_same_rows(study.data, fit.data) and math.isfinite(fit.log_likelihood):
        draws = replace(draws, fitted_log_likelihood=fit.log_likelihood)
    return replace(study, warnings=[*study.warnings, *warnings], draws=draws)


def _plain(name: str) -> str:
    return _INDEX.sub("", name).partition(".")[0].replace("_", "").casefold()


def _warn_of_near_names(study: Study) -> Iterator[str]:
    assert study.draws
    undrawn = {_plain(name): name for name in reversed(study.points.fixed)}
    near = {}
    for column in study.draws.unused:
        is_short = len(_plain(column)) < _SHORTEST_WITH_TYPOS
        alike = get_close_matches(_plain(column), undrawn, n=1, cutoff=1 if is_short else _LIKENESS_OF_A_TYPO)
        if alike and column not in study.points.fixed:
            near[column] = undrawn[alike[0]]
    for column, parameter in list(near.items())[:1]:
        yield (
            f"{study.draws.source} has the column {column}, which is ignored, since the parameter is named "
            f"{parameter}. Rename or remove {listing(near)}."
        )
    for column in study.draws.unused:
        if _plain(column) in _NAMES_OF_WEIGHTS:
            yield (
                f"{study.draws.source} has the column {column}, but all draws count alike. Resample the rows by their "
                "weights, and remove that column."
            )


def _warn_of_uneven_draws(study: Study) -> Iterator[str]:
    """A file keeps its order, so few replicates see only its top."""
    assert study.draws
    draws = np.array(study.draws.values)
    used = draws[: study.replicates]
    shifts = np.abs(used.mean(axis=0) - draws.mean(axis=0))
    allowed = draws.std(axis=0) * max(_MOST_SHIFT, _MOST_ERRORS / math.sqrt(len(used)))
    if apart := [name for name, is_apart in zip(study.draws.names, shifts > allowed, strict=True) if is_apart]:
        yield (
            f"only the first {len(used):,} of the {len(draws):,} draws in {study.draws.source} are used, and their "
            f"{listing(apart)} is unlike that of the rest. Shuffle the rows, or raise replicates to {len(draws):,}."
        )


def _warn_of_other_model(study: Study, fit: FitDraws) -> Iterator[str]:
    if study.model.kind != "toml" or fit.model.kind != "toml":
        return
    before = read_description(fit.model)
    now = read_description(study.model)
    if before.method != now.method or (before.step != now.step and now.method == "binomial"):
        yield (
            f"the draws were fitted with the method {before.method} and a step of {spell(before.step)}, and this model "
            f"has {now.method} and {spell(now.step)}. Those are part of what was fitted, so make them agree."
        )
    if study.data:
        yield from _warn_of_other_inputs(before.data.inputs, now.data.inputs, fit.data.rows[-1].until)


def _warn_of_other_values(study: Study, fit: FitDraws, own_names: Collection[str]) -> Iterator[str]:
    """Without [data], a scenario may well change what the fit has held fixed."""
    assert study.draws
    now = study.points.fixed | study.draws.past
    differing = [
        f"{name} = {show(then)}, not {show(now[name])}"
        for name, then in fit.fixed.items()
        if name in now and show(now[name]) != show(then) and (study.data or name not in own_names)
    ]
    if differing:
        yield (
            f"the draws were fitted with {'; '.join(differing)}. So they do not suit this study. Give the fit's values "
            "under [parameters], and make any change in [sweep] or [[cases]]."
        )


def _warn_of_other_inputs(before: dict[str, Input], now: dict[str, Input], last_day: float) -> Iterator[str]:
    differing = [name for name in before if name in now and _differ(before[name], now[name], last_day)]
    if differing:
        yield (
            f"the draws were fitted with other numbers in [model.inputs] {listing(differing)}. So they do not suit "
            "this study. Give the fit's numbers, or run the fit again."
        )


def _differ(entry: Input, other: Input, last_day: float) -> bool:
    """Only at times that both have. What they hold from the last day on is a scenario's own affair."""
    if entry.shape != other.shape:
        return False
    if not len(entry.times) and not len(other.times):
        return not np.array_equal(entry.numbers, other.numbers)
    times, rows, other_rows = np.intersect1d(entry.times, other.times, return_indices=True)
    is_past = times < last_day
    return not np.array_equal(entry.numbers[rows[is_past]], other.numbers[other_rows[is_past]])


def _warn_of_other_data(study: Study, fit: FitDraws) -> Iterator[str]:
    if study.data is None or _has_same_rows(study.data, fit.data):
        return
    yield (
        f"the draws were fitted to other data: {len(fit.data.rows):,} rows of {fit.data.file}, against "
        f"{len(study.data.rows):,} here, or other values. What is new moves the state, but not the parameters. Run the "
        "fit again on these data."
    )


def _has_same_rows(data: Data, other: Data) -> bool:
    return (data.rows, data.values) == (other.rows, other.values)
