"""The warnings about a study's filters and fits, and the draws of a finished fit with its warnings."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path

from hpcepi.data.spec import Data
from hpcepi.design.points import AS_OF
from hpcepi.errors import InputError, RunError, counted, listing
from hpcepi.inference.diagnostics import FilterUse, warn_of_filters
from hpcepi.inference.draws import FitDraws
from hpcepi.inputs import values
from hpcepi.inputs.dates import read_day_or_date
from hpcepi.results.archive import Archive, open_archive
from hpcepi.study.corrections import describe_corrected
from hpcepi.study.spec import Study

NAMED_BY_NUMBER = 20  # the most points that a warning lists
_FEWEST_FOR_A_MEAN = 50  # replicates


def inference_warnings(archive: Archive, points: list[int]) -> Iterator[str]:
    study = archive.study
    if method := study.fit_method:
        fits = {point: fit for point in points if (fit := archive.records[point].fit)}
        yield from method.warnings(fits, study.points)
    if study.data is None:
        return

    fitted = study.draws.fitted_log_likelihood if study.draws else None
    use = FilterUse(study.data, bool(study.points.stand_ins), study.has_one_likelihood_a_point, fitted)
    by_point = [
        warn_of_filters(use._replace(data=study.data_at(point)), archive.records[point].filtering) for point in points
    ]
    for of_one_kind in zip(*by_point, strict=True):
        if found := {point: text for point, text in zip(points, of_one_kind, strict=True) if text}:
            first, *others = found
            likewise = f" Likewise at {counted(len(others), 'more point')}: {listing(others, NAMED_BY_NUMBER)}."
            yield f"{study.points.at(first)}{found[first]}{likewise if others else ''}"


def warn_of_narrow_bands(study: Study) -> list[str]:
    """Warn that a forecast from a maximum of the likelihood leaves out the uncertainty of the parameters."""
    if study.fit is None or not study.has_one_likelihood_a_point:
        return []
    return [
        "these bands come from one estimate, so they leave out the uncertainty of the parameters and can be several "
        'times too narrow. For a forecast, use method = "posterior" under [fit].'
    ]


def warn_of_refitting(study: Study) -> list[str]:
    """Warn that a difference between two fitted points is no effect of an intervention."""
    if study.fit is None:
        return []
    return [
        "each point was fitted to the same data anew, so the fit has made up for what differs between them. To "
        "compare interventions, fit one point, and put them in a second study with `draws`."
    ]


def _open_again(path: Path) -> Archive:
    """Each point of a study asks for its own earlier fit."""
    files = [one for one in (path, path / "results.h5", path / "study.json") if one.is_file()]
    return _open_version(path, tuple((one.resolve(), one.stat().st_ino, one.stat().st_ctime_ns) for one in files))


@lru_cache(1)
def _open_version(path: Path, version: object) -> Archive:
    return open_archive(path)


def _find_latest_round(archive: Archive, where: Mapping[str, object]) -> int:
    """Return the last as_of of these conditions' fits that is not after their own, or else the first."""
    points = archive.study.points
    wanted = read_day_or_date(where[AS_OF], points.start)
    others = archive.select({name: value for name, value in where.items() if name != AS_OF})
    days = [points.varied[AS_OF][point] for point in others.points.tolist()]
    return max((day for day in days if day <= wanted), default=min(days))


def read_fit_draws(path: Path, point: object) -> FitDraws:
    """`point` is a number, a case, some values or None. Raises InputError unless it picks one finished fit."""
    from hpcepi.results.inference import one_fit  # loads pandas

    try:
        archive = _open_again(path)
        where = {} if point is None else {"point": point}
        if isinstance(point, Mapping):
            where = {name: value for name, value in point.items() if name in archive.study.points.columns()}
            if AS_OF in where and archive.study.forecast:
                where[AS_OF] = _find_latest_round(archive, where)
        example = f"{{ file = {values.describe(str(path))}, point = 0 }}"
        number, fit = one_fit(archive, where, how_to_name=example)
    except RunError as error:
        raise InputError(str(error)) from None
    study = archive.study.at(number)
    assert study.fit
    warnings = []
    if fault := describe_corrected(study):
        warnings.append(f"in the fit that gave the draws, {fault}. Run that fit again with --overwrite.")
    if of_fit := list(inference_warnings(archive, [number])):
        warnings.append(f"the fit that gave the draws has {counted(len(of_fit), 'warning')}. The first is: {of_fit[0]}")
    if study.has_one_likelihood_a_point:
        warnings.append(
            "the draws are the one estimate of a maximum, so the scenarios leave out the uncertainty of the "
            'parameters. Fit with method = "posterior".'
        )
    columns = dict(zip(study.fit.priors, map(list, zip(*fit.draws, strict=True)), strict=True))
    points = study.points
    free_to_differ = {*points.stand_ins, *points.horizon}
    fixed = {name: value for name, value in points.values(number).items() if name not in free_to_differ}
    filtering = archive.records[number].filtering
    log_likelihood = filtering.mean if filtering.filters >= _FEWEST_FOR_A_MEAN else math.nan
    return FitDraws(
        columns,
        warnings,
        fixed,
        study.data or Data([], None, study.layout.start),
        log_likelihood,
        study.model,
        study.fit.indexed,
        study.has_one_likelihood_a_point,
        is_emulated=bool(study.fit.budgets),
    )
