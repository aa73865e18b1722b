"""The stages that watch a run: its switches, stop_when, its days, and the outcomes.

A stage runs on whole packs of lanes, also on those for which nothing is due. So whatever CLOSE_DAY and OPEN_DAY change
is conditional, and FINISH changes no state. Only the series of the values are set regardless, since they follow from
the state.
"""

from typing import Any

from hpcepi.models.language.aggregates import write_aggregate
from hpcepi.models.language.draft import CLOSES_DAY, Draft
from hpcepi.models.language.program import (
    CLOSE_DAY,
    DAY,
    FINISH,
    OBSERVE,
    OPEN_DAY,
    STEP,
    STEPS_A_DAY,
    STOPPED,
    SWITCHED,
    Operand,
    count_cell,
)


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
                scope[aggregate] = write_aggregate(draft, aggregate, cell=f"{name}.{aggregate.word}{suffix}")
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
    draft.set(CLOSES_DAY, draft.formula("done >= day * steps or stopped", **clock, stopped=STOPPED))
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
