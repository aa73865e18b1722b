"""The report's part on the data and the fit, at the point that the page opens on."""

from dataclasses import dataclass, field

from msgspec.structs import asdict

from hpcepi.errors import counted
from hpcepi.inference.diagnostics import Filtering
from hpcepi.report.data_figures import DataFigures
from hpcepi.report.rounding import rounded_row
from hpcepi.report.scenario_figure import differences_figure
from hpcepi.results.archive import Archive
from hpcepi.results.inference_warnings import warn_of_narrow_bands
from hpcepi.summaries.charts import Spec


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


def view_inference(archive: Archive, point: int) -> InferenceView | None:
    study = archive.study
    if study.data is None:
        differences = differences_figure(archive)
        return InferenceView("The scenarios", [], [], {"differences": differences}) if differences else None
    record = archive.records[point]
    of_data = DataFigures(archive)
    figures = {"fitted": of_data.fitted(point), "predicted": of_data.predicted(point)}
    if study.draws and (scenarios := of_data.scenarios()):
        figures = {"scenarios": scenarios} | figures

    if differences := differences_figure(archive):
        figures = {"differences": differences} | figures

    heading = "The fit" if study.fit else "The scenarios" if "differences" in figures else "The model and the data"
    sentences = _describe_filters(record.filtering)
    if len(study.points) > 1:
        sentences.append(
            f"The fitted paths are those of {study.points.label(point)}. For another, give report --point."
        )
    view = InferenceView(heading, sentences, warn_of_narrow_bands(study), figures)
    of_point = f" of {study.points.label(point)}" if len(study.points) > 1 else ""
    if "scenarios" in figures:
        for scenario in range(len(study.points)):
            view.coming += [{"point": study.points.label(scenario)} | row for row in of_data.coming_periods(scenario)]
        view.about_coming = "These are the next periods of the forecast at each point, dated as the data are."
    else:
        view.coming = of_data.coming_periods(point)
        view.about_coming = f"These are the next periods of the forecast{of_point}, dated as the data are."
    method = study.fit_method
    if method and record.fit and not record.fit.failure:
        view.figures |= method.figures(record.fit)
        view.estimates = [rounded_row(asdict(estimate)) for estimate in record.fit.estimates]
        view.about_estimates = (
            f'This is the fit{of_point}, by the method "{method.fit.method}". {method.about_estimates}'
        )
    return view


def _describe_filters(filtering: Filtering) -> list[str]:
    sentences = []
    if filtering.particles > 1:
        sentences.append(f"Each replicate is a filter of {counted(filtering.particles, 'particle')}.")
    if filtering.checked:
        sentences.append(
            f"{filtering.outside:,} of {counted(filtering.checked, 'observation')} lie outside the 95% band of their "
            "one-step-ahead predictions."
        )
    return sentences
