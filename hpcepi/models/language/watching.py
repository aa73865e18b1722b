"""The stages that watch a run: its events, its switches, stop_when, its days, and the outcomes.

A stage runs on whole packs of lanes, also on those for which nothing is due. So whatever CLOSE_DAY and OPEN_DAY change
is conditional, and FINISH changes no state. Only the series are set regardless, since they follow from the state.
"""

from typing import Any

from hpcepi.models.language.aggregates import write_aggregate
from hpcepi.models.language.conditions import write_condition, write_history
from hpcepi.models.language.draft import CLOSES_DAY, SOON, Draft
from hpcepi.models.language.event_stages import ANY_DUE, acting, is_awaited, write_events
from hpcepi.models.language.operations import Operation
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
    TIME,
    Operand,
    Part,
    count_cell,
    tally_cell,
)
from hpcepi.models.language.stays import check_changing_shares
from hpcepi.models.language.switches import order_of_updates

_SWITCHES = "switches"
_SWITCHES_AGAIN = "switches again"


def write_observing(draft: Draft) -> list[Part]:
    """Return the stages that follow each event or step."""
    model = draft.model
    parts = write_history(draft, [name for name in model.counted if name not in model.events], "remember flows")
    of_events = write_history(draft, model.events, "remember events")
    if model.events:
        write_events(draft)
        parts += [*acting(draft), *of_events]
    for name, switch in model.switches.items():
        if switch.at_least:
            draft.keep(_since_cell(name), draft.shape_of(name))

    conditions = [event.when for event in model.events.values() if event.when]
    names_read = set().union(*map(model.definitions.names_read, conditions))
    if names_read.isdisjoint([*model.switches, *model.events]):
        _write_switches(draft, OBSERVE)
    else:  # such an event must not have to wait for the next moment
        _write_switches(draft, _SWITCHES)
        _write_switches(draft, _SWITCHES_AGAIN, when=ANY_DUE)
        parts += [_SWITCHES, *acting(draft, _SWITCHES_AGAIN)]
    check_changing_shares(draft)
    _write_stop(draft)
    return [*parts, OBSERVE]


def _since_cell(switch: str) -> str:
    return f"on since({switch})"


def _write_switches(draft: Draft, stage: str, when: Operand = 1.0) -> None:
    draft.begin(stage)
    model = draft.model
    changes = []
    for name in order_of_updates(model.switches, model.definitions):
        switch = model.switches[name]
        off = write_condition(draft, switch.off)
        on = write_condition(draft, switch.on)
        new = draft.formula("0 if off else 1 if on else old", off=off, on=on, old=name)
        if switch.at_least:
            times = {"t": TIME, "since": _since_cell(name), "days": draft.setting(switch.at_least), "soon": SOON}
            new = draft.formula("1 if old and t + soon < since + days else new", old=name, new=new, **times)
            draft.set(_since_cell(name), draft.formula("since if old else t", old=name, **times))
        if when != 1:
            new = draft.formula("new if when else old", new=new, when=when, old=name)
        changes.append(draft.formula("new != old", new=new, old=name))
        draft.set(name, new)
    if changes and not draft.strata:  # only the partial updates of rates need it
        draft.set(SWITCHED, draft.sum_of(changes))


def _write_stop(draft: Draft) -> None:
    draft.begin(OBSERVE)
    stop_when = draft.model.stop_when
    stops = write_condition(draft, stop_when) if stop_when else 0.0
    if stop_when and (waits := is_awaited(draft)) != 0:
        stops = draft.formula("stops and not waits", stops=stops, waits=waits)
    draft.set(STOPPED, stops)


def write_days(draft: Draft) -> list[str]:
    """Return the cells of the series."""
    clock = {"done": STEP, "day": DAY, "steps": STEPS_A_DAY}
    draft.begin(CLOSE_DAY)
    draft.set(CLOSES_DAY, draft.formula("done >= day * steps or stopped", **clock, stopped=STOPPED))
    definitions = draft.model.definitions
    scope = draft.define(definitions, definitions.expressions if draft.recorded else (), draft.during_run)
    series = []
    for name, strata in draft.recorded.items():
        shape = draft.strata.shape_over(strata)
        cell = str(scope[name])
        if name in draft.model.values or shape != draft.shape_of(cell):
            cell = draft.keep(f"series({name})", shape)
            draft.set(cell, scope[name] if name in draft.model.values else draft.summed(scope[name], shape))
        series.append(cell)
    for name in draft.tallied:
        tally = draft.keep(tally_cell(name), draft.shape_of_name(name))
        more = draft.formula(
            "tally + count if closes else tally", tally=tally, count=count_cell(name), closes=CLOSES_DAY
        )
        draft.set(tally, more)

    draft.begin(OPEN_DAY)
    opens = draft.formula("done >= day * steps", **clock)
    for cell in map(count_cell, draft.counted):
        draft.set(cell, draft.formula("0 if opens else count", opens=opens, count=cell))
    draft.set(DAY, draft.formula("day + opens", day=DAY, opens=opens))
    if draft.model.method == "binomial" and draft.draws and (draft.strata or draft.network.slots):
        draft.emit(Operation.SEED_CELLS, (), [opens])
    return series


def write_outcomes(draft: Draft) -> list[str]:
    """Return their cells."""
    model = draft.model
    scope: dict[Any, Operand] = dict(draft.constants)
    for name, outcome in draft.outcomes.items():
        aggregates = [node for node in outcome.walk() if node.kind == "aggregate"]
        for number, aggregate in enumerate(aggregates, 1):
            if aggregate not in scope:
                suffix = str(number) if len(aggregates) > 1 else ""
                scope[aggregate] = write_aggregate(draft, aggregate, cell=f"{name}:{aggregate.word}{suffix}")
    draft.begin(FINISH)
    cells = []
    for name, outcome in draft.outcomes.items():
        cell = draft.declare(f"outcome({name})", draft.strata.shape_over(model.outcome_strata[name]))
        draft.set(cell, draft.value(outcome, scope))
        scope[name] = cell
        cells.append(cell)
    return cells
