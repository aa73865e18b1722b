"""The stages that watch a run: its events, its switches, stop_when, its days, and the outcomes.

A stage runs on whole packs of lanes, also on those for which nothing is due. So whatever CLOSE_DAY and OPEN_DAY change
is conditional, and FINISH changes no state. Only the series are set regardless, since they follow from the state.
"""

from typing import Any

from hpcepi.models.toml.lower.aggregates import write_aggregate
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
                scope[aggregate] = write_aggregate(builder, aggregate, cell=f"{name}:{aggregate.word}{suffix}")
    builder.begin(FINISH)
    cells = []
    for name, outcome in builder.outcomes.items():
        cell = builder.declare(f"outcome({name})", builder.strata.shape_over(model.outcome_strata[name]))
        builder.set(cell, builder.value(outcome, scope))
        scope[name] = cell
        cells.append(cell)
    return cells
