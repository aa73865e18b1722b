"""Alias tables (Vose, 1991), which draw from any finite distribution with one word and no branch.

A table has a power of two of rows, all equally likely. Each row is shared between its own value and an alias.
"""

import numpy as np

from hpcepi.jit import bare_kernel, inline

ALIAS_ROW = np.dtype(
    [
        ("edge", "i8"),  # a draw of 62 bits below this takes the value, and any other takes the alias
        ("value", "i4"),
        ("alias", "i4"),
    ]
)
NEGLIGIBLE = 2.0**-64  # a chance this small lies below the resolution of a word

_FULL_EDGE = 2.0**62
_LOW_62_BITS = 2**62 - 1


@bare_kernel
def fill_alias_rows(rows: np.ndarray, chances: np.ndarray, stacks: np.ndarray) -> None:
    """Set the edge and the alias of each row, so that `pick` draws its value in proportion to its chance.

    The rows' values must be set already. `chances` is overwritten. `stacks` is scratch room for an integer a row.
    """
    size = len(rows)
    total = 0.0
    for j in range(size):
        total += chances[j]

    # Scale the chances so that 1 fills a row. The light rows, which fall short of that, are stacked from the front of
    # `stacks`, and the heavy ones from its back.
    light_end = 0
    heavy_start = size
    for j in range(size):
        chances[j] *= size / total
        rows[j]["alias"] = rows[j]["value"]
        if chances[j] < 1.0:
            stacks[light_end] = j
            light_end += 1
        else:
            heavy_start -= 1
            stacks[heavy_start] = j

    # Fill up each light row from a heavy one, which may turn light by that.
    while light_end > 0 and heavy_start < size:
        light = stacks[light_end - 1]
        heavy = stacks[heavy_start]
        rows[light]["alias"] = rows[heavy]["value"]
        left_over = (chances[heavy] + chances[light]) - 1.0
        chances[heavy] = left_over
        if left_over < 1.0:
            stacks[light_end - 1] = heavy
            heavy_start += 1
        else:
            light_end -= 1

    for j in range(size):
        own_share = chances[j] if chances[j] < 1.0 else 1.0
        rows[j]["edge"] = int(own_share * _FULL_EDGE)


@inline
def pick(word: int, rows: np.ndarray, first_row: int, row_mask: int) -> int:
    """Draw a value from the table that starts at `rows[first_row]` and has `row_mask + 1` rows.

    The word's low bits choose the row, and its other bits choose between the row's value and its alias.
    """
    index = first_row + (word & row_mask)
    row = rows[np.uint64(index)]  # an unsigned index spares numba's test for a negative one
    draw = (word >> 2) & _LOW_62_BITS & ~row_mask

    # This is `value if draw < edge else alias`, done with a mask because no CPU could predict that branch.
    ones_if_below = (draw - int(row["edge"])) >> 63
    differing_bits = row["value"] ^ row["alias"]
    return int(row["alias"] ^ (differing_bits & ones_if_below))
