"""Following a run for an outcome, as max(I) or total(infection) do."""

import math
from typing import NamedTuple

from hpcepi.models.toml.lower.builder import CLOSES_DAY, ProgramBuilder
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.models.toml.lower.program import CLOSE_DAY, DAY, FINISH, OBSERVE, TIME, Operand, count_cell
from hpcepi.models.toml.parse.syntax import Node


class _Direction(NamedTuple):
    keep_better: Operation
    beats: str
    worst: float


_UPWARDS = _Direction(Operation.HIGHEST, "seen > best", -math.inf)
_DOWNWARDS = _Direction(Operation.LOWEST, "seen < best", math.inf)


def write_aggregate(builder: ProgramBuilder, aggregate: Node, cell: str) -> Operand:
    """Follow it in `cell`. Returns its value in the stage FINISH."""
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
        builder.set(cell, builder.formula("t if holds and first != first else first", t=TIME, holds=holds, first=cell))
        _keep(builder, cell, at_first=math.nan)
        return cell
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
    builder.set(cell, builder.formula("seen if is_due else kept", seen=seen, is_due=is_due, kept=cell))
    _keep(builder, cell, at_first=math.nan)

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
    builder.set(cell, builder.formula("total + count if is_due else total", total=cell, count=count, is_due=is_due))
    _keep(builder, cell, at_first=0.0)
    return cell


def _follow_daily_mean(builder: ProgramBuilder, seen: Operand, cell: str) -> Operand:
    """Day 0 is only the start, and has no events."""
    is_due = builder.formula("closes and today > 0", closes=CLOSES_DAY, today=DAY)
    builder.set(cell, builder.formula("total + seen if is_due else total", total=cell, seen=seen, is_due=is_due))
    _keep(builder, cell, at_first=0.0)
    builder.begin(FINISH)
    return builder.formula("total / days if days else nan", total=cell, days=DAY)


def _follow_mean(builder: ProgramBuilder, seen: Operand, cell: str) -> Operand:
    """`cell` holds the area under the curve. Between two events a value stays; within a step it is taken as a line."""
    earlier = builder.declare(f"{cell}.earlier", builder.shape_of(cell))
    earlier_time = f"{cell}.earlier_time"
    height: Operand = earlier
    if builder.model.method != "exact":
        height = builder.formula("0.5 * (earlier + seen)", earlier=earlier, seen=seen)
    width = builder.formula("t - earlier_time", t=TIME, earlier_time=earlier_time)
    builder.set(cell, builder.formula("area + width * height", area=cell, width=width, height=height))
    builder.set(earlier, seen)
    builder.set(earlier_time, TIME)
    for kept in (cell, earlier, earlier_time):
        _keep(builder, kept, at_first=0.0)
    builder.begin(FINISH)
    return builder.formula("area / t if t > 0 else latest", area=cell, t=TIME, latest=earlier)


def _follow_extreme(builder: ProgramBuilder, word: str, seen: Operand, cell: str) -> Operand:
    direction = _UPWARDS if word.endswith("max") else _DOWNWARDS
    if word.startswith("arg"):
        best = builder.declare(f"{cell}.best", builder.shape_of(cell))
        beats = builder.formula(direction.beats, seen=seen, best=best)
        builder.set(cell, builder.formula("t if beats else earlier", t=TIME, beats=beats, earlier=cell))
        builder.set(best, builder.apply(direction.keep_better, seen, best))
        _keep(builder, cell, at_first=math.nan)
        _keep(builder, best, at_first=direction.worst)
        return cell
    builder.set(cell, builder.apply(direction.keep_better, seen, cell))
    _keep(builder, cell, at_first=direction.worst)
    builder.begin(FINISH)
    return builder.formula("nan if best == worst else best", best=cell, worst=direction.worst)


def _keep(builder: ProgramBuilder, cell: str, at_first: float) -> None:
    builder.keep(cell, builder.shape_of(cell), at_first)
