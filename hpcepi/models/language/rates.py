"""The stage that works out the rate of each flow, and from those the rate of each channel."""

from hpcepi.models.language.draft import Draft
from hpcepi.models.language.flows import Flow
from hpcepi.models.language.program import RATES, Operand, rate_cell
from hpcepi.models.language.syntax import Node, number
from hpcepi.models.language.writer import Scope


def write_rates(draft: Draft, time: str, *, whole_people: bool) -> dict[str, str]:
    """`time` is the cell that `t` stands for. Returns the cell with each channel's rate, by the channel's name.

    With `whole_people`, a flow whose rate makes no sense always gives a channel a rate that is negative or NaN. So a
    method needs to check only those.
    """
    draft.begin(RATES)
    model = draft.model
    values_used = model.definitions.needed_by(flow.expression for flow in model.flows.values())
    scope = draft.define(model.definitions, values_used, {**draft.during_run, "t": time}, in_own_cells=True)
    cells = {}
    for name, flow in model.flows.items():
        channels = draft.network.channels_of[name]
        cells.update({channel.name: channel.rate for channel in channels})
        if flow.mean:
            per_person = draft.formula("shape / mean", shape=float(flow.shape), mean=draft.value(flow.mean, scope))
            draft.set(rate_cell(name), draft.formula("each * people", each=per_person, people=flow.source))
        else:
            assert flow.rate
            draft.set(rate_cell(name), _write_expression(draft, flow.rate, scope))

        if flow.shape > 1:
            _share_among_chain(draft, name, per_person)
            continue
        rate = _guarded(draft, name, flow) if whole_people else rate_cell(name)
        if source := draft.network.staged_source(flow):
            _share_among_chain(draft, name, draft.formula("rate / max(people, 1e-300)", rate=rate, people=source))
        elif rate != rate_cell(name):
            cells[name] = f"checked {rate_cell(name)}"
            draft.set(cells[name], rate)
    return cells


def _share_among_chain(draft: Draft, flow: str, per_person: Operand) -> None:
    for channel in draft.network.channels_of[flow]:
        draft.set(channel.rate, draft.formula("each * people", each=per_person, people=channel.staged_source))


def _write_expression(draft: Draft, rate: Node, scope: Scope) -> Operand:
    """A product's constant factors are multiplied first, which takes most divisions out of the run."""
    if rate.kind != "product":
        return draft.value(rate, scope)
    constant = []
    changing = []
    for factor in rate.operands:
        if any(_changes(draft, name) for name in factor.names()):
            changing.append(factor)
        else:
            constant.append(factor)
    if constant and constant[0].kind == "divisor":
        constant.insert(0, number(1))
    return draft.value(Node("product", operands=(*constant, *changing)), scope)


def _changes(draft: Draft, name: str) -> bool:
    if name in draft.model.values:
        return name in draft.model.changing_values
    return name == "t" or name in draft.series


def _guarded(draft: Draft, name: str, flow: Flow) -> Operand:
    """The flow's rate, or NaN if it would take people who are not there."""
    rate: Operand = rate_cell(name)
    for source, count in flow.may_overdraw().items():
        rate = draft.formula(
            "rate if rate == 0 or people >= count else nan", rate=rate, people=source, count=float(count)
        )
    if draft.network.staged_source(flow):  # an empty chain would hide a negative rate
        rate = draft.formula("rate if rate >= 0 else nan", rate=rate)
    return rate
