"""Following a run for an outcome, as max(I) or total(infection) do."""

import math
from typing import NamedTuple

from hpcepi.models.language.draft import CLOSES_DAY, Draft
from hpcepi.models.language.operations import Operation
from hpcepi.models.language.program import CLOSE_DAY, DAY, FINISH, OBSERVE, TIME, Operand, count_cell
from hpcepi.models.language.syntax import Node


class _Direction(NamedTuple):
    keep_better: Operation
    beats: str
    worst: float


_UPWARDS = _Direction(Operation.HIGHEST, "seen > best", -math.inf)
_DOWNWARDS = _Direction(Operation.LOWEST, "seen < best", math.inf)


def write_aggregate(draft: Draft, aggregate: Node, cell: str) -> Operand:
    """Follow it in `cell`. Returns its value in the stage FINISH."""
    inner, *days = aggregate.operands
    if aggregate.word == "last":
        draft.begin(FINISH)
        return draft.expression(inner, draft.during_run)
    draft.declare(cell, draft.shape_of_node(inner))
    if aggregate.word == "at":
        return _follow_day(draft, inner, days[0], cell)

    is_daily = not inner.names().isdisjoint(draft.model.counted)  # a flow has a count only once a day is over
    draft.begin(CLOSE_DAY if is_daily else OBSERVE)
    is_due = _closes_counted_day(draft, inner) if is_daily else 1.0
    seen = draft.expression(inner, draft.during_run)
    if aggregate.word == "total":
        return _follow_total(draft, seen, days, cell)
    if aggregate.word == "mean":
        return _follow_daily_mean(draft, seen, cell) if is_daily else _follow_mean(draft, seen, cell)
    if aggregate.word == "first":
        holds = draft.formula("seen if is_due else 0", seen=seen, is_due=is_due)
        draft.set(cell, draft.formula("t if holds and first != first else first", t=TIME, holds=holds, first=cell))
        _keep(draft, cell, at_first=math.nan)
        return cell
    seen = draft.formula("seen if is_due else nan", seen=seen, is_due=is_due)
    return _follow_extreme(draft, aggregate.word, seen, cell)


def _closes_counted_day(draft: Draft, inner: Node) -> Operand:
    """Day 0 is only the start. It is no day without infections, though one of the model's own events may act on it."""
    acted = draft.any_of(count_cell(name) for name in draft.model.events if name in inner.names())
    return draft.formula("closes and (today > 0 or acted)", closes=CLOSES_DAY, today=DAY, acted=acted)


def _follow_day(draft: Draft, inner: Node, day: Node, cell: str) -> Operand:
    draft.begin(CLOSE_DAY)
    wanted = _whole_day(draft, day)
    is_due = draft.formula("closes and today == wanted", closes=CLOSES_DAY, today=DAY, wanted=wanted)
    seen = draft.expression(inner, draft.during_run)
    draft.set(cell, draft.formula("seen if is_due else kept", seen=seen, is_due=is_due, kept=cell))
    _keep(draft, cell, at_first=math.nan)

    draft.begin(FINISH)  # as in the series, a run that has ended keeps its last values, and has no more events
    no_events = dict.fromkeys(draft.model.counted, draft.widened(0.0, draft.strata.shape))
    after_end = draft.expression(inner, {**draft.during_run, **no_events})
    was_reached = draft.formula("last_day >= wanted", last_day=DAY, wanted=_whole_day(draft, day))
    return draft.formula("kept if was_reached else after_end", kept=cell, was_reached=was_reached, after_end=after_end)


def _whole_day(draft: Draft, day: Node) -> Operand:
    return draft.formula("round(day)", day=draft.value(day, draft.constants))


def _follow_total(draft: Draft, count: Operand, span: list[Node], cell: str) -> Operand:
    is_due: Operand = CLOSES_DAY
    if span:
        after, until = (_whole_day(draft, day) for day in span)
        is_due = draft.formula("closes and after < today <= until", closes=is_due, after=after, today=DAY, until=until)
    draft.set(cell, draft.formula("total + count if is_due else total", total=cell, count=count, is_due=is_due))
    _keep(draft, cell, at_first=0.0)
    return cell


def _follow_daily_mean(draft: Draft, seen: Operand, cell: str) -> Operand:
    """Day 0 is only the start, and has no events."""
    is_due = draft.formula("closes and today > 0", closes=CLOSES_DAY, today=DAY)
    draft.set(cell, draft.formula("total + seen if is_due else total", total=cell, seen=seen, is_due=is_due))
    _keep(draft, cell, at_first=0.0)
    draft.begin(FINISH)
    return draft.formula("total / days if days else nan", total=cell, days=DAY)


def _follow_mean(draft: Draft, seen: Operand, cell: str) -> Operand:
    """`cell` holds the area under the curve. Between two events a value stays; within a step it is taken as a line."""
    earlier = draft.declare(f"{cell}.earlier", draft.shape_of(cell))
    earlier_time = f"{cell}.earlier_time"
    height: Operand = earlier
    if draft.model.method != "exact":
        height = draft.formula("0.5 * (earlier + seen)", earlier=earlier, seen=seen)
    width = draft.formula("t - earlier_time", t=TIME, earlier_time=earlier_time)
    draft.set(cell, draft.formula("area + width * height", area=cell, width=width, height=height))
    draft.set(earlier, seen)
    draft.set(earlier_time, TIME)
    for kept in (cell, earlier, earlier_time):
        _keep(draft, kept, at_first=0.0)
    draft.begin(FINISH)
    return draft.formula("area / t if t > 0 else latest", area=cell, t=TIME, latest=earlier)


def _follow_extreme(draft: Draft, word: str, seen: Operand, cell: str) -> Operand:
    direction = _UPWARDS if word.endswith("max") else _DOWNWARDS
    if word.startswith("arg"):
        best = draft.declare(f"{cell}.best", draft.shape_of(cell))
        beats = draft.formula(direction.beats, seen=seen, best=best)
        draft.set(cell, draft.formula("t if beats else earlier", t=TIME, beats=beats, earlier=cell))
        draft.set(best, draft.apply(direction.keep_better, seen, best))
        _keep(draft, cell, at_first=math.nan)
        _keep(draft, best, at_first=direction.worst)
        return cell
    draft.set(cell, draft.apply(direction.keep_better, seen, cell))
    _keep(draft, cell, at_first=direction.worst)
    draft.begin(FINISH)
    return draft.formula("nan if best == worst else best", best=cell, worst=direction.worst)


def _keep(draft: Draft, cell: str, at_first: float) -> None:
    draft.keep(cell, draft.shape_of(cell), at_first)
