"""Inputs that can be read, but probably do not mean what they say."""

import re
from collections.abc import Iterator

import numpy as np

from hpcepi.errors import listing
from hpcepi.inputs.values import describe, show
from hpcepi.models.toml.inputs.model_data import Input
from hpcepi.models.toml.lower.shapes import Axis, matrix_axis
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.syntax import Node, named

_RANGE = re.compile(r"\D*(\d+)\s*(?:[-–_,]|to)\s*\d+\D*")  # such as 5-14 or [5,15)
_FEWEST_PARTS = 3  # of a total; fewer often add up to another by chance
_ROUND_NUMBER = 1000  # and so do made-up numbers
_MANY_PARTS = 10  # of which one is seldom as large as all the others together
_ERROR_OF_PUBLISHED_TOTAL = 0.05  # which may leave out a territory, or be of another year
_LEAST_GAIN = 0.1  # in asymmetry, from which the transpose counts as the better, if it also halves that
_MOST_LABELS = 1000


def warn_of_data(model: Description) -> Iterator[str]:
    yield from _jumbled_labels(model)
    for name, entry in model.data.inputs.items():
        yield from _totals(name, entry, model)
        yield from _gaps(name, entry)
        yield from _thousands(name, entry, model)
    yield from _transposed_contacts(model)


def _jumbled_labels(model: Description) -> Iterator[str]:
    """A file that is sorted as text has 5-14 after 45-64."""
    for stratum, labels in model.strata.as_lists().items():
        lower_ends = [int(found[1]) for found in map(_RANGE.fullmatch, labels) if found]
        are_ranges = len(lower_ends) > len(labels) / 2
        if not are_ranges or lower_ends in (sorted(lower_ends), sorted(lower_ends, reverse=True)):
            continue
        if users := _going_by_position(stratum, model):
            yield (
                f"[model.strata] {stratum} has its labels in the order {listing(labels)}, and that order counts for "
                f"{listing(users)}, at every point. Sort the rows of its file, or list the labels in rising order."
            )


def _going_by_position(stratum: str, model: Description) -> list[str]:
    users = []
    for name, entry in model.data.inputs.items():
        if entry.lacks_labels and any(axis.name == stratum for axis in entry.shape):
            users.append(name)
    users += [name for name, move in model.moves.items() if move.stratum == stratum and not move.is_across]
    users += [name for name, event in model.events.items() if event.along == stratum]
    if any(node.word == stratum for tree in model.expressions() for node in tree.find("index")):
        users.append(f"index({stratum})")
    return users


def _by_label(entry: Input, axis: Axis) -> np.ndarray:
    """Return an input's first numbers as [label, cell of the other strata]."""
    numbers = entry.numbers[0].reshape([own.size for own in entry.shape])
    return np.moveaxis(numbers, entry.shape.index(axis), 0).reshape(axis.size, -1)


def _totals(name: str, entry: Input, model: Description) -> Iterator[str]:
    if entry.lacks_labels or len(entry.times) or matrix_axis(entry.shape):
        return
    for axis in entry.shape:
        by_label = _by_label(entry, axis)
        sums = by_label.sum(axis=1)
        largest = int(sums.argmax())
        parts = np.count_nonzero(sums)
        if parts <= _FEWEST_PARTS or sums[largest] < _ROUND_NUMBER or sums[largest] % _ROUND_NUMBER == 0:
            continue
        tolerance = _ERROR_OF_PUBLISHED_TOTAL if parts > _MANY_PARTS else 1e-9
        if np.allclose(by_label[largest], by_label.sum(axis=0) - by_label[largest], rtol=tolerance):
            label = describe(model.strata.labels[axis.name].all[largest])
            yield (
                f"[model.inputs] {name}: {axis.name} {label} holds the sum of all the other labels. If it is a total, "
                "everybody is counted twice, at every point. Then delete its rows."
            )


def _thousands(name: str, entry: Input, model: Description) -> Iterator[str]:
    """A file's 1.200 is read as 1.2. Among numbers of people, that more likely stands for 1200."""
    if entry.may_mark_thousands and any(_counts_people(size, name) for size in model.compartments.values()):
        fractions = entry.numbers[entry.numbers != np.rint(entry.numbers)]
        example = float(fractions[0] if len(fractions) else entry.numbers.max())
        yield (
            f"[model.inputs] {name} gives the first sizes, and holds {example:.3f}, which is read as {show(example)} "
            f"people, at every point. If its point marks thousands, write {1000 * example:.0f}."
        )


def _counts_people(size: Node, name: str) -> bool:
    """Whether the name is a term of a first size, as in (people - seeds) * (dose == 'none')."""
    if size.kind == "sum":
        return any(_counts_people(term, name) for term in size.operands)
    if size.kind == "product":
        factors = [factor for factor in size.operands if factor.kind != "is"]
        return len(factors) == 1 and _counts_people(factors[0], name)
    return size == named(name)


def _gaps(name: str, entry: Input) -> Iterator[str]:
    """`missing` fills only the times that the file has. That is easily taken for more if most rows are a day apart."""
    gaps = np.diff(entry.times)
    if not entry.holds_over_gaps or len(set(gaps)) < 2 or (entry.shape and gaps.min() > 1):
        return
    yield (
        f"[model.inputs] {name}: the file leaves out some days, such as day "
        f"{show(entry.times[gaps.argmax()] + gaps.min())}. `missing` does not fill those, since each value holds until "
        f"the next time in the file, at every point. If a row counts only for itself, add `lasts = {show(gaps.min())}`."
    )


def _transposed_contacts(model: Description) -> Iterator[str]:
    """Contacts are reciprocal: people[i] * contacts[i, j] is symmetric, if the matrix is the right way round."""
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
        for product in tree.find("@"):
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
    for name in sorted(model.definitions.names_read(*model.compartments.values())):
        entry = model.data.inputs.get(name)
        if entry and pairs.plain() in entry.shape and not matrix_axis(entry.shape):
            found.append((name, _by_label(entry, pairs.plain()).sum(axis=1)))
    return max(found, key=lambda named: named[1].sum(), default=None)


def _asymmetry(totals: np.ndarray) -> float:
    """From 0 for a symmetric matrix to 1."""
    between_groups = np.abs(totals).sum() - np.abs(totals).trace()
    return float(np.abs(totals - totals.T).sum() / (2 * between_groups)) if between_groups else 0.0
