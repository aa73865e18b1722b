"""Sums and small matrices in a fixed order of operations. BLAS and NumPy's own sums choose theirs by CPU or version.

In a fit every last bit becomes the next parameter value, so its decisions use only these.
"""

import numpy as np

from hpcepi.jit import bare_kernel, inline
from hpcepi.rng import bulk

_TINY = 1e-300
_LONG_ROW = 256
_ROWS_OF_A_BAND = 32


def total(numbers: np.ndarray, axis: int = 0) -> np.ndarray:
    """Add from first to last."""
    if numbers.shape[axis] == 1:
        return numbers.squeeze(axis)
    if axis == 0 and numbers.size > _LONG_ROW * len(numbers):  # NumPy would go down one column after another
        sums = numbers[0].astype(float)
        for row in numbers[1:]:
            sums += row
        return sums
    return np.add.accumulate(numbers, axis, dtype=float).take(-1, axis)


def mean(numbers: np.ndarray, axis: int = 0) -> np.ndarray:
    return total(numbers, axis) / numbers.shape[axis]


def variance(numbers: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    deviations = numbers - mean(numbers)
    return total(deviations * deviations) / max(len(numbers) - 1, 1)


def covariance(points: np.ndarray) -> np.ndarray:
    """`points` is [point, …, coordinate]."""
    deviations = points - mean(points)
    if points.ndim == 2:
        return product(deviations.T, deviations) / max(len(points) - 1, 1)
    return total(deviations[..., :, None] * deviations[..., None, :]) / max(len(points) - 1, 1)


def log_mean_exp(logs: np.ndarray, axis: int = 0) -> np.ndarray:
    highest = logs.max(axis, keepdims=True)
    shift = np.where(np.isfinite(highest), highest, 0.0)
    return bulk.log(mean(bulk.exp(logs - shift), axis)) + shift.squeeze(axis)


def log_sum_exp(logs: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    return logs[0] if len(logs) == 1 else log_mean_exp(logs) + bulk.log(len(logs))


def error_of_log_mean_exp(logs: np.ndarray) -> np.ndarray:
    """The standard error of `log_mean_exp`, by the jackknife. The delta method never gives more than 1."""
    count = len(logs)
    with np.errstate(invalid="ignore"):
        ratios = bulk.exp(np.sort(logs) - logs.max())
    others = total(ratios) - ratios
    others[-1] = max(total(ratios[:-1]), _TINY)  # subtracting the largest would round the rest away
    each_left_out = bulk.log(others / (count - 1))
    return np.sqrt(variance(each_left_out) / count) * (count - 1)


def cholesky(matrices: np.ndarray) -> np.ndarray:
    """Return the lower triangles L with L Lᵀ = M. A direction without any spread gets a trace of it."""
    upper = np.array(matrices.swapaxes(-1, -2), float, order="C")
    least_pivots = np.maximum(1e-10 * np.diagonal(matrices, axis1=-2, axis2=-1), 1e-200)
    size = matrices.shape[-1]
    _factorise(upper.reshape(-1, size, size), np.ascontiguousarray(least_pivots).reshape(-1, size))
    return np.triu(upper).swapaxes(-1, -2)


def is_positive_definite(matrix: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        pivots = np.diagonal(cholesky(matrix))
        return bool((pivots * pivots > 1e-9 * np.abs(np.diagonal(matrix))).all())


@bare_kernel
def _factorise(matrices: np.ndarray, least_pivots: np.ndarray) -> None:
    """Put Lᵀ in place of each upper triangle."""
    size = matrices.shape[1]
    for place in range(len(matrices)):
        for first in range(size):
            row = matrices[place, first, first:]
            pivot = np.sqrt(max(row[0], least_pivots[place, first]))
            for column in range(len(row)):
                row[column] /= pivot
            row[0] = pivot
            for offset in range(1, len(row)):
                _add_multiple(matrices[place, first + offset, first + offset :], -row[offset], row[offset:])


@inline
def _add_multiple(sums: np.ndarray, factor: float, row: np.ndarray) -> None:
    for column in range(len(sums)):
        sums[column] += factor * row[column]


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The product of two matrices."""
    result = np.zeros((len(left), right.shape[1]))
    _multiply(np.ascontiguousarray(left, float), np.ascontiguousarray(right, float), result)
    return result


def lower_product(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The same for a lower triangle on the left, in little over half the time."""
    result = np.empty((len(lower), right.shape[1]))
    for first in range(0, len(lower), _ROWS_OF_A_BAND):
        stop = first + _ROWS_OF_A_BAND
        result[first:stop] = product(lower[first:stop, :stop], right[:stop])
    return result


def inverse_from_lower(undo: np.ndarray) -> np.ndarray:
    """Return M⁻¹ = Uᵀ U, where U is the inverse of M's Cholesky factor."""
    result = np.empty(undo.shape)
    for first in range(0, len(undo), _ROWS_OF_A_BAND):
        stop = first + _ROWS_OF_A_BAND
        result[first:stop, :stop] = product(undo[first:, first:stop].T, undo[first:, :stop])
        result[:first, first:stop] = result[first:stop, :first].T
    return result


@bare_kernel
def _multiply(left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    """Each sum goes from first to last. Four of its terms are added at a time, which saves storing it."""
    terms = len(right)
    for row in range(len(left)):
        sums = result[row]
        for k in range(0, terms - 3, 4):
            a, b, c, d = left[row, k], left[row, k + 1], left[row, k + 2], left[row, k + 3]
            of_a, of_b, of_c, of_d = right[k], right[k + 1], right[k + 2], right[k + 3]
            for column in range(len(sums)):
                sums[column] = sums[column] + a * of_a[column] + b * of_b[column] + c * of_c[column] + d * of_d[column]
        for k in range(terms - terms % 4, terms):
            _add_multiple(sums, left[row, k], right[k])


def invert_lower(lower: np.ndarray) -> np.ndarray:
    """The inverse of one lower triangle."""
    inverse = np.eye(len(lower))
    _substitute(np.ascontiguousarray(lower), inverse)
    return inverse


@bare_kernel
def _substitute(lower: np.ndarray, inverse: np.ndarray) -> None:
    for row in range(len(lower)):
        for earlier in range(row):
            _add_multiple(inverse[row, : earlier + 1], -lower[row, earlier], inverse[earlier])
        for column in range(row + 1):
            inverse[row, column] /= lower[row, row]


def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return x with M x = vector, for an M that is symmetric and positive definite."""
    undo = invert_lower(cholesky(matrix))
    return product(product(vector[None], undo.T), undo)[0]


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return total(matrices * vectors[..., None, :], axis=-1)


def solve_lower(lower: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return x with L x = vector."""
    solution = vectors + np.zeros(lower.shape[:-1])
    for row in range(lower.shape[-1]):
        solution[..., row] /= lower[..., row, row]
        solution[..., row + 1 :] -= lower[..., row + 1 :, row] * solution[..., row, None]
    return solution


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Of one that is symmetric and positive definite."""
    halves = solve_lower(cholesky(matrix), np.eye(len(matrix)))
    return times(halves, halves)


def pick(chances: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Pick a place for each uniform draw. The chances add up to 1."""
    return np.searchsorted(np.add.accumulate(chances)[:-1], uniforms)


def systematic_picks(weights: np.ndarray, count: int, offset: float) -> np.ndarray:
    """Pick so many places in proportion to their weights, in rising order. `offset` is a uniform draw."""
    sums = np.add.accumulate(weights)
    marks = (np.arange(count) + offset) * (sums[-1] / count)
    return np.searchsorted(sums, np.minimum(marks, sums[-1]))
