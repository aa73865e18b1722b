"""From a study file, a built-in name or a dict to a checked Study.

Throughout this package, `top` is the top level of a study file, as a Section.
"""

import json
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from hpcepi.data.table import read_observe
from hpcepi.design.factors import Baseline, Factor, cross, read_cases
from hpcepi.design.parameters import with_elements_apart
from hpcepi.design.points import Sample, stream_key
from hpcepi.design.points_file import PointsTable, read_points, warn_of_totals
from hpcepi.design.sampling import SAMPLE_KEYS, read_sample
from hpcepi.design.sweep import read_sweep
from hpcepi.errors import InputError, located
from hpcepi.helpers.shipped import find_file, shipped_files
from hpcepi.inputs import sheet, toml, values
from hpcepi.inputs.csv_rows import first_row, words_near_top
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import Section, parse_toml
from hpcepi.models.interface import Model
from hpcepi.models.simulators.spec import FUNCTION
from hpcepi.study.completion import complete_simulator
from hpcepi.study.draws import FitReader, naming_columns_of, open_draws, read_draws, with_past
from hpcepi.study.first_runs import FirstRuns, Trial
from hpcepi.study.fit_table import read_fit, written_priors
from hpcepi.study.function_parameters import describe_unknown_name, with_names_of_results
from hpcepi.study.horizon import with_horizon
from hpcepi.study.inferring import (
    check_drawn,
    check_reserved_names,
    read_data_of_study,
    reserved_names,
    with_more_outcomes,
)
from hpcepi.study.keys import STUDY_KEYS, refuse_days_at_top, refuse_misplaced, refuse_settings_as_parameters
from hpcepi.study.model_files import NamedModel, OfferedNames, read_model
from hpcepi.study.models import describe_model, load_model
from hpcepi.study.objects import with_objects_described
from hpcepi.study.precision import read_precision
from hpcepi.study.record import check_recorded_days, read_record
from hpcepi.study.reference import parse_reference
from hpcepi.study.scenario_warnings import with_scenario_checks
from hpcepi.study.spec import FORMAT, MOST_REPLICATES, Layout, ModelSource, Study

DEFAULT_REPLICATES = 1000
DEFAULT_SEED = 1
MOST_VALUES_A_POINT = 1_000_000_000  # gather holds one point in memory

StudyLike = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Overrides:
    """What the command line or `hpcepi.run` sets in place of the study file. The values are not checked yet."""

    replicates: object = None
    seed: object = None
    parameters: Mapping[str, object] = field(default_factory=dict)

    def as_options(self) -> list[str]:
        """Return the words of a command line that sets the same."""
        words = []
        if self.replicates is not None:
            words += ["--replicates", values.show(self.replicates)]
        if self.seed is not None:
            words += ["--seed", values.show(self.seed)]
        for name, value in with_elements_apart(self.parameters, self.parameters).items():
            words += ["--set", f"{name}={values.show(value)}"]
        return words


class Counts(NamedTuple):
    replicates: int
    seed: int


class _Design(NamedTuple):
    factors: list[Factor]
    sample: Sample | None


class Written(NamedTuple):
    """A study as its user wrote it, unchecked."""

    content: Mapping[str, Any]
    name: str
    text: str
    folder: Path  # in which the files that it names are looked for
    place: str  # what messages call it


def open_study(source: StudyLike) -> Written:
    """`source` is the path of a study file, the name of a shipped study, or a dict with the content of a file."""
    if isinstance(source, Mapping):
        with located("study"):
            content = with_objects_described(source)
        text = json.dumps(content, indent=2, skipkeys=True, default=_as_json_value)
        return Written(content, name="study", text=text, folder=Path(), place="study")
    path = find_file(source, shipped_files("jobs"), "study")
    with located(str(source)):
        text = read_text(path, toml.MOST_MEGABYTES)
        return Written(parse_toml(text), name=path.stem, text=text, folder=path.parent, place=str(source))


def read_study(
    source: StudyLike | Written,
    overrides: Overrides,
    read_fit_draws: FitReader | None = None,
    first_runs: FirstRuns | None = None,
) -> Study:
    """Check a study and resolve it. Raises InputError, with the file and the key, for anything that is wrong.

    A user's Python model is imported, and a function is tried by `first_runs`. `read_fit_draws` opens the results that
    `draws` may name.
    """
    written = source if isinstance(source, Written) else open_study(source)
    with located(written.place):
        return _build_study(written, overrides, read_fit_draws, first_runs or FirstRuns())


