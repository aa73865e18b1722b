"""Finding the strata of every name of a model, and checking all its expressions against them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from hpcepi.errors import InputError, located
from hpcepi.models.language.expressions import Expression, Role
from hpcepi.models.language.strata_rules import Over, StrataRules, describe_over, doubled

if TYPE_CHECKING:
    from hpcepi.models.language.description import Description


def find_strata(
    model: "Description", expressions: list[Expression], places: Mapping[str, str]
) -> tuple[StrataRules, dict[str, Over]]:
    """Return the rules, which know all names, and the strata of each outcome. `places` are those of the definitions."""
    rules = StrataRules(model.data, model.definitions)
    rules.over |= dict.fromkeys([*model.compartments, *model.counted], tuple(model.strata))
    rules.over |= {name: noise.over for name, noise in model.noise.items()}

    # A switch has the strata of its conditions, which may name it. So the strata grow until they fit.
    rules.is_strict = False
    while model.strata and _widen(model, rules, places):
        pass
    rules.is_strict = True
    for name, expression in model.definitions.expressions.items():
        with located(places[name]):
            rules.of(expression)
            for cell in (cell for node in expression.walk() if node.kind == "stack" for cell in node.operands):
                rules.check(cell, Role.NUMBER)
    for place, node, role in expressions:
        with located(place):
            rules.check(node, role)
    _check_moves(model, rules)
    _check_noise(model, rules)
    return rules, _strata_of_outcomes(model, rules)


def _widen(model: "Description", rules: StrataRules, places: Mapping[str, str]) -> bool:
    """Returns whether any name has gained a stratum."""
    before = dict(rules.over)
    for name, expression in model.definitions.expressions.items():
        with located(places[name]):
            rules.over[name] = rules.joined(rules.over.get(name, ()), rules.of(expression))
    for name, switch in model.switches.items():
        with located(f"[model.switches] {name}"):
            sides = [set(rules.of(node)) for node in switch if node]
        rules.over[name] = rules.joined(rules.over.get(name, ()), *sides)
    return rules.over != before


def _check_moves(model: "Description", rules: StrataRules) -> None:
    for name, move in model.moves.items():
        over = rules.of(move.rate)
        if move.is_across and doubled(over) != move.stratum:
            raise InputError(
                f"[model.moves] {name} rate: a move across {move.stratum} needs a matrix over {move.stratum} × "
                f"{move.stratum}, from row to column, but this {describe_over(over)}. Use an input with "
                f'over = ["{move.stratum}", "{move.stratum}"].'
            )


def _check_noise(model: "Description", rules: StrataRules) -> None:
    for name, noise in model.noise.items():
        sides = [rules.of(noise.sigma), rules.of(noise.nu)]
        if noise.process == "cir":  # the others only multiply the parameter
            sides.append(rules.over[name])
        if lacking := [stratum for stratum in rules.joined(*sides) if stratum not in noise.over]:
            raise InputError(
                f"[model.noise] {name}: its law differs by {lacking[0]}, so those labels cannot share one process. "
                f'Add over = ["{lacking[0]}"].'
            )


def _strata_of_outcomes(model: "Description", rules: StrataRules) -> dict[str, Over]:
    """An outcome may have the name of a compartment, which it hides from later outcomes except inside an aggregate."""
    found: dict[str, Over] = {}
    for name, outcome in model.outcomes.items():
        with located(f"[model.outcomes] {name}"):
            if name in model.strata:
                raise InputError("a stratum has this name too. Rename one.")
            for aggregate in (node for node in outcome.walk() if node.kind == "aggregate"):
                inner, *days = aggregate.operands
                rules.check(inner, Role.BY_CELL)
                for day in days:
                    rules.check(day, Role.NUMBER)
            rules.outcomes = found
            rules.check(outcome, Role.BY_CELL)
            found = found | {name: rules.of(outcome)}
            rules.outcomes = {}
    return found
