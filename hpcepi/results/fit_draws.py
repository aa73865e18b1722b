"""The draws of a finished fit, for a study of scenarios."""

import math
from pathlib import Path

from hpcepi.errors import InputError, RunError, counted
from hpcepi.inference.spec import MAXIMUM
from hpcepi.inputs import values
from hpcepi.results.archive import open_archive
from hpcepi.results.inference_warnings import inference_warnings
from hpcepi.study.corrections import describe_corrected
from hpcepi.study.draws import FitDraws

_FEWEST_FOR_A_MEAN = 50  # replicates


def read_fit_draws(path: Path, point: object) -> FitDraws:
    """`point` is a number, the name of a case, or None. Raises InputError unless it picks one finished fit."""
    from hpcepi.results.inference import one_fit  # loads pandas

    where = {} if point is None else {"point": point}
    try:
        archive = open_archive(path)
        example = f"draws = {{ file = {values.describe(str(path))}, point = 0 }}"
        number, fit = one_fit(archive, where, how_to_name=example)
    except RunError as error:
        raise InputError(str(error)) from None
    assert archive.study.fit
    assert archive.study.data
    warnings = []
    if fault := describe_corrected(archive.study):
        warnings.append(f"in the fit that gave the draws, {fault}. Run that fit again with --overwrite.")
    if of_fit := list(inference_warnings(archive, [number])):
        warnings.append(f"the fit that gave the draws has {counted(len(of_fit), 'warning')}. The first is: {of_fit[0]}")
    if archive.study.fit.method == MAXIMUM:
        warnings.append(
            "the draws are the one estimate of a maximum, so the scenarios leave out the uncertainty of the "
            'parameters. Fit with method = "posterior".'
        )
    columns = dict(zip(archive.study.fit.priors, map(list, zip(*fit.draws, strict=True)), strict=True))
    points = archive.study.points
    free_to_differ = {*columns, *points.horizon}
    fixed = {name: value for name, value in points.values(number).items() if name not in free_to_differ}
    filtering = archive.records[number].filtering
    log_likelihood = filtering.mean if filtering.filters >= _FEWEST_FOR_A_MEAN else math.nan
    return FitDraws(columns, warnings, fixed, archive.study.data, log_likelihood, archive.study.model)
