"""The stages that watch a run: its events, its switches, stop_when, its days, and the outcomes.

A stage runs on whole packs of lanes, also on those for which nothing is due. So whatever CLOSE_DAY and OPEN_DAY change
is conditional, and FINISH changes no state. Only the series are set regardless, since they follow from the state.
"""

import math
from typing import Any

from hpcepi.models.toml.lower.builder import CLOSES_DAY, SOON, ProgramBuilder
from hpcepi.models.toml.lower.event_stages import (
    ANY_DUE,
    acting,
    is_awaited,
    write_condition,
    write_events,
    write_history,
)
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.models.toml.lower.program import (
    CLOSE_DAY,
    DAY,
    FINISH,
    OBSERVE,
    OPEN_DAY,
    STEP,
    STEPS_A_DAY,
    STOPPED,
    SWITCHED,
    TIME,
    Operand,
    Part,
    count_cell,
    tally_cell,
)
from hpcepi.models.toml.lower.stays import check_changing_shares
from hpcepi.models.toml.parse.definitions import order_of_updates
from hpcepi.models.toml.parse.syntax import Node

_SWITCHES = "switches"
_SWITCHES_AGAIN = "switches again"


def write_observing(builder: ProgramBuilder) -> list[Part]:
    """Return the stages that follow each event or step."""
    model = builder.model
    parts = write_history(builder, [name for name in model.counted if name not in model.events], "remember flows")
    of_events = write_history(builder, model.events, "remember events")
    if model.events:
        write_events(builder)
        parts += [*acting(builder), *of_events]
    for name, switch in model.switches.items():
        if switch.at_least:
            builder.keep(_since_cell(name), builder.shape_of(name))

    names_read = model.definitions.names_read(*(event.when for event in model.events.values()))
    if names_read.isdisjoint([*model.switches, *model.events]):
        _write_switches(builder, OBSERVE)
    else:  # such an event must not have to wait for the next moment
        _write_switches(builder, _SWITCHES)
        _write_switches(builder, _SWITCHES_AGAIN, when=ANY_DUE)
        parts += [_SWITCHES, *acting(builder, _SWITCHES_AGAIN)]
    check_changing_shares(builder)
    _write_stop(builder)
    return [*parts, OBSERVE]


def _since_cell(switch: str) -> str:
    return f"on since({switch})"


def _write_switches(builder: ProgramBuilder, stage: str, when: Operand = 1.0) -> None:
    builder.begin(stage)
    model = builder.model
    changes = []
    for name in order_of_updates(model.switches, model.definitions):
        switch = model.switches[name]
        off = write_condition(builder, switch.off)
        on = write_condition(builder, switch.on)
        new = builder.formula("0 if off else 1 if on else old", off=off, on=on, old=name)
        if switch.at_least:
            times = {"t": TIME, "since": _since_cell(name), "days": builder.setting(switch.at_least), "soon": SOON}
            new = builder.formula("1 if old and t + soon < since + days else new", old=name, new=new, **times)
            builder.assign(_since_cell(name), "since if old else t", old=name, **times)
        if when != 1:
            new = builder.formula("new if when else old", new=new, when=when, old=name)
        changes.append(builder.formula("new != old", new=new, old=name))
        builder.set(name, new)
    if changes and not builder.strata:  # only the partial updates of rates need it
        builder.set(SWITCHED, builder.sum_of(changes))


def _write_stop(builder: ProgramBuilder) -> None:
    builder.begin(OBSERVE)
    stop_when = builder.model.stop_when
    stops = write_condition(builder, stop_when) if stop_when else 0.0
    if stop_when and (waits := is_awaited(builder)) != 0:
        stops = builder.formula("stops and not waits", stops=stops, waits=waits)
    builder.set(STOPPED, stops)


