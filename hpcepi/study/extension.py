"""Running a study into a folder that holds an earlier one.

Growth is allowed, and so is an edit that changes no number. Any other change is refused.
"""

from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from hpcepi.design.points import Points
from hpcepi.errors import InputError, counted
from hpcepi.inputs.values import show
from hpcepi.models.toml.lower.ending import times_of_awaited_events, waits_after
from hpcepi.study.edits import describe_edit, edited_keys_of, in_stored_order
from hpcepi.study.models import read_description
from hpcepi.study.spec import Layout, Precision, Study

# What makes a point the same in two studies: its key, and how many points up to it have that key.
_Identity = tuple[str, int]

_SETTINGS_OF_FITS = ("model", "the model's version", "seed", "[data]", "[fit]")
_KEYS_AFTER_FITS = {"days", "outcomes", "series, which [record] chooses"}  # of a TOML model
_TOO_LONG_TO_SHOW = ("[data]", "[fit]", "the draws", "the periods of the forecast")


def extend(stored: Study, wanted: Study) -> Study:
    """Return `wanted`, arranged so that the stored points keep their numbers and the stored outputs their order.

    Raises InputError, listing the differences, if the stored runs would not be runs of `wanted`.
    """
    _refuse_differences(stored, wanted)
    extended = replace(
        wanted,
        model=in_stored_order(stored.model, wanted.model),
        layout=_with_new_units(stored.layout, wanted.layout),
        points=_stored_points_first(stored.points, wanted.points),
        from_format_1=stored.from_format_1,
        from_format_2=stored.from_format_2,
        fit=stored.fit,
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

    Where another last day also changes the past, it gets fits of its own instead.
    """
    if stored.fit is None or wanted.fit is None:
        return None
    before = _lasting_settings(stored)
    now = _lasting_settings(wanted)
    if any(before[name] != now[name] for name in _SETTINGS_OF_FITS) or _point_differences(stored.points, wanted.points):
        return None
    if stored.model.kind == "toml":
        is_edited = not _KEYS_AFTER_FITS.issuperset(edited_keys_of(stored.model, wanted.model))
    else:
        is_edited = bool(describe_edit(stored.model, wanted.model))
    if is_edited:
        return None
    renewed = replace(wanted, points=_stored_points_first(stored.points, wanted.points))
    if stored.model.kind == "toml" and _waits_otherwise(stored, renewed):
        return renewed
    return replace(renewed, fit=stored.fit)


def _waits_otherwise(stored: Study, renewed: Study) -> bool:
    """Whether stop_when may wait during the data under one study's last day, but not under the other's."""
    assert stored.data
    before = read_description(stored.model)
    now = read_description(renewed.model)
    has_same_days = before.days == now.days and stored.points.horizon_values() == renewed.points.horizon_values()
    times = times_of_awaited_events(now)
    if has_same_days or not times:
        return False
    if any(not now.definitions.names_read(time).isdisjoint(stored.points.stand_ins) for time in times):
        return True
    last_row = stored.data.rows[-1].until
    for point in range(len(stored.points)):
        waited = waits_after(before, stored.points.values(point), last_row)
        if waited != waits_after(now, renewed.points.values(point), last_row):
            return True
    return False


def _refuse_differences(stored: Study, wanted: Study) -> None:
    differences = list(_setting_differences(stored, wanted))
    # A model with other parameters or outcomes loses every point, and saying that too would not help.
    has_same_names = stored.layout.units.keys() == wanted.layout.units.keys()
    if has_same_names or not differences:
        differences += _point_differences(stored.points, wanted.points)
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
    if stored.precision is None:
        del now["[precision] outcome"]  # adding it only adds replicates
    if stored.model.kind == "toml" and wanted.model.kind == "toml":
        del now["the model's outputs"]  # `describe_edit` knows where their order matters

    if before["model"] == now["model"]:
        edit = describe_edit(stored.model, wanted.model)
        if edit:
            yield edit
    if stored.precision and wanted.precision:
        yield from _precision_differences(stored.precision, wanted.precision)
    if before["[data]"] != now["[data]"]:
        del now["the periods of the forecast"]  # which follow from it
    for name in now:
        if before[name] != now[name]:
            yield _describe_change(name, before[name], now[name])
    for name, value in stored.points.horizon_values().items():
        if wanted.points.fixed.get(name, value) != value:
            yield _describe_change(name, value, wanted.points.fixed[name])


def _lasting_settings(study: Study) -> dict[str, object]:
    """Return the settings that must stay as they are, under the names that messages give them."""
    layout = study.layout
    return {
        "model": "a TOML model" if study.model.kind == "toml" else study.model.name,
        "the model's version": layout.version,
        "the model's outputs": [*layout.outcomes, *layout.derived, *layout.series],
        "seed": study.seed,
        "common_random_numbers": study.common_random_numbers,
        "[precision] outcome": study.precision.outcome if study.precision else "not set",
        "[record] days": study.record.days,
        "[record] trajectories": study.record.trajectories,
        "[data]": study.data and study.data.essence(),
        "the periods of the forecast": study.data and study.data.later,
        "[fit]": study.fit and study.fit.essence(),
        "the draws": study.draws and study.draws.essence(),
    }


def _precision_differences(before: Precision, now: Precision) -> Iterator[str]:
    if now.half_width > before.half_width:
        yield f"[precision] half_width was {show(before.half_width)} and is now wider"
    if now.max_replicates < before.max_replicates:
        yield f"[precision] max_replicates was {before.max_replicates:,} and is now only {now.max_replicates:,}"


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
