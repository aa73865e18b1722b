"""What [data], [fit] and `draws` add to a study: outcomes, reserved names and an identity."""

from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from hpcepi.data.periods import read_timing, warn_of_rare_period
from hpcepi.data.spec import DATA_KEYS, Data
from hpcepi.data.table import read_data_table
from hpcepi.design.points import Points
from hpcepi.errors import InputError
from hpcepi.inference.spec import LOG_LIKELIHOOD, LOG_MEAN_LIKELIHOOD
from hpcepi.inputs.toml import Section
from hpcepi.models.interface import Model
from hpcepi.models.names import RESERVED, name_without_labels
from hpcepi.models.toml.check.parameter_uses import names_in_calendar
from hpcepi.study.models import read_description
from hpcepi.study.observed import describe_observed
from hpcepi.study.spec import Layout, ModelSource

_COLUMNS_OF_TABLES = ("column", "observed", "parameter", "estimate", "low", "high", "ess", "rhat")
_NAMES_IN_RESULTS = (LOG_LIKELIHOOD, LOG_MEAN_LIKELIHOOD, "fit", "observed_day", "observed_date", "particles")
_STAMP_WITHOUT_FLOWS = (
    'with stamp = "start", each row is compared with the model at the end of its period, and not on its own date. No '
    "flow is observed here, so you probably mean its own date. Remove stamp from [data]."
)
ENDINGS = ("_observed", "_predicted", "_data")  # of a column's variables in results.h5


def read_data_of_study(
    top: Section, folder: Path, source: ModelSource, model: Model, points: Points, observe: Mapping[str, str]
) -> tuple[Data | None, list[str]]:
    """Return [data], if there is any, and the warnings about it."""
    if "data" not in top:
        return None, []
    observed = describe_observed(top, source, model, points, observe)
    data = read_data_table(top, folder, observed)
    timing = read_timing(top.section("data", DATA_KEYS))
    if not observed.counts_events:
        return data, [_STAMP_WITHOUT_FLOWS] if timing.is_dated_by_start else []
    has_values = [any(value is not None for value in row) for row in data.values]
    return data, warn_of_rare_period(data.rows, has_values, timing)


def check_drawn(source: ModelSource, drawn: Mapping[str, str]) -> None:
    """`drawn` says for each name why it differs from replicate to replicate."""
    if source.kind != "toml" or not drawn:
        return
    for name in sorted(names_in_calendar(read_description(source)).intersection(drawn)):
        raise InputError(
            f"{name}: {drawn[name]}, but it decides days, step or a day of an outcome, which all replicates of a point "
            "share. Give it a fixed value."
        )


def with_more_outcomes(layout: Layout, points: Points, *, has_data: bool) -> Layout:
    """Drawn parameters differ from run to run, and then so may the derived values."""
    outcomes = list(layout.outcomes)
    units = dict(layout.units)
    if points.stand_ins:
        outcomes += [*layout.derived, *points.stand_ins]
        layout = replace(layout, derived=[])
    if has_data:
        if LOG_LIKELIHOOD in units:
            raise _reserved(LOG_LIKELIHOOD)
        outcomes.append(LOG_LIKELIHOOD)
        units[LOG_LIKELIHOOD] = ""
    return replace(layout, outcomes=outcomes, units=units)


def reserved_names(observe: Mapping[str, str]) -> set[str]:
    """The names that a function's arguments and outcomes cannot keep, in a study that observes these columns."""
    if not observe:
        return set(RESERVED)
    of_columns = [column + ending for column in observe for ending in ENDINGS]
    return {*RESERVED, *_NAMES_IN_RESULTS, *_COLUMNS_OF_TABLES, *of_columns, "date"}


def check_reserved_names(data: Data, layout: Layout, points: Points) -> None:
    reserved = {*_NAMES_IN_RESULTS, *(column.name + ending for column in data.columns for ending in ENDINGS)}
    for name in [*map(name_without_labels, layout.units), *layout.strata]:
        if name != LOG_LIKELIHOOD and name in reserved:
            raise _reserved(name)
    for name in points.varied:
        if name in _COLUMNS_OF_TABLES:
            raise _reserved(name)


def _reserved(name: str) -> InputError:
    return InputError(f"with [data], hpcepi's own tables use the name {name}. Choose another, such as {name.upper()}.")
