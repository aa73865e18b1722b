"""The stages of the model's own events: finding which are due, and letting those act in their written order."""

import math
from collections.abc import Collection
from typing import Any

from hpcepi.models.toml.lower.builder import SOON, ProgramBuilder
from hpcepi.models.toml.lower.operations import ROUNDING, Operation
from hpcepi.models.toml.lower.program import (
    CLOCK,
    DAY,
    LAST_DAY,
    START,
    STEP,
    STEPS_A_DAY,
    TIME,
    Branch,
    Operand,
    Part,
    count_cell,
)
from hpcepi.models.toml.lower.shapes import Detour
from hpcepi.models.toml.lower.stays import draw_share
from hpcepi.models.toml.lower.writer import Scope, Writer
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.events import Event
from hpcepi.models.toml.parse.syntax import Node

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


def write_events(builder: ProgramBuilder) -> None:
    events = builder.model.events
    builder.begin(FIND_DUE)
    for name, event in events.items():
        builder.set(_due_cell(name), _is_due(builder, name, event))
    builder.set(ANY_DUE, builder.any_of(map(_due_cell, events)))
    if any(event.when for event in events.values()):
        _count_rounds(builder)

    builder.begin(_ACT)
    for name, event in events.items():
        if event.sizes:
            _set_sizes(builder, name, event)
        elif event.along:
            _move_along(builder, name, event)
        else:
            _transfer(builder, name, event)
        builder.sum_chains()
        if event.times:
            cell = next_time_cell(name)
            later = first_time_after(builder, event, cell, builder.constants)
            builder.assign(cell, "later if due else time", later=later, due=_due_cell(name), time=cell)


def acting(builder: ProgramBuilder, *afterwards: Part) -> list[Part]:
    """The stages in which events act until none is due. One event may make another due."""
    clock = [CLOCK] if builder.model.method == "exact" else []  # its next stop may have changed
    return [FIND_DUE, Branch(ANY_DUE, [_ACT, *clock, *afterwards, FIND_DUE], repeats=True)]


def is_acting(part: Part) -> bool:
    return isinstance(part, Branch) and part.condition == ANY_DUE


def awaited_events(model: Description) -> dict[str, Event]:
    """The timed events that may add people, and so may make `stop_when` false again. It waits for those."""
    if model.stop_when is None:
        return {}
    watched = model.definitions.names_read(model.stop_when)
    return {name: event for name, event in model.events.items() if event.times and event.may_add_to(watched)}


def is_awaited(builder: ProgramBuilder) -> Operand:
    """Whether an event that `stop_when` waits for is still to come."""
    times = map(next_time_cell, awaited_events(builder.model))
    waits = [builder.formula("time <= last + soon", time=time, last=LAST_DAY, soon=SOON) for time in times]
    return builder.any_of(waits)


def _is_due(builder: ProgramBuilder, name: str, event: Event) -> Operand:
    if event.when:
        held = builder.keep(f"held({name})", builder.shape_of_node(event.when))
        holds = builder.formula("holds != 0", holds=write_condition(builder, event.when))
        is_due = builder.formula("holds > held", holds=holds, held=held)
        builder.set(held, holds)
        return is_due
    builder.begin(START)
    first = builder.fold(Operation.SMALLER, map(builder.setting, event.times))
    builder.set(builder.keep(next_time_cell(name)), first)
    builder.begin(FIND_DUE)
    return builder.formula("time <= t + soon", time=next_time_cell(name), t=TIME, soon=SOON)


def _count_rounds(builder: ProgramBuilder) -> None:
    names = [name for name, event in builder.model.events.items() if event.when]
    any_turned = builder.any_of(map(_due_cell, names))
    builder.keep(_ROUNDS)
    builder.assign(_ROUNDS, "rounds + 1 if turned else 0", rounds=_ROUNDS, turned=any_turned)
    problem = f"the events {', '.join(names)} have set one another off {{}} times at one moment. Break that circle."
    builder.check(_ROUNDS, 0.0, float(_MOST_ROUNDS), problem)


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


def _amount(builder: ProgramBuilder, name: str, what: str, node: Node, most: float) -> Operand:
    """A share or a number of people where the event is due, and 0 elsewhere."""
    amount = builder.expression(node, builder.during_run)
    amount = builder.formula("amount if due else 0", amount=amount, due=_due_cell(name))
    if not builder.model.is_setting(node):  # which has been checked before the run
        problem = f"the event {name} has {{}} as its {what}. Keep that from 0 to {most:g}."
        builder.check(amount, -ROUNDING, most + ROUNDING, problem)
    return builder.formula("min(max(amount, 0), most)", amount=amount, most=most)


def _people(builder: ProgramBuilder, name: str, what: str, node: Node) -> Operand:
    people = _amount(builder, name, what, node, MOST_PEOPLE_AT_ONCE)
    people = builder.widened(people, builder.strata.shape)
    is_whole = node.kind == "number" and float(node.word).is_integer()
    return _round_at_random(builder, people) if builder.has_whole_people and not is_whole else people


def _round_at_random(builder: ProgramBuilder, people: Operand) -> Operand:
    """Stochastic rounding: up with the chance of the fraction. A whole number takes nothing from the stream."""
    nearest = builder.formula("round(people)", people=people)
    operands = {"people": people, "nearest": nearest, "rounding": ROUNDING}
    is_whole = builder.formula("abs(people - nearest) <= rounding * max(people, 1)", **operands)
    below = builder.formula("nearest if is_whole else floor(people)", is_whole=is_whole, **operands)
    fraction = builder.formula("0 if is_whole else people - below", is_whole=is_whole, people=people, below=below)
    return builder.formula("below + more", below=below, more=draw_share(builder, 1.0, fraction))


