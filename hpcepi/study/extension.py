"""Running a study into a folder that holds an earlier one.

Growth is allowed, and so is an edit that changes no number. Any other change is refused.
"""

from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from hpcepi.errors import InputError, counted
from hpcepi.inputs.values import show
from hpcepi.study.edits import describe_edit, in_stored_order
from hpcepi.study.spec import Layout, Points, Study


def extend(stored: Study, wanted: Study) -> Study:
    """`wanted`, with the points that `stored` has keeping their numbers, and its outputs their order."""
    differences = list(_setting_differences(stored, wanted))
    if not differences or stored.layout.units.keys() == wanted.layout.units.keys():  # or else no point can be matched
        differences += _lost_points(stored.points, wanted.points)
    if differences:
        raise InputError("; ".join(differences))
    places = {identity: point for point, identity in enumerate(_identities(wanted.points))}
    order = [places.pop(identity) for identity in _identities(stored.points)] + list(places.values())
    extended = replace(
        wanted,
        model=in_stored_order(stored.model, wanted.model),
        layout=_with_units(stored.layout, wanted.layout),
        points=wanted.points.take(order),
        from_format_1=stored.from_format_1,
    )
    if extended.fingerprint() == stored.fingerprint():
        return extended
    return replace(extended, first_fingerprint=stored.fingerprint())


def _with_units(stored: Layout, wanted: Layout) -> Layout:
    series_units = {name: wanted.series_units[name] for name in stored.series}
    return replace(stored, units=wanted.units, series_units=series_units)


def _identities(points: Points) -> Iterator[tuple[str, int]]:
    """Equal values are the same point. Where they come twice, as in two cases, they are told apart by their order."""
    seen: Counter[str] = Counter()
    for key in points.keys:
        seen[key] += 1
        yield key, seen[key]


def _setting_differences(stored: Study, wanted: Study) -> Iterator[str]:
    def settings(study: Study) -> dict[str, object]:
        return {
            "model": "a TOML model" if study.model.kind == "toml" else study.model.name,
            "the model's version": study.layout.version,
            "the model's outputs": [*study.layout.outcomes, *study.layout.derived, *study.layout.series],
            "seed": study.seed,
            "common_random_numbers": study.common_random_numbers,
            "[precision] outcome": study.precision.outcome if study.precision else "not set",
            "[record] days": study.record.days,
            "[record] trajectories": study.record.trajectories,
        }

    before, now = settings(stored), settings(wanted)
    if stored.precision is None:
        del now["[precision] outcome"]  # adding it only adds replicates
    if stored.model.kind == wanted.model.kind == "toml":
        del now["the model's outputs"]  # `describe_edit` knows where their order matters
    if before["model"] == now["model"] and (edit := describe_edit(stored.model, wanted.model)):
        yield edit
    if (old := stored.precision) and (new := wanted.precision):
        if new.half_width > old.half_width:
            yield f"[precision] half_width was {show(old.half_width)} and is now wider"
        if new.max_replicates < old.max_replicates:
            yield f"[precision] max_replicates was {old.max_replicates:,} and is now only {new.max_replicates:,}"
    yield from (f"{key} was {show(before[key])} and is now {show(now[key])}" for key in now if before[key] != now[key])


def _lost_points(stored: Points, wanted: Points) -> Iterator[str]:
    kept = set(_identities(wanted))
    if lost := [point for point, identity in enumerate(_identities(stored)) if identity not in kept]:
        changed = [
            f"{name} was {show(value)} and is now {show(wanted.fixed[name])}"
            for name, value in stored.fixed.items()
            if show(wanted.fixed.get(name, value)) != show(value)
        ]
        yield from changed or [f"{counted(len(lost), 'point')} would be lost, such as {stored.label(lost[0])}"]
