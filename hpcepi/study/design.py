"""A study's design: the names that it gives values to, their usual values, and the factors that vary them."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from hpcepi.design.factors import Baseline, Factor, read_cases, stream_defaults
from hpcepi.design.parameters import LabelParameter
from hpcepi.design.points import HORIZON, Points, Sample, point_key
from hpcepi.design.points_file import read_points
from hpcepi.design.sampling import SAMPLE_KEYS, read_sample
from hpcepi.design.sweep import read_sweep
from hpcepi.errors import InputError
from hpcepi.inputs.csv_rows import first_row, words_near_top
from hpcepi.inputs.toml import Section
from hpcepi.methods.fitting.table import written_priors
from hpcepi.methods.search.table import search_table
from hpcepi.models.interface import Model
from hpcepi.models.kinds import NamedModel, OfferedNames, kind_of


class Design(NamedTuple):
    factors: list[Factor]
    sample: Sample | None


def names_in_design(top: Section, points_text: str | None, assigned: Mapping[str, object]) -> OfferedNames:
    """Return the names that --set or the design may give values to. A TOML model can use them as parameters.

    The design can be read properly only once the model's parameters are known, so some of these names may be wrong.
    """
    tables = [
        assigned,
        top.section("sweep"),
        top.section("sample", SAMPLE_KEYS).section("ranges"),
        search_table(top).section("ranges"),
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


def read_baseline(
    top: Section, model: Model, named_model: NamedModel, assigned: dict[str, object], label_names: list[str]
) -> Baseline:
    """Start from the model's defaults. Its own file, then [parameters] and then --set each replace some of them."""
    labels = {}
    for name in label_names:
        of_model = model.parameters.get(name)
        labels[name] = LabelParameter(of_model.default if of_model else "", of_model=of_model)
    parameters = {**model.parameters, **labels}
    if named_model.ends_with_forecast:
        del parameters[HORIZON]
    baseline = Baseline(
        model=model,
        model_file=named_model.source.file,
        unknown_name_problem=kind_of(named_model.source).describe_unknown_name(),
        values={name: parameter.default for name, parameter in parameters.items()},
        has_data="data" in top,
        labels=labels,
    )
    baseline.values.update(named_model.values)

    if named_model.in_study is None:
        parameters_table = baseline.parameter_table(top, "parameters")
    else:
        parameters_table = baseline.as_table(named_model.in_study, "[parameters]")
    baseline.values.update(baseline.read_values(parameters_table))

    assigned = dict(assigned)
    for name, indexed in named_model.indexed.items():  # one number fixes all its elements
        if name in assigned and not isinstance(assigned[name], Mapping):
            value = assigned.pop(name)
            assigned = {element.name: value for element in indexed.elements(name)} | assigned
    set_table = baseline.as_table(assigned, "--set")
    pinned_values = baseline.read_values(set_table)
    baseline.values.update(pinned_values)
    baseline.pinned.update(pinned_values)
    return baseline


def read_design(top: Section, points_text: str | None, baseline: Baseline, seed: int, folder: Path) -> Design:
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
    factors.extend(read_sweep(top, baseline, folder))
    return Design(factors, sample=drawn.sample if drawn else None)


def refuse_drawn_labels(baseline: Baseline, of_forecast: list[str]) -> None:
    for name in sorted({*baseline.labels, *of_forecast}.intersection(baseline.drawn)):
        raise InputError(f"{name}: {baseline.drawn[name]}, but it chooses the data or an input. Rename one of the two.")


def refuse_partly_derived(factors: list[Factor], replaced: Collection[str]) -> None:
    for factor in factors:
        for name, column in factor.columns.items():
            if name in replaced and None in column:
                raise InputError(
                    f"{factor.place} {name}: it is derived under [parameters], and only some points give it a value. "
                    "Give it one at every point, or vary the parameters that it follows from."
                )


def with_horizon(points: Points, names: set[str], model: Model) -> Points:
    """Leave the parameters that say how long runs go on out of the points' keys.

    A fit looks only as far as the last row of its data. So raising one keeps the fit, as raising `days` does.
    """
    horizon = sorted(names.intersection(points.fixed).difference(points.choosing))
    if not horizon:
        return points
    left_out = {*horizon, *points.stand_ins}
    keys = []
    for point in range(len(points)):
        of_key = {name: value for name, value in points.values(point).items() if name not in left_out}
        keys.append(point_key(of_key, stream_defaults(model)))
    return replace(points, keys=keys, horizon=horizon)
