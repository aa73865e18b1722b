"""Doing a doubtful step of `ode` again, in parts that are halved until none is doubtful.

The doubt rests on a cautious estimate. So the whole step's result still stands if it turns out to lie close to that of
the parts. No part is short enough for a rate that stops at once when its compartment empties. The shortest part
therefore moves only the people who are there.
"""

import math

from hpcepi.models.language.description import Description
from hpcepi.models.language.draft import STEP_LENGTH, Draft
from hpcepi.models.language.methods.runge_kutta import Span, Try
from hpcepi.models.language.network import Channel
from hpcepi.models.language.operations import ROUNDING, Operation
from hpcepi.models.language.program import OF_TIME, TIME, Branch, Fault, Operand, Part, rate_cell
from hpcepi.models.language.rates import Rates

MOST_HALVINGS = 10

# These two are shares of the step.
_DONE = "part.done"
_SHARE = "part.share"
_PENDING = "part.pending"
_RUNS_DRY = "part.runs_dry"
_SPAN = Span("part.beginning", "part.middle", "part.end", "part.length")


def _so_far(cell: str) -> str:
    return f"part.before({cell})"


def _moved_so_far(channel: Channel) -> str:
    return f"parts.moved({channel.name})"


def write_halving(draft: Draft, rates: Rates, whole: Try) -> list[Part]:
    """Return stages that correct the results of `whole` in the lanes where it is doubtful."""
    part = Try(draft, rates, "part", _SPAN, _so_far)
    draft.begin("begin halving")
    for cell in whole.changes:
        draft.set(_so_far(cell), whole.before(cell))
    for channel in rates.cells:
        draft.set(draft.declare(_moved_so_far(channel), draft.shape_of(whole.moved(channel))), 0.0)
    draft.set(_DONE, 0.0)
    draft.set(_SHARE, 0.5)
    draft.set(_PENDING, whole.doubtful)

    _begin_part(draft, part)
    trying = ["begin part", *part.write()]
    draft.begin(part.stage("fourth"))
    is_negative = draft.mark(Operation.OR_ABOVE, [(-ROUNDING, part.after(cell)) for cell in part.changes])
    flags = {"pending": _PENDING, "unstable": part.unstable, "is_negative": is_negative}
    draft.set(
        _RUNS_DRY,
        draft.formula("pending and shortest and (unstable or is_negative)", shortest=_is_shortest(draft), **flags),
    )
    running_dry = ["begin part", OF_TIME, *rates.parts, *_move_who_is_there(draft, rates, part)]
    _take_part(draft, rates, part)
    _choose_result(draft, rates, whole)
    one_part = [*trying, Branch(_RUNS_DRY, running_dry), "take part"]
    return ["begin halving", Branch(_PENDING, one_part, repeats=True), "end halving"]


def _is_shortest(draft: Draft) -> Operand:
    return draft.formula("share <= least", share=_SHARE, least=0.5**MOST_HALVINGS)


def _begin_part(draft: Draft, part: Try) -> None:
    draft.begin("begin part")
    clock = {"t": TIME, "h": STEP_LENGTH, "done": _DONE, "share": _SHARE}
    formulas = Span("t + h * done", "t + h * (done + 0.5 * share)", "t + h * (done + share)", "h * share")
    for cell, formula in zip(_SPAN, formulas, strict=True):
        draft.set(str(cell), draft.formula(str(formula), **clock))
    part.begin()
    for cell in part.changes:
        draft.set(cell, _so_far(cell))
    draft.sum_chains()