def _transfer(builder: ProgramBuilder, name: str, event: Event) -> None:
    if event.share:
        share = _amount(builder, name, "share", event.share, most=1.0)
        taken = {cell: draw_share(builder, cell, share) for cell in builder.network.cells_of[event.source]}
        people = _remove(builder, taken)
    else:
        assert event.count
        people = _people(builder, name, "count", event.count)
        if event.source:
            people = builder.formula("min(wanted, there)", wanted=people, there=event.source)
            _remove(builder, _take_at_random(builder, event.source, people))
    if event.target:
        builder.add(builder.network.cells_of[event.target][0], people)
    builder.count(name, people)


def _remove(builder: ProgramBuilder, taken: dict[str, Operand]) -> Operand:
    """Take these people from their cells, and return their sum over the stages."""
    for cell, people in taken.items():
        builder.assign(cell, "there - people", there=cell, people=people)
    return builder.summed(builder.sum_of(taken.values()), builder.strata.shape)


def _take_at_random(builder: ProgramBuilder, compartment: str, people: Operand) -> dict[str, Operand]:
    """Draw how many people come from each cell of a compartment, without replacement. It holds at least so many."""
    cells = builder.network.cells_of[compartment]
    if compartment not in builder.network.chains:
        return {compartment: people}
    if not builder.has_whole_people:
        share = builder.apply(Operation.DIVIDE_OR_ZERO, people, compartment)
        return {cell: builder.apply(Operation.MULTIPLY, cell, share) for cell in cells}
    taken: dict[str, Operand] = {}
    left: Operand = compartment
    for cell in cells:
        taken[cell] = builder.emit(Operation.DRAW_AMONG, builder.shape_of(cell), [cell, left, people])
        if cell != cells[-1]:
            left = builder.formula("left - there", left=left, there=cell)
            people = builder.formula("people - taken", people=people, taken=taken[cell])
    return taken


def _set_sizes(builder: ProgramBuilder, name: str, event: Event) -> None:
    """All the new sizes follow from the state before. The event counts each person who is added or taken."""
    due = _due_cell(name)
    sizes = {key: _people(builder, name, f"size for {key}", node) for key, node in event.sizes.items()}
    for compartment, size in sizes.items():
        gain = builder.formula("size - there if due else 0", size=size, there=compartment, due=due)
        builder.count(name, builder.formula("abs(gain)", gain=gain))
        if compartment in builder.network.chains:
            _remove(builder, _take_at_random(builder, compartment, builder.formula("max(-gain, 0)", gain=gain)))
            builder.add(builder.network.cells_of[compartment][0], builder.formula("max(gain, 0)", gain=gain))
        else:
            builder.assign(compartment, "size if due else there", size=size, due=due, there=compartment)


def _move_along(builder: ProgramBuilder, name: str, event: Event) -> None:
    assert event.share
    axis = builder.strata.axes[event.along]
    share = _amount(builder, name, "share", event.share, most=1.0)
    last = float(axis.size - 1)
    share = builder.formula("share * (position < last)", share=share, position=builder.positions(axis), last=last)
    for cell in (cell for compartment in event.compartments for cell in builder.network.cells_of[compartment]):
        leaving = draw_share(builder, cell, share)
        arriving = builder.summed(leaving, builder.shape_of(cell), Detour(axis.name, "further", 1))
        builder.set(cell, builder.add_terms(cell, [(-1, leaving), (1, arriving)]))
        builder.count(name, leaving)


def _past_count(name: str, days_ago: int) -> str:
    return f"count({name}, {days_ago} ago)"


def _recent_count(node: Node) -> str:
    return f"recent({node.operands[0].word}, {node.word})"


def write_history(builder: ProgramBuilder, names: Collection[str], stage: str) -> list[Part]:
    """Keep as many past days of these counts as the conditions need. That is due when the time reaches a new day."""
    nodes = dict.fromkeys(node for condition in builder.model.conditions() for node in condition.walk())
    days_needed = {node.word: 1 for node in nodes if node.kind == "name" and node.word in names}
    windows = [node for node in nodes if node.kind == "recent" and node.operands[0].word in names]
    for window in windows:
        name = window.operands[0].word
        days_needed[name] = max(days_needed[name], int(window.word))
    if not days_needed:
        return []

    is_due = f"run.{stage.replace(' ', '_')}"
    builder.begin(f"time to {stage}")
    builder.assign(is_due, "done >= day * steps", done=STEP, day=DAY, steps=STEPS_A_DAY)
    builder.begin(stage)
    for name, days in days_needed.items():
        for days_ago in range(days, 0, -1):
            cell = builder.keep(_past_count(name, days_ago), builder.strata.shape)
            later = _past_count(name, days_ago - 1) if days_ago > 1 else count_cell(name)
            builder.declare(later, builder.strata.shape)
            builder.assign(cell, "later if is_due else kept", later=later, is_due=is_due, kept=cell)
    for window in windows:
        counts = [_past_count(window.operands[0].word, days_ago) for days_ago in range(int(window.word), 0, -1)]
        builder.set(builder.keep(_recent_count(window), builder.strata.shape), builder.sum_of(counts))
    return [f"time to {stage}", Branch(is_due, [stage])]


def write_condition(builder: ProgramBuilder, condition: Node) -> Operand:
    counts = condition.names().intersection(builder.model.counted)
    if not counts:
        return builder.expression(condition, builder.during_run)
    scope: dict[Any, Operand] = dict(builder.during_run)
    scope |= {name: _past_count(name, 1) for name in counts}
    scope |= {node: _recent_count(node) for node in condition.find("recent")}
    holds = builder.expression(condition, scope)
    return builder.formula("holds and done >= steps", holds=holds, done=STEP, steps=STEPS_A_DAY)
