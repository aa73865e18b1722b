"""Running a study into a folder that holds an earlier one.

Growth is allowed, and so is an edit that changes no number. Any other change is refused.
"""

from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from hpcepi.design.points import AS_OF, Points
from hpcepi.errors import InputError, counted, listing
from hpcepi.inference.draws import Draws
from hpcepi.inputs.values import show
from hpcepi.methods.emulation.budgets import join_budgets, show_budgets
from hpcepi.models.layout import Layout
from hpcepi.study.spec import Study

# What makes a point the same in two studies: its key, and how many points up to it have that key.
_Identity = tuple[str, int]

_SETTINGS_OF_FITS = ("model", "the model's version", "seed", "[data]", "[fit]", "budget")
_TOO_LONG_TO_SHOW = (
    "[data]",
    "[fit]",
    "[search]",
    "the draws",
    "the periods of the forecast",
    "the priors of later values",
)


def extend(stored: Study, wanted: Study) -> Study:
    """Return `wanted`, arranged so that the stored points keep their numbers and the stored outputs their order.

    Raises InputError, listing the differences, if the stored runs would not be runs of `wanted`.
    """
    wanted = _with_stored_budgets(stored, _with_stored_rounds(stored, wanted))
    _refuse_differences(stored, wanted)
    extended = replace(
        wanted,
        model=stored.kind.in_stored_order(wanted.model),
        layout=_with_new_units(stored.layout, wanted.layout),
        points=_stored_points_first(stored.points, wanted.points),
        from_format_1=stored.from_format_1,
        from_format_2=stored.from_format_2,
        fit=stored.fit,
        earlier=_with_stored_earlier(stored, wanted),
    )
    if extended.fingerprint() == stored.fingerprint():
        return extended
    # The model has been edited harmlessly. The stored shards carry the earlier fingerprint, so the study keeps it.
    return replace(extended, first_fingerprint=stored.fingerprint())


def has_other_runs(stored: Study, study: Study) -> bool:
    """Fingerprints alone do not tell. They leave out the periods of the forecast, which a new point can lengthen."""
    return stored.fingerprint() != study.fingerprint() or any(_setting_differences(stored, study))


def with_stored_fit(stored: Study, wanted: Study) -> Study | None:
    """Return `wanted` with the stored fits, if it differs only in what the replicates after them do or keep.

    Where another last day is known to change the past, it gets fits of its own instead.
    """
    if stored.fit is None or wanted.fit is None:
        return None
    wanted = _with_stored_budgets(stored, wanted)
    assert wanted.fit
    kept = stored.fit
    if join_budgets(kept.budgets, wanted.fit.budgets):
        kept = replace(kept, budgets=wanted.fit.budgets)
    before = _lasting_settings(replace(stored, fit=kept))
    now = _lasting_settings(wanted)
    if any(before[name] != now[name] for name in _SETTINGS_OF_FITS) or _point_differences(stored.points, wanted.points):
        return None
    if stored.kind.describe_edit(wanted.model, of_past=not kept.targets):
        return None
    renewed = replace(wanted, points=_stored_points_first(stored.points, wanted.points))
    if has_same_past(stored, renewed) is False:
        return renewed
    return replace(renewed, fit=kept, earlier=_with_stored_earlier(stored, wanted))


def has_same_past(stored: Study, renewed: Study) -> bool | None:
    """Whether their runs are the same up to the last row of the data. None if only trying the model shows that."""
    stored, renewed = stored.first_part(), renewed.first_part()
    return stored.kind.has_same_past(stored.use_of_model(), renewed.model, renewed.points)


def _with_stored_budgets(stored: Study, wanted: Study) -> Study:
    """A budget that is raised joins the series of the earlier ones."""
    budgets = join_budgets(stored.budgets, wanted.budgets)
    if budgets and wanted.fit:
        return replace(wanted, fit=replace(wanted.fit, budgets=budgets))
    if budgets and wanted.search:
        return replace(wanted, search=replace(wanted.search, budgets=budgets))
    return wanted


def _with_stored_rounds(stored: Study, wanted: Study) -> Study:
    """A folder keeps the dates that its study no longer names. So as_of = "latest" adds a round each week."""
    if not stored.forecast or not wanted.forecast:
        return wanted
    named = set(wanted.points.varied[AS_OF])
    others = [point for point, day in enumerate(stored.points.varied[AS_OF]) if day not in named]
    if not others or _design_of(stored.points) != _design_of(wanted.points):
        return wanted
    kept = stored.points.take(others)
    chosen = {choice: stored.chosen[choice] for choice in kept.choices}
    truth = wanted.forecast.truth
    return replace(
        wanted,
        points=kept.followed_by(wanted.points),
        chosen=chosen | wanted.chosen,
        inputs={one.inputs: stored.inputs[one.inputs] for one in chosen.values() if one.inputs} | wanted.inputs,
        forecast=replace(
            wanted.forecast,
            truth=replace(truth, by_place=stored.forecast.truth.by_place | truth.by_place),
            shares_filters=stored.forecast.shares_filters or wanted.forecast.shares_filters,
        ),
    )


def _design_of(points: Points) -> list[object]:
    fixed = {name: show(value) for name, value in points.fixed.items()}
    return [fixed, sorted(points.varied), points.choosing, bool(points.cases), bool(points.last_days)]


def _with_stored_earlier(stored: Study, wanted: Study) -> dict[str, Draws]:
    """A point keeps the draws that it has begun with, so `continue_from` may name the study's own folder."""
    keys = set(stored.points.keys)
    return stored.earlier | {key: draws for key, draws in wanted.earlier.items() if key not in keys}


