"""Following a run for an outcome, as max(I) or total(infection) do."""

import math

from hpcepi.models.toml.lower.builder import CLOSES_DAY, ProgramBuilder
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.models.toml.lower.program import CLOSE_DAY, DAY, FINISH, OBSERVE, TIME, Operand, count_cell
from hpcepi.models.toml.parse.syntax import Node


def write_aggregate(builder: ProgramBuilder, aggregate: Node, cell: str) -> Operand:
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
        builder.keep(cell, at_first=math.nan)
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
    builder.keep(cell, at_first=0.0)
    return cell


def _follow_daily_mean(builder: ProgramBuilder, seen: Operand, cell: str) -> Operand:
    """Day 0 is only the start, and has no events."""
    is_due = builder.formula("closes and today > 0", closes=CLOSES_DAY, today=DAY)
    builder.assign(cell, "total + seen if is_due else total", total=cell, seen=seen, is_due=is_due)
    builder.keep(cell, at_first=0.0)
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
        builder.keep(kept, at_first=0.0)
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
