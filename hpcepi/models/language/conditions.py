"""The conditions of switches, events and stop_when, in which a flow's name is its count on the last whole day."""

from collections.abc import Collection
from typing import Any

from hpcepi.models.language.draft import Draft
from hpcepi.models.language.program import DAY, STEP, STEPS_A_DAY, Branch, Operand, Part, count_cell
from hpcepi.models.language.syntax import Node


def _past_count(name: str, days_ago: int) -> str:
    return f"count({name}, {days_ago} ago)"


def _recent_count(node: Node) -> str:
    return f"recent({node.operands[0].word}, {node.word})"


def write_history(draft: Draft, names: Collection[str], stage: str) -> list[Part]:
    """Keep as many past days of these counts as the conditions need. That is due when the time reaches a new day."""
    nodes = dict.fromkeys(node for condition in draft.model.conditions() for node in condition.walk())
    days_needed = {node.word: 1 for node in nodes if node.kind == "name" and node.word in names}
    windows = [node for node in nodes if node.kind == "recent" and node.operands[0].word in names]
    for window in windows:
        name = window.operands[0].word
        days_needed[name] = max(days_needed[name], int(window.word))
    if not days_needed:
        return []

    is_due = f"run.{stage.replace(' ', '_')}"
    draft.begin(f"time to {stage}")
    draft.set(is_due, draft.formula("done >= day * steps", done=STEP, day=DAY, steps=STEPS_A_DAY))
    draft.begin(stage)
    for name, days in days_needed.items():
        for days_ago in range(days, 0, -1):
            cell = draft.keep(_past_count(name, days_ago), draft.strata.shape)
            later = (
                draft.declare(_past_count(name, days_ago - 1), draft.strata.shape) if days_ago > 1 else count_cell(name)
            )
            draft.set(cell, draft.formula("later if is_due else kept", later=later, is_due=is_due, kept=cell))
    for window in windows:
        counts = [_past_count(window.operands[0].word, days_ago) for days_ago in range(int(window.word), 0, -1)]
        draft.set(draft.keep(_recent_count(window), draft.strata.shape), draft.sum_of(counts))
    return [f"time to {stage}", Branch(is_due, [stage])]


def write_condition(draft: Draft, condition: Node) -> Operand:
    counts = condition.names().intersection(draft.model.counted)
    if not counts:
        return draft.expression(condition, draft.during_run)
    scope: dict[Any, Operand] = dict(draft.during_run)
    scope |= {name: _past_count(name, 1) for name in counts}
    scope |= {node: _recent_count(node) for node in condition.walk() if node.kind == "recent"}
    holds = draft.expression(condition, scope)
    return draft.formula("holds and done >= steps", holds=holds, done=STEP, steps=STEPS_A_DAY)