def write_days(builder: ProgramBuilder) -> list[str]:
    """Return the cells of the series."""
    clock = {"done": STEP, "day": DAY, "steps": STEPS_A_DAY}
    builder.begin(CLOSE_DAY)
    builder.assign(CLOSES_DAY, "done >= day * steps or stopped", **clock, stopped=STOPPED)
    scope = builder.define(builder.model.definitions.expressions if builder.recorded else (), builder.during_run)
    series = []
    for name, strata in builder.recorded.items():
        shape = builder.strata.shape_over(strata)
        cell = str(scope[name])
        if name in builder.model.values or shape != builder.shape_of(cell):
            cell = builder.keep(f"series({name})", shape)
            builder.set(cell, scope[name] if name in builder.model.values else builder.summed(scope[name], shape))
        series.append(cell)
    for name in builder.model.tallied:
        tally = builder.keep(tally_cell(name), builder.model.shape_of(name))
        builder.assign(
            tally, "tally + count if closes else tally", tally=tally, count=count_cell(name), closes=CLOSES_DAY
        )

    builder.begin(OPEN_DAY)
    opens = builder.formula("done >= day * steps", **clock)
    for cell in map(count_cell, builder.counted):
        builder.assign(cell, "0 if opens else count", opens=opens, count=cell)
    builder.assign(DAY, "day + opens", day=DAY, opens=opens)
    if builder.model.method == "binomial" and builder.draws and (builder.strata or builder.network.slots):
        builder.emit(Operation.SEED_CELLS, (), [opens])
    return series


def write_outcomes(builder: ProgramBuilder) -> list[str]:
    """Return the cells of the outcomes."""
    model = builder.model
    scope: dict[Any, Operand] = dict(builder.constants)
    for name, outcome in builder.outcomes.items():
        aggregates = outcome.find("aggregate")
        for number, aggregate in enumerate(aggregates, 1):
            if aggregate not in scope:
                suffix = str(number) if len(aggregates) > 1 else ""
                scope[aggregate] = _write_aggregate(builder, aggregate, cell=f"{name}:{aggregate.word}{suffix}")
    builder.begin(FINISH)
    cells = []
    for name, outcome in builder.outcomes.items():
        cell = builder.declare(f"outcome({name})", builder.strata.shape_over(model.outcome_strata[name]))
        builder.set(cell, builder.value(outcome, scope))
        scope[name] = cell
        cells.append(cell)
    return cells


def _write_aggregate(builder: ProgramBuilder, aggregate: Node, cell: str) -> Operand:
    """Follow an aggregate, such as max(I), in `cell`. Returns its value in the stage FINISH."""
    inner, *days = aggregate.operands
    if aggregate.word == "last":
        builder.begin(FINISH)
        return builder.expression(inner, builder.during_run)
    builder.declare(cell, builder.shape_of_node(inner))
    if aggregate.word == "at":
        return _follow_day(builder, inner, days[0], cell)

    is_daily = not inner.names().isdisjoint(builder.model.counted)  # a flow has a count only once a day is over
    builder.begin(CLOSE_DAY if is_daily else OBSERVE)
    is_due = _closes_counted_day(builder, inner) if is_daily else 1.0
    seen = builder.expression(inner, builder.during_run)
    if aggregate.word == "total":
        return _follow_total(builder, seen, days, cell)
    if aggregate.word == "mean":
        return _follow_daily_mean(builder, seen, cell) if is_daily else _follow_mean(builder, seen, cell)
    if aggregate.word == "first":
        holds = builder.formula("seen if is_due else 0", seen=seen, is_due=is_due)
        builder.assign(cell, "t if holds and first != first else first", t=TIME, holds=holds, first=cell)
        return builder.keep(cell, at_first=math.nan)
    seen = builder.formula("seen if is_due else nan", seen=seen, is_due=is_due)
    return _follow_extreme(builder, aggregate.word, seen, cell)


def _closes_counted_day(builder: ProgramBuilder, inner: Node) -> Operand:
    """Day 0 is only the start. It is no day without infections, though one of the model's own events may act on it."""
    acted = builder.any_of(count_cell(name) for name in builder.model.events if name in inner.names())
    return builder.formula("closes and (today > 0 or acted)", closes=CLOSES_DAY, today=DAY, acted=acted)