def _move_who_is_there(draft: Draft, rates: Rates, part: Try) -> list[Part]:
    """Take one step of Euler's method, in which flows at a fixed rate share whoever the others leave."""
    flows = draft.model.flows
    draft.begin("move who is there")
    wanted = {channel: draft.formula("h * rate", h=_SPAN.length, rate=rate) for channel, rate in rates.cells.items()}
    fixed = [channel for channel in wanted if _may_run_dry(channel, draft.model)]
    served = {}  # by cell, the share of what the fixed flows want of it
    for cell, terms in part.changes.items():
        exits = [term for term in terms if term.net < 0]
        left = draft.add_terms(cell, [(net, wanted[channel]) for net, channel, _ in exits if channel not in fixed])
        _require_if_dry(draft, [(-ROUNDING, left)])
        if demands := [(-net, wanted[channel]) for net, channel, _ in exits if channel in fixed]:
            demand = draft.add_terms(0.0, demands)
            served[cell] = draft.formula(
                "max(left, 0) / demand if demand > max(left, 0) else 1", left=left, demand=demand
            )

    for channel, amount in wanted.items():
        if channel in fixed:
            share: Operand = 1.0
            for cell in channel.taken:
                share = draft.formula("min(share, served)", share=share, served=served[cell])
            amount = draft.formula("amount * share", amount=amount, share=share)
        moved = part.moved(channel)
        draft.set(moved, draft.formula("amount if dry else moved", amount=amount, dry=_RUNS_DRY, moved=moved))
    for cell, terms in part.changes.items():
        draft.set(part.after(cell), part.after_moves(_so_far(cell), cell, terms))
    _require_if_dry(draft, [(-math.inf, part.after(cell)) for cell in part.changes])

    # A rate that goes on although its compartment is empty is a mistake in the model.
    for cell, share in served.items():
        draft.set(cell, draft.formula("0 if share < 1 else people", share=share, people=cell))
    draft.sum_chains()
    draft.begin("look when empty")
    for name, flow in flows.items():
        for source in flow.may_overdraw():
            rate = draft.formula("0 if people > 0 else rate", people=source, rate=rate_cell(name))
            _require_if_dry(draft, [(rate, ROUNDING)])
    return ["move who is there", *rates.parts, "look when empty"]


def _may_run_dry(channel: Channel, model: Description) -> bool:
    """Tell whether its rate need not fall with its source. Dividing by that, as in S / sum(S), may undo a factor."""
    if flow := model.flows.get(channel.flow):
        return bool(flow.rate and (flow.may_overdraw() or model.definitions.divides_by(flow.rate, flow.taken)))
    return channel.move is not None and model.definitions.divides_by(channel.move.rate, channel.move.compartments)


def _require_if_dry(draft: Draft, limits: list[tuple[Operand, Operand]]) -> None:
    is_exceeded = draft.mark(Operation.OR_ABOVE, limits)
    draft.require(
        [(draft.formula("dry and is_exceeded", dry=_RUNS_DRY, is_exceeded=is_exceeded), 0.0)], Fault.TOO_COARSE
    )


def _take_part(draft: Draft, rates: Rates, part: Try) -> None:
    draft.begin("take part")
    flags = {"pending": _PENDING, "doubtful": part.doubtful, "shortest": _is_shortest(draft)}
    takes = draft.formula("pending and (shortest or not doubtful)", **flags)
    for cell in part.changes:
        sizes = {"after": part.after(cell), "before": _so_far(cell)}
        draft.set(_so_far(cell), draft.formula("max(after, 0) if takes else before", takes=takes, **sizes))
    for channel in rates.cells:
        amounts = {"so_far": _moved_so_far(channel), "moved": part.moved(channel)}
        draft.set(_moved_so_far(channel), draft.formula("so_far + moved if takes else so_far", takes=takes, **amounts))

    # A part is doubled again wherever one of twice its length could begin.
    draft.set(_DONE, draft.formula("done + share * takes", done=_DONE, share=_SHARE, takes=takes))
    pairs = draft.formula("done / (2 * share)", done=_DONE, share=_SHARE)
    factor = draft.formula("(2 if pairs == floor(pairs) else 1) if takes else 0.5", pairs=pairs, takes=takes)
    draft.set(
        _SHARE, draft.formula("share * factor if pending else share", share=_SHARE, factor=factor, pending=_PENDING)
    )
    draft.set(_PENDING, draft.formula("pending and done < 1", pending=_PENDING, done=_DONE))


def _choose_result(draft: Draft, rates: Rates, whole: Try) -> None:
    draft.begin("end halving")
    pairs = [(whole.after(cell), _so_far(cell)) for cell in whole.changes]
    is_wrong = draft.mark(Operation.OR_APART, pairs, earlier=whole.unstable)
    replaces = draft.formula("doubtful and is_wrong", doubtful=whole.doubtful, is_wrong=is_wrong)
    pairs += [(whole.moved(channel), _moved_so_far(channel)) for channel in rates.cells]
    for cell, better in pairs:
        draft.set(cell, draft.formula("better if replaces else first", better=better, replaces=replaces, first=cell))
