"""The stages of the model's own events: finding which are due, and letting those act in their written order."""

import math

from hpcepi.models.language.conditions import write_condition
from hpcepi.models.language.description import Description
from hpcepi.models.language.draft import SOON, Draft
from hpcepi.models.language.events import Event
from hpcepi.models.language.operations import ROUNDING, Operation
from hpcepi.models.language.program import CLOCK, LAST_DAY, START, TIME, Branch, Operand, Part
from hpcepi.models.language.shapes import Detour
from hpcepi.models.language.stays import draw_share
from hpcepi.models.language.syntax import Node
from hpcepi.models.language.writer import Scope, Writer

FIND_DUE = "find due events"
ANY_DUE = "run.any_event_due"
MOST_PEOPLE_AT_ONCE = 1e15

_ACT = "events act"
_ROUNDS = "run.rounds_of_events"  # at this moment
_MOST_ROUNDS = 100


def next_time_cell(event: str) -> str:
    return f"next({event})"


def _due_cell(event: str) -> str:
    return f"due({event})"


def write_events(draft: Draft) -> None:
    events = draft.model.events
    draft.begin(FIND_DUE)
    for name, event in events.items():
        draft.set(_due_cell(name), _is_due(draft, name, event))
    draft.set(ANY_DUE, draft.any_of(map(_due_cell, events)))
    if any(event.when for event in events.values()):
        _count_rounds(draft)

    draft.begin(_ACT)
    for name, event in events.items():
        if event.sizes:
            _set_sizes(draft, name, event)
        elif event.along:
            _move_along(draft, name, event)
        else:
            _transfer(draft, name, event)
        draft.sum_chains()
        if event.times:
            cell = next_time_cell(name)
            later = first_time_after(draft, event, cell, draft.constants)
            draft.set(cell, draft.formula("later if due else time", later=later, due=_due_cell(name), time=cell))


def acting(draft: Draft, *afterwards: Part) -> list[Part]:
    """The stages in which events act until none is due. One event may make another due."""
    clock = [CLOCK] if draft.model.method == "exact" else []  # its next stop may have changed
    return [FIND_DUE, Branch(ANY_DUE, [_ACT, *clock, *afterwards, FIND_DUE], repeats=True)]


def is_acting(part: Part) -> bool:
    return isinstance(part, Branch) and part.condition == ANY_DUE


def awaited_events(model: Description) -> dict[str, Event]:
    """The timed events that may add people, and so may make `stop_when` false again. It waits for those."""
    if model.stop_when is None:
        return {}
    watched = model.definitions.names_read(model.stop_when)
    return {name: event for name, event in model.events.items() if event.times and event.may_add_to(watched)}


def is_awaited(draft: Draft) -> Operand:
    """Whether one of those is still to come."""
    waits = []
    for name in awaited_events(draft.model):
        waits.append(draft.formula("time <= last + soon", time=next_time_cell(name), last=LAST_DAY, soon=SOON))
    return draft.any_of(waits)


def _is_due(draft: Draft, name: str, event: Event) -> Operand:
    if event.when:
        held = draft.keep(f"held({name})", draft.shape_of_node(event.when))
        holds = draft.formula("holds != 0", holds=write_condition(draft, event.when))
        is_due = draft.formula("holds > held", holds=holds, held=held)
        draft.set(held, holds)
        return is_due
    draft.begin(START)
    first, *others = map(draft.setting, event.times)
    for time in others:
        first = draft.formula("min(first, time)", first=first, time=time)
    draft.set(draft.keep(next_time_cell(name)), first)
    draft.begin(FIND_DUE)
    return draft.formula("time <= t + soon", time=next_time_cell(name), t=TIME, soon=SOON)


def _count_rounds(draft: Draft) -> None:
    names = [name for name, event in draft.model.events.items() if event.when]
    any_turned = draft.any_of(map(_due_cell, names))
    draft.keep(_ROUNDS)
    draft.set(_ROUNDS, draft.formula("rounds + 1 if turned else 0", rounds=_ROUNDS, turned=any_turned))
    problem = f"the events {', '.join(names)} have set one another off {{}} times at one moment. Break that circle."
    draft.check(_ROUNDS, 0.0, float(_MOST_ROUNDS), problem)


def first_time_after(writer: Writer, event: Event, latest: Operand, constants: Scope) -> Operand:
    first: Operand = math.inf
    for node in event.times:
        operands = {"at": writer.value(node, constants), "latest": latest, "soon": SOON}
        if event.every:
            formula = "at + every * max(floor((latest + soon - at) / every) + 1, 0)"
            time = writer.formula(formula, **operands, every=writer.value(event.every, constants))
        else:
            time = writer.formula("at if at > latest + soon else inf", **operands)
        first = writer.formula("min(first, time)", first=first, time=time)
    return first