def _follow_day(builder: ProgramBuilder, inner: Node, day: Node, cell: str) -> Operand:
    builder.begin(CLOSE_DAY)
    wanted = _whole_day(builder, day)
    is_due = builder.formula("closes and today == wanted", closes=CLOSES_DAY, today=DAY, wanted=wanted)
    seen = builder.expression(inner, builder.during_run)
    builder.assign(cell, "seen if is_due else kept", seen=seen, is_due=is_due, kept=cell)
    builder.keep(cell, at_first=math.nan)

    builder.begin(FINISH)  # as in the series, a run that has ended keeps its last values, and has no more events
    no_events = dict.fromkeys(builder.model.counted, builder.widened(0.0, builder.strata.shape))
    after_end = builder.expression(inner, {**builder.during_run, **no_events})
    was_reached = builder.formula("last_day >= wanted", last_day=DAY, wanted=_whole_day(builder, day))
    return builder.formula(
        "kept if was_reached else after_end", kept=cell, was_reached=was_reached, after_end=after_end
    )


def _whole_day(builder: ProgramBuilder, day: Node) -> Operand:
    return builder.formula("round(day)", day=builder.value(day, builder.constants))


def _follow_total(builder: ProgramBuilder, count: Operand, span: list[Node], cell: str) -> Operand:
    is_due: Operand = CLOSES_DAY
    if span:
        after, until = (_whole_day(builder, day) for day in span)
        is_due = builder.formula(
            "closes and after < today <= until", closes=is_due, after=after, today=DAY, until=until
        )
    builder.assign(cell, "total + count if is_due else total", total=cell, count=count, is_due=is_due)
    return builder.keep(cell)


def _follow_daily_mean(builder: ProgramBuilder, seen: Operand, cell: str) -> Operand:
    """Day 0 is only the start, and has no events."""
    is_due = builder.formula("closes and today > 0", closes=CLOSES_DAY, today=DAY)
    builder.assign(cell, "total + seen if is_due else total", total=cell, seen=seen, is_due=is_due)
    builder.keep(cell)
    builder.begin(FINISH)
    return builder.formula("total / days if days else nan", total=cell, days=DAY)


def _follow_mean(builder: ProgramBuilder, seen: Operand, cell: str) -> Operand:
    """`cell` holds the area under the curve. A value holds between events; steps use the trapezoidal rule."""
    earlier = builder.declare(f"{cell}.earlier", builder.shape_of(cell))
    earlier_time = f"{cell}.earlier_time"
    height: Operand = earlier
    if builder.model.method != "exact":
        height = builder.formula("0.5 * (earlier + seen)", earlier=earlier, seen=seen)
    width = builder.formula("t - earlier_time", t=TIME, earlier_time=earlier_time)
    builder.assign(cell, "area + width * height", area=cell, width=width, height=height)
    builder.set(earlier, seen)
    builder.set(earlier_time, TIME)
    for kept in (cell, earlier, earlier_time):
        builder.keep(kept)
    builder.begin(FINISH)
    return builder.formula("area / t if t > 0 else latest", area=cell, t=TIME, latest=earlier)


def _follow_extreme(builder: ProgramBuilder, word: str, seen: Operand, cell: str) -> Operand:
    is_max = word.endswith("max")
    keep_better = Operation.HIGHEST if is_max else Operation.LOWEST
    worst = -math.inf if is_max else math.inf
    if word.startswith("arg"):
        best = builder.declare(f"{cell}.best", builder.shape_of(cell))
        beats = builder.formula("seen > best" if is_max else "seen < best", seen=seen, best=best)
        builder.assign(cell, "t if beats else earlier", t=TIME, beats=beats, earlier=cell)
        builder.set(best, builder.apply(keep_better, seen, best))
        builder.keep(cell, at_first=math.nan)
        builder.keep(best, at_first=worst)
        return cell
    builder.set(cell, builder.apply(keep_better, seen, cell))
    builder.keep(cell, at_first=worst)
    builder.begin(FINISH)
    return builder.formula("nan if best == worst else best", best=cell, worst=worst)
