"""The warnings about a study with `draws` that follow from it and from the fit or the file that gave them."""

import math
import re
from collections.abc import Collection, Iterator

from msgspec.structs import replace

from hpcepi.errors import listing
from hpcepi.inference.spec import Data
from hpcepi.inputs.dates import name_day
from hpcepi.inputs.values import show
from hpcepi.models.language.description import Description
from hpcepi.models.language.evaluation import evaluate, value_of
from hpcepi.models.language.event_stages import first_time_after
from hpcepi.models.language.events import Event
from hpcepi.models.language.program import CONSTANTS
from hpcepi.models.language.writer import Writer
from hpcepi.study.draws import FitDraws
from hpcepi.study.models import read_description
from hpcepi.study.spec import Study

_MOST_POINTS_LOOKED_AT = 1000
_MOST_POINTS_NAMED = 3
_INDEX = re.compile(r"(\.\d+)+$|\[.*\]$")  # as Stan and R write an element of a vector


def with_scenario_checks(
    study: Study, fit: FitDraws | None, own_names: Collection[str], once_fitted: Collection[str]
) -> Study:
    """Return the study with its warnings, and with what its replicates can later be checked against.

    `own_names` are those to which the study itself gives values. `once_fitted` have a prior in the model's file.
    """
    assert study.draws
    warnings = [*_warn_of_near_names(study), *_warn_of_past_events(study)]
    if fit:
        warnings += [*fit.warnings, *_warn_of_other_values(study, fit, own_names), *_warn_of_other_data(study, fit)]
    elif lacking := [name for name in once_fitted if name in study.points.fixed and name not in own_names]:
        warnings.append(
            f"{listing(lacking)} has a prior in {study.model.file}, but no column in {study.draws.source}. So it keeps "
            "the value in that file. Add the column, or give it a value under [parameters] here."
        )
    draws = study.draws
    if fit and study.data and _has_same_rows(study.data, fit.data) and math.isfinite(fit.log_likelihood):
        draws = replace(draws, fitted_log_likelihood=fit.log_likelihood)
    return replace(study, warnings=[*study.warnings, *warnings], draws=draws)


def _plain(name: str) -> str:
    return _INDEX.sub("", name).partition(".")[0].replace("_", "").casefold()


def _warn_of_near_names(study: Study) -> Iterator[str]:
    assert study.draws
    undrawn = {_plain(name): name for name in reversed(study.points.fixed)}
    near = [column for column in study.draws.unused if _plain(column) in undrawn and column not in study.points.fixed]
    if near:
        yield (
            f"{study.draws.source} has the column {near[0]}, which is ignored, since the parameter is named "
            f"{undrawn[_plain(near[0])]}. Rename or remove {listing(near)}."
        )


def _warn_of_other_values(study: Study, fit: FitDraws, own_names: Collection[str]) -> Iterator[str]:
    """Without [data], a scenario may well change what the fit has held fixed."""
    assert study.draws
    now = study.points.fixed | study.draws.past
    differing = [
        f"{name} = {show(then)}, not {show(now[name])}"
        for name, then in fit.fixed.items()
        if name in now and show(now[name]) != show(then) and (study.data or name not in own_names)
    ]
    if differing:
        yield (
            f"the draws were fitted with {'; '.join(differing)}. So they do not suit this study. Give the fit's values "
            "under [parameters], and make any change in [sweep] or [[cases]]."
        )


def _warn_of_other_data(study: Study, fit: FitDraws) -> Iterator[str]:
    if study.data is None or _has_same_rows(study.data, fit.data):
        return
    yield (
        f"the draws were fitted to other data: {len(fit.data.rows):,} rows of {fit.data.file}, against "
        f"{len(study.data.rows):,} here, or other values. What is new moves the state, but not the parameters. Run the "
        "fit again on these data."
    )


def _has_same_rows(data: Data, other: Data) -> bool:
    return (data.rows, data.values) == (other.rows, other.values)


def _warn_of_past_events(study: Study) -> Iterator[str]:
    assert study.draws
    if study.data is None or not study.draws.past:
        return
    model = read_description(study.model)
    last_day = study.data.rows[-1].until
    past = study.draws.past
    for name, event in model.events.items():
        parts = [*event.times, event.every, event.share, event.count, *event.sizes.values()]
        varied = past.keys() & set().union(*(model.definitions.names_read(part) for part in parts if part))
        too_early = []
        for point in range(min(len(study.points), _MOST_POINTS_LOOKED_AT)) if event.times else ():
            values = study.points.values(point)
            if any(values[one] != past[one] for one in varied) and not _comes_after(model, event, values, last_day):
                too_early.append(study.points.label(point))
        if too_early:
            yield (
                f"the event {name} has no time after the data at {listing(too_early, _MOST_POINTS_NAMED)}. A scenario "
                "never rewrites the past, so the design's values do nothing for it there. Put it on "
                f"{name_day(last_day + 1, study.data.start)} or later."
            )


def _comes_after(model: Description, event: Event, values: dict[str, float], day: int) -> bool:
    writer = Writer(model.data)
    writer.begin(CONSTANTS)
    needed = model.definitions.needed_by(node for node in (*event.times, event.every) if node)
    scope = writer.define(model.definitions, needed, {name: name for name in values})
    time = first_time_after(writer, event, float(day), scope)
    cells = writer.data | values
    evaluate(writer.stages[CONSTANTS], cells)
    return bool(value_of(time, cells) < math.inf)
