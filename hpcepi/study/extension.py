"""Running a study into a folder that holds an earlier one: growth is allowed, and any other change is refused."""

import ast
import json
from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from hpcepi.errors import InputError, counted
from hpcepi.inputs.values import show
from hpcepi.study.spec import ModelSource, Points, Study


def extend(stored: Study, wanted: Study) -> Study:
    """`wanted`, with the points that `stored` has keeping their numbers."""
    if differences := [*_setting_differences(stored, wanted), *_lost_points(stored.points, wanted.points)]:
        raise InputError("; ".join(differences))
    places = {identity: point for point, identity in enumerate(_identities(wanted.points))}
    order = [places.pop(identity) for identity in _identities(stored.points)] + list(places.values())
    return replace(wanted, model=stored.model, points=wanted.points.take(order))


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
    if before["model"] == now["model"] and _essence(stored.model) != _essence(wanted.model):
        yield f"{wanted.model.file or '[model]'} has been edited{_edited_keys(stored.model, wanted.model)}"
    if (old := stored.precision) and (new := wanted.precision):
        if new.half_width > old.half_width:
            yield f"[precision] half_width was {show(old.half_width)} and is now wider"
        if new.max_replicates < old.max_replicates:
            yield f"[precision] max_replicates was {old.max_replicates:,} and is now only {new.max_replicates:,}"
    yield from (f"{key} was {show(before[key])} and is now {show(now[key])}" for key in now if before[key] != now[key])
    if wanted.replicates < stored.replicates:
        yield f"replicates was {stored.replicates:,} and is now only {wanted.replicates:,}"


def _essence(model: ModelSource) -> str:
    """What a user's model does, without its comments and layout."""
    return ast.dump(ast.parse(model.text)) if model.kind == "python" else model.definition


def _edited_keys(stored: ModelSource, wanted: ModelSource) -> str:
    if stored.kind != "toml":
        return ""
    before, now = (json.loads(model.definition)["model"] for model in (stored, wanted))
    keys = [key for key in before | now if json.dumps(before.get(key)) != json.dumps(now.get(key))]
    return f" in its {' and '.join(keys or ['parameters'])}"


def _lost_points(stored: Points, wanted: Points) -> Iterator[str]:
    kept = dict(zip(_identities(wanted), range(len(wanted)), strict=True))
    places = [kept.get(identity) for identity in _identities(stored)]
    if lost := [point for point, place in enumerate(places) if place is None]:
        changed = [
            f"{name} was {show(value)} and is now {show(wanted.fixed[name])}"
            for name, value in stored.fixed.items()
            if show(wanted.fixed.get(name, value)) != show(value)
        ]
        yield from changed or [f"{counted(len(lost), 'point')} would be lost, such as {stored.label(lost[0])}"]
    elif stored.cases:
        names = [wanted.cases[place] if wanted.cases and place is not None else None for place in places]
        if gone := sorted(set(stored.cases) - set(names)):
            yield f'the case "{gone[0]}" would be lost'