def _refuse_differences(stored: Study, wanted: Study) -> None:
    differences = list(_setting_differences(stored, wanted))
    # A model with other parameters or outcomes loses every point, and saying that too would not help.
    has_same_names = stored.layout.units.keys() == wanted.layout.units.keys()
    if changed := _find_changed_choices(stored, wanted) if not differences else set():
        first, *others = (point for point, choice in enumerate(stored.points.choices) if choice in changed)
        data = wanted.chosen[stored.points.choices[first]].data
        files = f", which reads {listing(dict.fromkeys(one.file for one in data.sources))}" if data else ""
        more = f", and at {counted(len(others), 'more point')}" if others else ""
        differences.append(
            f"the numbers of the data or the inputs have changed at {stored.points.label(first)}{files}{more}"
        )
    elif has_same_names or not differences:
        differences += _point_differences(stored.points, wanted.points)
    if differences and wanted.points.last_days and stored.points.stand_ins.keys() < wanted.points.stand_ins.keys():
        differences.append("a parameter over time gains values with each date, unless `days` is the season's last day")
    if differences:
        raise InputError("; ".join(differences))


def _with_new_units(stored: Layout, wanted: Layout) -> Layout:
    series_units = {name: wanted.series_units[name] for name in stored.series}
    return replace(stored, units=wanted.units, series_units=series_units)


def _stored_points_first(stored: Points, wanted: Points) -> Points:
    """Return the wanted points: first those that are stored, in the stored order, and then the new ones."""
    unplaced = {identity: point for point, identity in enumerate(_identities(wanted))}
    order = [unplaced.pop(identity) for identity in _identities(stored)]
    order.extend(unplaced.values())
    return wanted.take(order)


def _identities(points: Points) -> Iterator[_Identity]:
    """Equal values are the same point. Where they come twice, as in two cases, they are told apart by their order."""
    times_seen: Counter[str] = Counter()
    for key in points.keys:
        times_seen[key] += 1
        yield key, times_seen[key]


def _setting_differences(stored: Study, wanted: Study) -> Iterator[str]:
    """Yield a phrase for each change, other than of the points, that the stored runs would not fit."""
    before = _lasting_settings(stored)
    now = _lasting_settings(wanted)
    if wanted.search and join_budgets(stored.budgets, wanted.budgets):
        del now["budget"]  # raising it only adds rounds
    if stored.precision is None:
        del now["[precision] outcome"]  # adding it only adds replicates

    if before["model"] == now["model"]:
        edit = stored.kind.describe_edit(wanted.model)
        if edit:
            yield edit
    else:
        del now["the model's outputs"]
    if stored.precision and wanted.precision:
        yield from stored.precision.describe_loosening(wanted.precision)
    both = [choice for choice in stored.chosen if choice in wanted.chosen]
    for settings, study in ((before, stored), (now, wanted)):
        settings["the periods of the forecast"] = _list_later_periods(study, both)
    if before["[data]"] != now["[data]"] or _find_changed_choices(stored, wanted):
        del now["the periods of the forecast"]  # which follow from it
    for name in now:
        if before[name] != now[name]:
            yield _describe_change(name, before[name], now[name])
    for name, value in stored.points.horizon_values().items():
        if wanted.points.fixed.get(name, value) != value:
            yield _describe_change(name, value, wanted.points.fixed[name])


def _list_later_periods(study: Study, choices: list[str]) -> list[object]:
    of_points = [study.chosen[choice].data for choice in choices] or [study.data]
    return [source.later for data in of_points if data for source in data.sources]


def _find_changed_choices(stored: Study, wanted: Study) -> set[str]:
    now = wanted.chosen
    return {choice for choice, one in stored.chosen.items() if choice in now and now[choice].essence() != one.essence()}


def _lasting_settings(study: Study) -> dict[str, object]:
    """Return the settings that must stay as they are, under the names that messages give them."""
    layout = study.layout
    return {
        "model": study.kind.label,
        "the model's version": layout.version,
        "the model's outputs": study.kind.outputs(layout),
        "seed": study.seed,
        "common_random_numbers": study.common_random_numbers,
        "[precision] outcome": study.precision.outcome if study.precision else "not set",
        "[record] days": study.record.days,
        "[record] trajectories": study.record.trajectories,
        "[data]": study.data and study.data.essence(),
        "[forecast] ahead": study.forecast.ahead if study.forecast else "not set",
        "[fit]": study.fit and replace(study.fit, budgets=[]).essence(),
        "budget": show_budgets(study.budgets),
        "[search]": study.search and study.search.essence(),
        "the draws": study.draws and study.draws.essence(),
        "the priors of later values": {name: prior.essence() for name, prior in study.later.items()},
    }


def _point_differences(stored: Points, wanted: Points) -> list[str]:
    """Say why stored points are missing from the wanted ones. Return [] if none is."""
    kept = set(_identities(wanted))
    lost = [point for point, identity in enumerate(_identities(stored)) if identity not in kept]
    if not lost:
        return []
    changes = []
    for name, before in stored.fixed.items():
        now = wanted.fixed.get(name, before)
        if show(now) != show(before):  # as text, a stored list equals the tuple that it once was
            changes.append(_describe_change(name, before, now))
    if changes:
        return changes
    example = stored.label(lost[0])
    return [f"{counted(len(lost), 'point')} would be lost, such as {example}"]


def _describe_change(name: str, before: object, now: object) -> str:
    if name in _TOO_LONG_TO_SHOW:
        return f"there is a change in {name}"
    return f"{name} was {show(before)} and is now {show(now)}"
