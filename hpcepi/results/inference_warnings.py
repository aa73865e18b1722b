"""The warnings about a study's filters and fits."""

import math
from collections.abc import Iterator

from hpcepi.errors import counted, listing
from hpcepi.inference.misses import ADVICE, ADVICE_ON_CAP, describe_cap, describe_miss, is_capped
from hpcepi.inference.outcome import Filtering
from hpcepi.inference.spec import MAXIMUM
from hpcepi.results.archive import Archive
from hpcepi.study.spec import Study

_NAMED_IN_FULL = 3
_NAMED_BY_NUMBER = 20
_OUTSIDE_BY_CHANCE = 0.05
_TOO_OFTEN_OUTSIDE = 0.2
_MOST_LOSS = 1.0  # of the mean log-likelihood, beyond its error
_MOST_DEVIATION = 2.5  # of the log-likelihood


def inference_warnings(archive: Archive, points: list[int]) -> Iterator[str]:
    study = archive.study
    if study.data is None:
        return
    of_fits = {point: fit.warnings for point in points if (fit := archive.records[point].fit) and fit.warnings}
    for point in list(of_fits)[:_NAMED_IN_FULL]:
        yield from (f"{_at(study, point)}{warning}" for warning in of_fits[point])
    if others := list(of_fits)[_NAMED_IN_FULL:]:
        yield (
            f"the fits at the points {listing(others, _NAMED_BY_NUMBER)} have warnings too. See each with "
            f"`table --fit --where point={others[0]}`."
        )

    filterings = {point: archive.records[point].filtering for point in points}
    for describe in (_describe_deaths, _describe_errors, _describe_noise, _describe_misfit, _describe_worse_fit):
        found = {point: text for point, filtering in filterings.items() if (text := describe(study, filtering))}
        if found:
            first, *others = found
            likewise = f" Likewise at {counted(len(others), 'more point')}: {listing(others, _NAMED_BY_NUMBER)}."
            yield f"{_at(study, first)}{found[first]}{likewise if others else ''}"


def warn_of_narrow_bands(study: Study) -> list[str]:
    """For a forecast."""
    if study.fit is None or study.fit.method != MAXIMUM:
        return []
    return [
        "these bands come from one estimate, so they leave out the uncertainty of the parameters and can be several "
        'times too narrow. For a forecast, use method = "posterior" under [fit].'
    ]


def _at(study: Study, point: int) -> str:
    return f"at {study.points.label(point)}, " if len(study.points) > 1 else ""


def _describe_deaths(study: Study, filtering: Filtering) -> str:
    assert study.data
    if filtering.first_miss is None:
        return ""
    fix = ADVICE
    if filtering.died < filtering.filters:
        fix = f"Others lived, so set more than {filtering.particles:,} particles under [data]."
    return (
        f"every particle died in {filtering.died:,} of {counted(filtering.filters, 'filter')}. Those have a "
        "log-likelihood of -inf and no other outcomes. In the first, "
        f"{describe_miss(filtering.first_miss, study.data)}. {fix}"
    )


def _describe_errors(study: Study, filtering: Filtering) -> str:
    if not filtering.failed:
        return ""
    return (
        f"the model failed in {filtering.failed:,} of {counted(filtering.filters, 'filter')}. Those have a "
        f"log-likelihood of -inf and no other outcomes. The first error was: {filtering.first_error}"
    )


def _describe_noise(study: Study, filtering: Filtering) -> str:
    if filtering.died == filtering.filters:  # which has its own warning
        return ""
    if is_capped(filtering.particles, filtering.deviation):
        problem = describe_cap(filtering.particles, filtering.deviation)
        return f"{problem} So the likelihood is probably too low, and the paths fit poorly. {ADVICE_ON_CAP}"
    living = filtering.filters - filtering.died - filtering.failed
    surely_at_least = filtering.spread * (1 - 1 / math.sqrt(max(living - 1, 1)))  # a spread has an error of its own
    if study.has_one_likelihood_a_point and surely_at_least > _MOST_DEVIATION:
        return (
            f"with {counted(filtering.particles, 'particle')} the log-likelihood has a standard deviation of "
            f"{filtering.spread:,.1f}. So the log of the mean likelihood is probably too low, by more than its error "
            "says. Set more particles under [data]."
        )
    return ""


def _describe_misfit(study: Study, filtering: Filtering) -> str:
    """A sweep has points that fit badly on purpose."""
    by_chance = _OUTSIDE_BY_CHANCE * filtering.checked
    too_many = max(_TOO_OFTEN_OUTSIDE * filtering.checked, by_chance + 4 * math.sqrt(by_chance))
    if not study.points.stand_ins:
        return ""
    if filtering.outside <= too_many:
        return _describe_outlier(study, filtering)
    return (
        f"the model does not describe the data: {filtering.outside:,} of {filtering.checked:,} observations lie "
        "outside the 95% band of their one-step-ahead predictions. So its intervals and forecasts are too sure. Look "
        "at the report. Allow more noise, as negative_binomial does, widen the priors, or change the model."
    )


def _describe_outlier(study: Study, filtering: Filtering) -> str:
    assert study.data
    if filtering.outlier is None:
        return ""
    return (
        f"one observation lies far beyond all its one-step-ahead predictions, and may bend the results: "
        f"{describe_miss(filtering.outlier, study.data)}. If it is wrong or not complete yet, make it NA. If it is "
        "right, allow more noise in [data.observe], or change the model."
    )


def _describe_worse_fit(study: Study, filtering: Filtering) -> str:
    fitted = study.draws.fitted_log_likelihood if study.draws else None
    if fitted is None or not filtering.mean < fitted - _MOST_LOSS - 4 * filtering.spread / math.sqrt(filtering.filters):
        return ""
    return (
        f"the draws suit the data worse here than in their fit: the log-likelihood is {filtering.mean:,.1f} on "
        f"average, against {fitted:,.1f}. So this study's model or [data.observe] differs from the fit's before the "
        "last row. Make them agree, or run the fit again."
    )


def warn_of_refitting(study: Study) -> list[str]:
    """For a difference between two points."""
    if study.fit is None:
        return []
    return [
        "each point was fitted to the same data anew, so the fit has made up for what differs between them. To "
        "compare interventions, fit one point, and put them in a second study with `draws`."
    ]
