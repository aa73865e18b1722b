"""The warnings about a study with `draws` that follow from it and from the fit or the file that gave them."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
from msgspec.structs import replace

from hpcepi.data.spec import Data
from hpcepi.design.points import Points
from hpcepi.errors import listing
from hpcepi.inference.draws import Draws, FitDraws
from hpcepi.inputs.values import show
from hpcepi.models.kinds import NamedModel, kind_of

_SHORTEST_WITH_TYPOS = 5  # shorter names, such as R0 and R1, differ by a letter on purpose
_LIKENESS_OF_A_TYPO = 0.82
_NAMES_OF_WEIGHTS = ("weight", "weights", "logweight", "logweights")
_MOST_SHIFT = 0.5  # of the mean of the draws that are used, in standard deviations of all
_MOST_ERRORS = 6  # the same in standard errors, since a few draws differ from the rest by chance
_INDEX = re.compile(r"(\.\d+)+$|\[.*\]$")  # as Stan and R write an element of a vector


@dataclass
class Scenarios:
    """A study with `draws`, as far as its warnings need it."""

    draws: Draws
    data: Data | None
    points: Points
    replicates: int
    own_names: Collection[str]  # those to which the study itself gives values


def warn_of_draws(study: Scenarios, named: NamedModel, fit: FitDraws | None) -> Iterator[str]:
    yield from _warn_of_near_names(study)
    yield from _warn_of_uneven_draws(study)
    if fit:
        yield from fit.warnings
        yield from _warn_of_other_values(study, fit)
        yield from _warn_of_other_data(study, fit)
        yield from kind_of(named.source).warn_of_other_model(fit.model, fit.data.last_row if study.data else None)
    elif lacking := [name for name in named.once_fitted if name in study.points.fixed and name not in study.own_names]:
        yield (
            f"{listing(lacking)} has a prior in {named.source.file}, but no column in {study.draws.source}. So it "
            "keeps the value in that file. Add the column, or give it a value under [parameters] here."
        )


def with_fitted_log_likelihood(draws: Draws, data: Data | None, fit: FitDraws | None) -> Draws:
    """The replicates are later checked against it, if they follow the fit's own data."""
    if fit and data and _has_same_rows(data, fit.data) and math.isfinite(fit.log_likelihood):
        return replace(draws, fitted_log_likelihood=fit.log_likelihood)
    return draws


def _plain(name: str) -> str:
    return _INDEX.sub("", name).partition(".")[0].replace("_", "").casefold()


def _warn_of_near_names(study: Scenarios) -> Iterator[str]:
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


def _warn_of_uneven_draws(study: Scenarios) -> Iterator[str]:
    """A file keeps its order, so few replicates see only its top."""
    draws = np.array(study.draws.values)
    used = draws[: study.replicates]
    shifts = np.abs(used.mean(axis=0) - draws.mean(axis=0))
    allowed = draws.std(axis=0) * max(_MOST_SHIFT, _MOST_ERRORS / math.sqrt(len(used)))
    if apart := [name for name, is_apart in zip(study.draws.names, shifts > allowed, strict=True) if is_apart]:
        yield (
            f"only the first {len(used):,} of the {len(draws):,} draws in {study.draws.source} are used, and their "
            f"{listing(apart)} is unlike that of the rest. Shuffle the rows, or raise replicates to {len(draws):,}."
        )


def _warn_of_other_values(study: Scenarios, fit: FitDraws) -> Iterator[str]:
    """Without [data], a scenario may well change what the fit has held fixed."""
    now = study.points.fixed | study.draws.past
    differing = [
        f"{name} = {show(then)}, not {show(now[name])}"
        for name, then in fit.fixed.items()
        if name in now and show(now[name]) != show(then) and (study.data or name not in study.own_names)
    ]
    if differing:
        yield (
            f"the draws were fitted with {'; '.join(differing)}. So they do not suit this study. Give the fit's values "
            "under [parameters], and make any change in [sweep] or [[cases]]."
        )


def _warn_of_other_data(study: Scenarios, fit: FitDraws) -> Iterator[str]:
    if study.data is None or not fit.data.sources or _has_same_rows(study.data, fit.data):
        return
    yield (
        f"the draws were fitted to other data: {_count_rows(fit.data):,} rows of {listing(fit.data.files)}, against "
        f"{_count_rows(study.data):,} here, or other values. What is new moves the state, but not the parameters. Run "
        "the fit again on these data."
    )


def _count_rows(data: Data) -> int:
    return sum(len(source.rows) for source in data.sources)


def _has_same_rows(data: Data, other: Data) -> bool:
    rows, other_rows = (
        [(source.rows, source.values, source.further_essence()) for source in one.sources] for one in (data, other)
    )
    return rows == other_rows
