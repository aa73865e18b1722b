"""Dividing a study's points into groups that fit in a bounded amount of memory."""

from collections.abc import Iterator

_VALUES_IN_A_GROUP = 2**20
_LEAST_WIDTH = 32  # the summaries of a column take room too, however few replicates it has


def in_groups(replicates: dict[int, int], columns: int) -> Iterator[dict[int, int]]:
    """Divide `replicates`, which gives a number for each point, keeping its order. No group is empty."""
    group: dict[int, int] = {}
    width = 0
    for point, count in replicates.items():
        values_with_this_point = (len(group) + 1) * columns * max(width, count)
        if group and values_with_this_point > _VALUES_IN_A_GROUP:
            yield group
            group = {}
            width = 0
        group[point] = count
        width = max(width, count, _LEAST_WIDTH)
    if group:
        yield group