def read_counts(top: Section, overrides: Overrides, replicates: int, seed: int) -> Counts:
    """Take the replicates and the seed from `overrides`, or else from `top`, or else from the last two arguments."""
    replicates = top.whole("replicates", least=1, most=MOST_REPLICATES, default=replicates)
    if overrides.replicates is not None:
        with located("--replicates"):
            replicates = values.within(values.whole(overrides.replicates), least=1, most=MOST_REPLICATES)
    seed = top.whole("seed", least=0, most=None, default=seed)
    if overrides.seed is not None:
        with located("--seed"):
            seed = values.within(values.whole(overrides.seed), least=0, most=None)
    return Counts(replicates, seed)


def check_volume(study: Study) -> None:
    """Raise InputError if the study has more replicates than [precision] allows, or than a point has room for."""
    if study.most_replicates() < study.replicates:
        raise InputError(f"[precision] max_replicates: it is below replicates ({study.replicates:,}). Raise it.")
    volume = study.most_replicates() * study.values_with_observations()
    if volume > MOST_VALUES_A_POINT:
        raise InputError(
            f"replicates: a point would keep {volume:,} values, and the limit is {MOST_VALUES_A_POINT:,}. "
            "Use fewer replicates, or record fewer days."
        )


def _as_json_value(value: Any) -> Any:
    """Turn what JSON cannot hold, such as a NumPy array or a path, into something that it can."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value)


def _build_study(
    written: Written, overrides: Overrides, read_fit_draws: FitReader | None, first_runs: FirstRuns
) -> Study:
    content = written.content
    folder = written.folder
    refuse_days_at_top(content)
    top = Section(content, known=STUDY_KEYS)
    refuse_misplaced(top)
    points_text = _read_csv_text(top, "points", folder)

    source_of_draws = open_draws(top, folder, read_fit_draws)
    names_drawn = source_of_draws.names() if source_of_draws else set()

    in_design = _names_in_design(top, points_text, overrides)
    offered = in_design._replace(possibly={*in_design.possibly, *names_drawn})
    with naming_columns_of(source_of_draws):
        named_model = read_model(top, folder, offered, first_runs.heed)
    source = named_model.source
    top = with_names_of_results(top, source)
    model = load_model(source)
    if source.kind != FUNCTION:  # whose outcomes are known only once it has run
        _describe(source, model)
    refuse_settings_as_parameters(top, model.parameters)

    baseline = _read_baseline(top, model, named_model, overrides)
    fit = read_fit(top, baseline)
    draws = read_draws(source_of_draws, baseline)
    check_drawn(source, baseline.drawn)
    counts = read_counts(top, overrides, DEFAULT_REPLICATES, DEFAULT_SEED)
    design = _read_design(top, points_text, baseline, counts.seed)
    _refuse_partly_derived(design.factors, named_model.replaced)
    points = cross(design.factors, baseline)
    observe = read_observe(top)
    common_random_numbers = top.get("common_random_numbers", values.flag, default=draws is not None)
    if source.simulator:
        key_of_point = partial(stream_key, counts.seed, points, common_random_numbers)
        taken_names = {*reserved_names(observe), *model.parameters}
        trial = Trial(points, counts.replicates, key_of_point, taken_names, "data" in top, fit, draws)
        source, model = complete_simulator(source, model, top, trial, first_runs)
    if fit:
        points = with_horizon(points, source, model, observe)

    data, warnings = read_data_of_study(top, folder, source, model, points, observe)
    layout = with_more_outcomes(_describe(source, model), points, has_data=data is not None)
    if data:
        check_reserved_names(data, layout, points)
    if data and draws:
        draws = with_past(draws, source, points, baseline)

    study = Study(
        format=FORMAT,
        name=written.name,
        text=written.text,
        model=source,
        layout=layout,
        seed=counts.seed,
        replicates=counts.replicates,
        common_random_numbers=common_random_numbers,
        record=read_record(top, layout, source),
        precision=read_precision(top, layout, counts.replicates),
        sample=design.sample,
        reference=_read_csv_text(top, "reference", folder),
        options=overrides.as_options(),
        points=points,
        warnings=[*warn_of_totals(design.factors, points), *warnings],
        data=data,
        fit=fit,
        draws=draws,
    )
    if source_of_draws:
        own_names = {*in_design.possibly, *(named_model.in_study or top.section("parameters"))}
        study = with_scenario_checks(study, source_of_draws.fit, own_names, named_model.once_fitted)
    if fit:
        study = replace(study, fit=replace(fit, identity=study.fingerprint()))
    check_volume(study)
    check_recorded_days(study, model)
    if study.reference is not None:
        with top.at("reference"), located(top["reference"]):
            parse_reference(study.reference, study)  # only to find its mistakes before anything runs
    return study


def _describe(source: ModelSource, model: Model) -> Layout:
    with located(source.file or "model"):
        return describe_model(model)


def _read_csv_text(top: Section, key: str, folder: Path) -> str | None:
    """Return the text of the CSV file that this key names, or None if the key is absent."""
    if key not in top:
        return None
    if isinstance(top[key], PointsTable):
        return top[key].text
    file_name = top.get(key, values.text)
    with top.at(key), located(file_name):
        return read_text(folder / file_name, sheet.MOST_MEGABYTES)


def _names_in_design(top: Section, points_text: str | None, overrides: Overrides) -> OfferedNames:
    """Return the names that --set or the design may give values to. A TOML model can use them as parameters.

    The design can be read properly only once the model's parameters are known, so some of these names may be wrong.
    """
    tables = [
        overrides.parameters,
        top.section("sweep"),
        top.section("sample", SAMPLE_KEYS).section("ranges"),
        written_priors(top),
    ]
    if "cases" in top and isinstance(top["cases"], list | tuple):
        tables.extend(top["cases"])

    names: set[str] = set()
    for table in tables:
        if isinstance(table, Mapping | Section):
            names.update(table)
            for name in table:  # it may hold elements of a table of parameters, such as severity.old
                if isinstance(table[name], Mapping):
                    names.update(f"{name}.{label}" for label in table[name])
    labels = {"name", "case"}  # of a case
    if points_text is None:
        return OfferedNames(possibly=names - labels, surely=names - labels)
    return OfferedNames(
        possibly=names.union(words_near_top(points_text)) - labels, surely=names.union(first_row(points_text)) - labels
    )


def _read_baseline(top: Section, model: Model, named_model: NamedModel, overrides: Overrides) -> Baseline:
    """Start from the model's defaults. Its own file, then [parameters] and then --set each replace some of them."""
    baseline = Baseline(
        model=model,
        model_file=named_model.source.file,
        unknown_name_problem=describe_unknown_name(named_model.source),
        values={name: parameter.default for name, parameter in model.parameters.items()},
        has_data="data" in top,
    )
    baseline.values.update(named_model.values)

    if named_model.in_study is None:
        parameters_table = baseline.parameter_table(top, "parameters")
    else:
        parameters_table = baseline.as_table(named_model.in_study, "[parameters]")
    baseline.values.update(baseline.read_values(parameters_table))

    set_table = baseline.as_table(overrides.parameters, "--set")
    pinned_values = baseline.read_values(set_table)
    baseline.values.update(pinned_values)
    baseline.pinned.update(pinned_values)
    return baseline


def _refuse_partly_derived(factors: list[Factor], replaced: Collection[str]) -> None:
    for factor in factors:
        for name, column in factor.columns.items():
            if name in replaced and None in column:
                raise InputError(
                    f"{factor.place} {name}: it is derived under [parameters], and only some points give it a value. "
                    "Give it one at every point, or vary the parameters that it follows from."
                )


def _read_design(top: Section, points_text: str | None, baseline: Baseline, seed: int) -> _Design:
    """Read the factors, in the order that numbers the points: cases, then a points file or a sample, then the sweep."""
    if "points" in top and "sample" in top:
        raise InputError("points: [sample] gives points too. Keep one of them.")
    drawn = read_sample(top, baseline, seed)
    factors = []
    if "cases" in top:
        factors.append(read_cases(top, baseline))
    if points_text is not None:
        factors.append(read_points(top, points_text, baseline))
    if drawn is not None:
        factors.append(drawn.factor)
    factors.extend(read_sweep(top, baseline))
    return _Design(factors, sample=drawn.sample if drawn else None)
