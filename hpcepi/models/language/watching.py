"""The stages that watch a run: its switches, stop_when, its days, and the outcomes with their aggregates.

A stage runs on whole packs of lanes, also on those for which nothing is due. So whatever CLOSE_DAY and OPEN_DAY change
is conditional, and FINISH changes no state. Only the series of the values are set regardless, since they follow from
the state.
"""

import math
from typing import Any, NamedTuple

from hpcepi.models.language.draft import Draft
from hpcepi.models.language.operations import Operation
from hpcepi.models.language.program import (
    CLOSE_DAY,
    DAY,
    FINISH,
    OBSERVE,
    OPEN_DAY,
    START,
    STEP,
    STEPS_A_DAY,
    STOPPED,
    SWITCHED,
    TIME,
    Operand,
    count_cell,
)
from hpcepi.models.language.syntax import Node

_CLOSES_DAY = "run.closes_day"


class _Direction(NamedTuple):
    keep_better: Operation
    beats: str
    worst: float


_UPWARDS = _Direction(Operation.HIGHEST, "seen > best", -math.inf)
_DOWNWARDS = _Direction(Operation.LOWEST, "seen < best", math.inf)


def write_watching(draft: Draft) -> list[str]:
    """Return the cells of the outcomes."""
    model = draft.model
    _write_switches(draft)
    draft.begin(OBSERVE)
    draft.set(STOPPED, draft.expression(model.stop_when, draft.during_run) if model.stop_when else 0.0)
    _write_days(draft)

    scope: dict[Any, Operand] = dict(draft.constants)
    for name, outcome in model.outcomes.items():
        aggregates = [node for node in outcome.walk() if node.kind == "aggregate"]
        for number, aggregate in enumerate(aggregates, 1):
            if aggregate not in scope:
                suffix = str(number) if len(aggregates) > 1 else ""
                scope[aggregate] = _write_aggregate(draft, aggregate, cell=f"{name}.{aggregate.word}{suffix}")
    draft.begin(FINISH)
    cells = []
    for name, outcome in model.outcomes.items():
        cell = f"outcome({name})"
        draft.set(cell, draft.value(outcome, scope))
        scope[name] = cell
        cells.append(cell)
    return cells


def _write_switches(draft: Draft) -> None:
    draft.begin(OBSERVE)
    changes = []
    for name, switch in draft.model.switches.items():
        off = draft.expression(switch.off, draft.during_run)
        on = draft.expression(switch.on, draft.during_run)
        new = draft.formula("0 if off else 1 if on else old", off=off, on=on, old=name)
        changes.append(draft.formula("new != old", new=new, old=name))
        draft.set(name, new)
    if changes:
        draft.set(SWITCHED, draft.sum_of(changes))


def _write_days(draft: Draft) -> None:
    clock = {"done": STEP, "day": DAY, "steps": STEPS_A_DAY}
    draft.begin(CLOSE_DAY)
    draft.set(_CLOSES_DAY, draft.formula("done >= day * steps or stopped", **clock, stopped=STOPPED))
    recorded_values = [name for name in draft.model.values if name in draft.series]
    if recorded_values:
        scope = draft.define(draft.model.definitions, draft.model.definitions.expressions, draft.during_run)
        for name in recorded_values:
            draft.set(draft.series[name], scope[name])

    draft.begin(OPEN_DAY)
    opens = draft.formula("done >= day * steps", **clock)
    for flow in draft.counted_flows:
        draft.set(count_cell(flow), draft.formula("0 if opens else count", opens=opens, count=count_cell(flow)))
    draft.set(DAY, draft.formula("day + opens", day=DAY, opens=opens))


def _write_aggregate(draft: Draft, aggregate: Node, cell: str) -> Operand:
    """Follow it in `cell`. Returns its value in the stage FINISH."""
    (inner,) = aggregate.operands
    if aggregate.word == "last":
        draft.begin(FINISH)
        return draft.expression(inner, draft.during_run)

    is_daily = not inner.names().isdisjoint(draft.model.flows)  # a flow has a count only once a day is over
    stage = CLOSE_DAY if is_daily else OBSERVE
    is_due = _CLOSES_DAY if is_daily else 1.0
    draft.begin(stage)
    seen = draft.expression(inner, draft.during_run)
    if aggregate.word == "total":
        draft.set(cell, draft.formula("total + seen if is_due else total", total=cell, seen=seen, is_due=is_due))
        _keep(draft, cell, at_first=0.0)
        return cell
    if aggregate.word == "first":
        holds = draft.formula("seen if is_due else 0", seen=seen, is_due=is_due)
        draft.set(cell, draft.formula("t if holds and first != first else first", t=TIME, holds=holds, first=cell))
        _keep(draft, cell, at_first=math.nan)
        return cell
    seen = draft.formula("seen if is_due else nan", seen=seen, is_due=is_due)
    return _follow_extreme(draft, aggregate.word, seen, cell)


def _follow_extreme(draft: Draft, word: str, seen: Operand, cell: str) -> Operand:
    direction = _UPWARDS if word.endswith("max") else _DOWNWARDS
    if word.startswith("arg"):
        best = f"{cell}.best"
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
    """Make a cell part of the state. This turns to the stage START."""
    draft.state.append(cell)
    draft.begin(START)
    draft.set(cell, at_first)
