"""The report's part on the data and the fit, at the point that the page opens on."""

from dataclasses import dataclass, field
from itertools import product

from msgspec.structs import asdict

from hpcepi.errors import counted, listing
from hpcepi.report.page.data_figures import figures_of_files
from hpcepi.report.page.differences import differences_figure
from hpcepi.report.rounding import rounded_row
from hpcepi.results.archive import Archive
from hpcepi.results.inference_warnings import warn_of_narrow_bands
from hpcepi.summaries.charts import (
    Spec,
)

_MOST_IN_HEADLINE = 3


@dataclass
class InferenceView:
    heading: str
    sentences: list[str]
    cautions: list[str]
    figures: dict[str, Spec]  # by the name of their files
    estimates: list[dict[str, str]] = field(default_factory=list)  # the rows of the table of the fit
    about_estimates: str = ""
    coming: list[dict[str, str]] = field(default_factory=list)  # the rows of the table of the forecast
    about_coming: str = ""
    coming_after: str = ""  # the figure that the table follows
    headline: str = ""


def view_inference(archive: Archive, point: int) -> InferenceView | None:
    study = archive.study
    differences = differences_figure(archive)
    if study.data is None and study.fit:
        return _with_fit(InferenceView("The fit", [], warn_of_narrow_bands(study), {}), archive, point)
    if study.data is None:
        return InferenceView("The scenarios", [], [], {"differences": differences}) if differences else None
    record = archive.records[point]
    of_files = figures_of_files(archive, point)
    data = study.data_at(point)
    shown = (study.points.list_checks() or [point]) if study.search else range(len(study.points))
    alike = [other for other in shown if not study.chosen or study.data_at(other) == data]
    scenarios = {f"scenarios{one.suffix}": spec for one in of_files if study.draws and (spec := one.scenarios(alike))}
    fitted = {f"fitted{one.suffix}": one.fitted(point) for one in of_files}
    predicted = {f"predicted{one.suffix}": spec for one in of_files if (spec := one.predicted(point))}
    figures = scenarios | fitted | predicted
    if differences:
        figures = {"differences": differences} | figures

    heading = "The fit" if study.fit else "The scenarios" if differences else "The model and the data"
    filtering = record.filtering
    sentences = []
    if filtering.particles > 1:
        particles = counted(filtering.particles, "particle")
        if study.replicates_at_once > 1:
            sentences.append(
                f"The replicates take their paths from {counted(filtering.filters, 'filter')} of {particles}."
            )
        elif study.data.has_separate_labels:
            sentences.append(f"In each replicate, each label has a filter of its own, of at most {particles}.")
        else:
            sentences.append(f"Each replicate is a {'block ' * bool(study.data.blocks)}filter of {particles}.")
    if filtering.checked:
        sentences.append(
            f"{filtering.outside:,} of {counted(filtering.checked, 'observation')} lie outside the 95% band of their "
            "one-step-ahead predictions."
        )
    of_point = ""
    if len(study.points) > 1:
        of_point = f" of {study.points.label(point)}"
        sentences.append(f"The fitted paths are those{of_point}. For another, give report --point.")
    view = InferenceView(heading, sentences, warn_of_narrow_bands(study), figures)
    view.coming_after = next(reversed(fitted))
    if scenarios:
        for scenario, of_file in product(alike, of_files):
            view.coming += [{"point": study.points.label(scenario)} | row for row in of_file.coming_periods(scenario)]
        view.about_coming = "These are the next periods of the forecast at each point, dated as the data are."
    else:
        view.coming = [row for of_file in of_files for row in of_file.coming_periods(point)]
        view.about_coming = f"These are the next periods of the forecast{of_point}, dated as the data are."
    return _with_fit(view, archive, point)


def _with_fit(view: InferenceView, archive: Archive, point: int) -> InferenceView:
    study = archive.study
    record = archive.records[point]
    of_point = f" of {study.points.label(point)}" if len(study.points) > 1 else ""
    method = study.at(point).fit_method
    if method and record.fit and not record.fit.failure:
        view.figures |= method.figures(record.fit)
        view.estimates = [rounded_row(asdict(estimate)) for estimate in record.fit.estimates]
        view.headline = _describe_fit(view.estimates[: len(method.fit.priors)], of_point)
        algorithm = f": {record.fit.algorithm}" if record.fit.algorithm else ""
        by_method = (
            f"from {record.fit.algorithm}" if record.fit.budgets else f'by the method "{method.fit.method}"{algorithm}'
        )
        view.about_estimates = f"This is the fit{of_point}, {by_method}. {method.about_estimates}"
    return view


def _describe_fit(estimates: list[dict[str, str]], of_point: str) -> str:
    phrases = []
    for row in estimates:
        interval = f" ({row['low']} to {row['high']})" if row["low"] and row["high"] else ""
        phrases.append(f"{row['parameter']} = {row['estimate']}{interval}")
    return f"The fit{of_point} has {listing(phrases, _MOST_IN_HEADLINE)}."
