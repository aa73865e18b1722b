"""Alias tables (Vose, 1991): one word and no branch for a draw from any finite distribution."""

import numpy as np

from hpcepi.jit import bare_kernel, inline

ALIAS_ROW = np.dtype([("edge", "i8"), ("value", "i4"), ("alias", "i4")])  # a word below `edge` keeps `value`
NEGLIGIBLE = 2.0**-64  # a chance this small lies below the resolution of a word


@bare_kernel
def fill_alias_rows(rows: np.ndarray, chances: np.ndarray, stacks: np.ndarray) -> None:
    """Complete a power of two of rows whose `value` is set, using up their `chances`.

    Rows lighter than a slot are stacked from the front of `stacks`, and the others from its back.
    """
    size, total = len(rows), 0.0
    for j in range(size):
        total += chances[j]
    light, heavy = 0, size
    for j in range(size):
        chances[j] *= size / total
        rows[j]["alias"] = rows[j]["value"]
        if chances[j] < 1.0:
            stacks[light] = j
            light += 1
        else:
            heavy -= 1
            stacks[heavy] = j
    while light > 0 and heavy < size:
        small, large = stacks[light - 1], stacks[heavy]
        rows[small]["alias"] = rows[large]["value"]
        chances[large] = (chances[large] + chances[small]) - 1.0
        if chances[large] < 1.0:
            stacks[light - 1] = large
            heavy += 1
        else:
            light -= 1
    for j in range(size):
        rows[j]["edge"] = int((chances[j] if chances[j] < 1.0 else 1.0) * 2.0**62)


@inline
def pick(word: int, rows: np.ndarray, first: int, last_row: int) -> int:
    """Draw from the table in `rows[first:][: last_row + 1]`. The word's low bits choose the row."""
    row = rows[np.uint64(first + (word & last_row))]
    kept = (((word >> 2) & (2**62 - 1) & ~last_row) - int(row["edge"])) >> 63  # a mask: no branch could be predicted
    return int(row["alias"] ^ ((row["value"] ^ row["alias"]) & kept))