def _amount(draft: Draft, name: str, what: str, node: Node, most: float) -> Operand:
    """A share or a number of people where the event is due, and 0 elsewhere."""
    amount = draft.expression(node, draft.during_run)
    amount = draft.formula("amount if due else 0", amount=amount, due=_due_cell(name))
    if not draft.model.is_setting(node):  # which has been checked before the run
        problem = f"the event {name} has {{}} as its {what}. Keep that from 0 to {most:g}."
        draft.check(amount, -ROUNDING, most + ROUNDING, problem)
    return draft.formula("min(max(amount, 0), most)", amount=amount, most=most)


def _people(draft: Draft, name: str, what: str, node: Node) -> Operand:
    people = _amount(draft, name, what, node, MOST_PEOPLE_AT_ONCE)
    people = draft.widened(people, draft.strata.shape)
    is_whole = node.kind == "number" and float(node.word).is_integer()
    return _round_at_random(draft, people) if draft.has_whole_people and not is_whole else people


def _round_at_random(draft: Draft, people: Operand) -> Operand:
    """Round up with the chance of the fraction, which keeps the mean. A whole number takes nothing from the stream."""
    nearest = draft.formula("round(people)", people=people)
    operands = {"people": people, "nearest": nearest, "rounding": ROUNDING}
    is_whole = draft.formula("abs(people - nearest) <= rounding * max(people, 1)", **operands)
    below = draft.formula("nearest if is_whole else floor(people)", is_whole=is_whole, **operands)
    fraction = draft.formula("0 if is_whole else people - below", is_whole=is_whole, people=people, below=below)
    return draft.formula("below + more", below=below, more=draw_share(draft, 1.0, fraction))


def _transfer(draft: Draft, name: str, event: Event) -> None:
    if event.share:
        share = _amount(draft, name, "share", event.share, most=1.0)
        taken = {cell: draw_share(draft, cell, share) for cell in draft.network.cells_of[event.source]}
        people = _remove(draft, taken)
    else:
        assert event.count
        people = _people(draft, name, "count", event.count)
        if event.source:
            people = draft.formula("min(wanted, there)", wanted=people, there=event.source)
            _remove(draft, _take_at_random(draft, event.source, people))
    if event.target:
        draft.add(draft.network.cells_of[event.target][0], people)
    draft.count(name, people)


def _remove(draft: Draft, taken: dict[str, Operand]) -> Operand:
    """Returns how many that were in all stages."""
    for cell, people in taken.items():
        draft.set(cell, draft.formula("there - people", there=cell, people=people))
    return draft.summed(draft.sum_of(taken.values()), draft.strata.shape)


def _take_at_random(draft: Draft, compartment: str, people: Operand) -> dict[str, Operand]:
    """How many of them come from each of its cells. It holds at least so many."""
    cells = draft.network.cells_of[compartment]
    if compartment not in draft.network.chains:
        return {compartment: people}
    if not draft.has_whole_people:
        share = draft.apply(Operation.DIVIDE_OR_ZERO, people, compartment)
        return {cell: draft.apply(Operation.MULTIPLY, cell, share) for cell in cells}
    taken: dict[str, Operand] = {}
    left: Operand = compartment
    for cell in cells:
        taken[cell] = draft.emit(Operation.DRAW_AMONG, draft.shape_of(cell), [cell, left, people])
        if cell != cells[-1]:
            left = draft.formula("left - there", left=left, there=cell)
            people = draft.formula("people - taken", people=people, taken=taken[cell])
    return taken


def _set_sizes(draft: Draft, name: str, event: Event) -> None:
    """All the new sizes follow from the state before. The event counts each person who is added or taken."""
    due = _due_cell(name)
    sizes = {key: _people(draft, name, f"size for {key}", node) for key, node in event.sizes.items()}
    for compartment, size in sizes.items():
        gain = draft.formula("size - there if due else 0", size=size, there=compartment, due=due)
        draft.count(name, draft.formula("abs(gain)", gain=gain))
        if compartment in draft.network.chains:
            _remove(draft, _take_at_random(draft, compartment, draft.formula("max(-gain, 0)", gain=gain)))
            draft.add(draft.network.cells_of[compartment][0], draft.formula("max(gain, 0)", gain=gain))
        else:
            draft.set(compartment, draft.formula("size if due else there", size=size, due=due, there=compartment))


def _move_along(draft: Draft, name: str, event: Event) -> None:
    assert event.share
    axis = draft.strata.axes[event.along]
    share = _amount(draft, name, "share", event.share, most=1.0)
    last = float(axis.size - 1)
    share = draft.formula("share * (position < last)", share=share, position=draft.positions(axis), last=last)
    for cell in (cell for compartment in event.compartments for cell in draft.network.cells_of[compartment]):
        leaving = draw_share(draft, cell, share)
        arriving = draft.summed(leaving, draft.shape_of(cell), Detour(axis.name, "further", 1))
        draft.set(cell, draft.add_terms(cell, [(-1, leaving), (1, arriving)]))
        draft.count(name, leaving)
