"""Whether a contact matrix is used the wrong way round, as its reciprocity shows.

The contacts that all of group i have with group j are those that all of group j have with group i. So if row i holds
the contacts of one person of group i, then people[i] * contacts[i, j] is symmetric, up to the errors of a survey.
"""

from collections.abc import Iterator

import numpy as np

from hpcepi.models.language.description import Description
from hpcepi.models.language.shapes import Axis, matrix_axis

_LEAST_GAIN = 0.1  # in asymmetry, from which the transpose counts as the better, if it also halves that
_MOST_LABELS = 1000


def warn_of_transposed_contacts(model: Description) -> Iterator[str]:
    for name, is_on_left in dict.fromkeys(_matrices_on_shares(model)):
        entry = model.data.inputs[name]
        pairs = matrix_axis(entry.shape)
        assert pairs
        matrix = np.zeros((pairs.size, pairs.size))
        matrix[pairs.rows, pairs.columns] = entry.numbers[0]
        as_used = matrix if is_on_left else matrix.T
        population = _find_people(model, pairs)
        if population is None:
            continue
        of_people, people = population
        asymmetry = _asymmetry(people[:, None] * as_used)
        of_transpose = _asymmetry(people[:, None] * as_used.T)
        if of_transpose < asymmetry / 2 and of_transpose < asymmetry - _LEAST_GAIN:
            other_way = f"(…) @ {name}" if is_on_left else f"{name} @ (…)"
            yield (
                f"[model.inputs] {name} seems to be used the wrong way round, at every point: with the numbers in "
                f"{of_people}, only its transpose is reciprocal. If it holds contacts, write `{other_way}` instead."
            )


def _matrices_on_shares(model: Description) -> Iterator[tuple[str, bool]]:
    """Yield each matrix that multiplies something such as I / people, and whether it stands on the left of that."""
    definitions = model.definitions
    for tree in [*model.expressions(), *definitions.expressions.values()]:
        for product in (node for node in tree.walk() if node.kind == "@"):
            left, right = product.operands
            for side, other, is_on_left in ((left, right, True), (right, left, False)):
                if not definitions.divides(other):
                    continue
                for name in sorted(definitions.names_read(side)):
                    if _is_small_matrix(name, model):
                        yield name, is_on_left


def _is_small_matrix(name: str, model: Description) -> bool:
    entry = model.data.inputs.get(name)
    pairs = matrix_axis(entry.shape) if entry and len(entry.shape) == 1 else None
    return pairs is not None and pairs.size <= _MOST_LABELS


def _find_people(model: Description, pairs: Axis) -> tuple[str, np.ndarray] | None:
    """The largest input over this stratum that the first sizes read, summed over any other strata."""
    found = []
    for name in sorted(set().union(*map(model.definitions.names_read, model.compartments.values()))):
        entry = model.data.inputs.get(name)
        strata = [axis.name for axis in entry.shape] if entry and not matrix_axis(entry.shape) else []
        if entry and pairs.name in strata:
            numbers = entry.numbers[0].reshape([axis.size for axis in entry.shape])
            by_label = np.moveaxis(numbers, strata.index(pairs.name), 0).reshape(pairs.size, -1)
            found.append((name, by_label.sum(axis=1)))
    return max(found, key=lambda named: named[1].sum(), default=None)


def _asymmetry(totals: np.ndarray) -> float:
    """From 0 for a symmetric matrix to 1."""
    between_groups = np.abs(totals).sum() - np.abs(totals).trace()
    return float(np.abs(totals - totals.T).sum() / (2 * between_groups)) if between_groups else 0.0
