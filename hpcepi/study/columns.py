"""The columns that [data], [fit] and `draws` add to a study's results, and the names that those reserve."""

from collections.abc import Collection, Mapping

from msgspec.structs import replace

from hpcepi.data.spec import Data
from hpcepi.data.table import ENDINGS
from hpcepi.design.points import Points
from hpcepi.errors import InputError, located
from hpcepi.inference.diagnostics import LOG_LIKELIHOOD, LOG_LIKELIHOOD_OF, LOG_MEAN_LIKELIHOOD
from hpcepi.models.layout import Layout
from hpcepi.models.names import RESERVED, cell_name, check_name, name_without_labels

_COLUMNS_OF_TABLES = ("column", "observed", "parameter", "estimate", "low", "high", "ess", "rhat")
_NAMES_IN_RESULTS = (LOG_LIKELIHOOD, LOG_MEAN_LIKELIHOOD, "fit", "observed_day", "observed_date", "particles")


def with_labels(layout: Layout, points: Points, parameters: Collection[str]) -> Layout:
    """Add the parameters that only choose data or inputs. `parameters` are the model's own."""
    labels = [name for name in points.choosing if name not in parameters]
    for name in labels:
        with located(f"{{{name}}}"):
            check_name(name)
            if name in map(name_without_labels, layout.units) or name in layout.strata:
                raise InputError("an outcome or a stratum has this name too. Rename one.")
    return replace(layout, units=layout.units | dict.fromkeys(labels, ""))


def with_more_outcomes(layout: Layout, points: Points, data: Data | None) -> Layout:
    """Drawn parameters differ from run to run, and then so may the derived values."""
    outcomes = list(layout.outcomes)
    units = dict(layout.units)
    if points.stand_ins:
        outcomes += [*layout.derived, *points.stand_ins]
        layout = replace(layout, derived=[])
    if data and data.blocks:
        if LOG_LIKELIHOOD_OF in map(name_without_labels, units):
            raise _reserved(LOG_LIKELIHOOD_OF)
        cells = [cell_name(LOG_LIKELIHOOD_OF, [label]) for label in data.blocks.labels]
        outcomes += cells
        units |= dict.fromkeys(cells, "")
        layout = replace(layout, outcome_strata=layout.outcome_strata | {LOG_LIKELIHOOD_OF: [data.blocks.stratum]})
    if data:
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


def check_reserved_names(data: Data | None, layout: Layout, points: Points) -> None:
    """For a study with [data] or [fit]."""
    reserved = {"fit"}
    if data:
        reserved = {*_NAMES_IN_RESULTS, *(column.name + ending for column in data.columns for ending in ENDINGS)}
    for name in [*map(name_without_labels, layout.units), *layout.strata]:
        if name != LOG_LIKELIHOOD and name in reserved:
            raise _reserved(name)
    for name in points.varied:
        if name in _COLUMNS_OF_TABLES:
            raise _reserved(name)


def _reserved(name: str) -> InputError:
    return InputError(
        f"with [data] or [fit], hpcepi's own tables use the name {name}. Choose another, such as {name.upper()}."
    )
