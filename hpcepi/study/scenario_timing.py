"""The warnings about scenarios whose interventions are dated inside the data, or after the last day."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from hpcepi.design.parameters import Values
from hpcepi.errors import listing
from hpcepi.inputs.dates import name_day
from hpcepi.models.toml.lower.evaluation import evaluate_at, read
from hpcepi.models.toml.lower.event_stages import first_time_after
from hpcepi.models.toml.lower.program import CONSTANTS
from hpcepi.models.toml.lower.writer import Writer
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.events import Event
from hpcepi.models.toml.parse.syntax import COMPARISONS, Node
from hpcepi.study.models import load_model, read_description
from hpcepi.study.spec import Study

_MOST_POINTS_LOOKED_AT = 1000
_MOST_POINTS_NAMED = 3


def warn_of_timing(study: Study) -> Iterator[str]:
    assert study.draws
    if study.data is None or not study.draws.past:
        return
    model = read_description(study.model)
    for name, event in model.events.items():
        if event.times:
            yield from _warn_of_event(study, model, name, event)
    yield from _warn_of_early_changes(study, model)


def _some_points(study: Study) -> Iterator[tuple[str, Values]]:
    for point in range(min(len(study.points), _MOST_POINTS_LOOKED_AT)):
        yield study.points.label(point), study.points.values(point)


def _names_in(model: Description, parts: Iterable[Node | None]) -> set[str]:
    return set().union(*(model.definitions.names_read(part) for part in parts if part))


def _warn_of_event(study: Study, model: Description, name: str, event: Event) -> Iterator[str]:
    assert study.draws
    assert study.data
    past = study.draws.past
    last_row = study.data.rows[-1].until
    of_time = _names_in(model, [*event.times, event.every])
    of_size = _names_in(model, [event.share, event.count, *event.sizes.values()])
    last_day_at = load_model(study.model).last_day

    too_early = []
    too_late = []
    for label, values in _some_points(study):
        changed = {one for one in past if values[one] != past[one]}
        if changed.isdisjoint(of_time | of_size):
            continue
        last_day = last_day_at(values) or 0
        time = _first_time_after(model, event, values, last_row)
        # A late day is a way to leave out an event that would otherwise happen.
        is_left_out = (
            changed.isdisjoint(of_size) and _first_time_after(model, event, {**values, **past}, last_row) <= last_day
        )
        if time == float("inf"):
            too_early.append(label)
        elif time > last_day and not is_left_out:
            too_late.append(label)
    if too_early:
        yield (
            f"the event {name} has no time after the data at {listing(too_early, _MOST_POINTS_NAMED)}. A scenario "
            "never rewrites the past, so the design's values do nothing for it there. Put it on "
            f"{name_day(last_row + 1, study.data.start)} or later."
        )
    if too_late:
        yield (
            f"the event {name} is due only after the last day at {listing(too_late, _MOST_POINTS_NAMED)}, so the "
            "design's values do nothing for it there. Check its date, or raise days."
        )


def _first_time_after(model: Description, event: Event, values: Values, day: int) -> float:
    writer = Writer(model.data)
    writer.begin(CONSTANTS)
    needed = model.definitions.needed_by(node for node in (*event.times, event.every) if node)
    scope = writer.define(model.definitions, needed, {name: name for name in values})
    time = first_time_after(writer, event, float(day), scope)
    return read(time, evaluate_at(writer, values)).item()


def _warn_of_early_changes(study: Study, model: Description) -> Iterator[str]:
    """Such as a rate with `t >= closing_day`, where the design puts that day inside the data."""
    assert study.draws
    assert study.data
    past = study.draws.past
    last_row = study.data.rows[-1].until
    days = set()
    for expression in model.expressions():
        for test in (node for node in expression.walk() if node.kind in COMPARISONS):
            names = {side.word for side in test.operands if side.kind == "name"}
            if "t" in names:
                days |= names & past.keys()

    too_early = defaultdict(list)
    for label, values in _some_points(study):
        for name in sorted(days):
            if past[name] != values[name] and 0 < values[name] < last_row:
                too_early[name].append(label)
    for name, labels in too_early.items():
        yield (
            f"{name} lies inside the data at {listing(labels, _MOST_POINTS_NAMED)}. A scenario never rewrites the "
            f"past, so the change comes only after {name_day(last_row, study.data.start)}. To ask what would have "
            "happened, remove [data]."
        )
