"""Where a level is crossed: the next points to try, and the answer.

Lines are traced through a grid of the emulator by marching squares. Most points of a round lie along them and to both
sides, as far as the emulator is in doubt. The rest go where another crossing is likeliest (Bryan and others, 2005).
"""

import math
from collections import defaultdict
from itertools import pairwise, product

import numpy as np

from hpcepi.methods.search.formulas import excess_of
from hpcepi.methods.search.landscape import Landscape
from hpcepi.methods.search.space import distances_between, find_distinct
from hpcepi.methods.search.spec import MOST_ANSWERS, Answer, Search
from hpcepi.rng import algebra, bulk

_STEPS = {1: 2048, 2: 80}  # of the grid, by the number of ranges
_DOUBTS_ASIDE = (0.0, -1.5, 1.5)
_POINTS_FOR_TWO_ENDS = 5
_SHARE_EXPLORING = 0.15

Node = tuple[int, ...]  # of the grid
Edge = tuple[Node, Node]


class Boundary:
    def __init__(self, search: Search, landscape: Landscape, stream: np.ndarray) -> None:
        assert search.boundary
        self._landscape = landscape
        self._stream = stream
        self._formula = excess_of(search.boundary)
        self._is_deterministic = search.is_deterministic
        size = len(landscape.cube)
        self._shape = (_STEPS[size] + 1,) * size
        self._grid = np.array(list(np.ndindex(self._shape))) / _STEPS[size]
        self._level, self._is_allowed = landscape.read_map(self._formula, self._grid)

    def _trace(self, doubts: float) -> list[np.ndarray]:
        heights = np.where(self._is_allowed, self._level.value + doubts * self._level.doubt, math.nan)
        return trace_level(heights.reshape(self._shape))

    def choose(self, count: int) -> np.ndarray:
        cube = self._landscape.cube
        along = count - math.ceil(_SHARE_EXPLORING * count)
        parts = [np.empty((0, len(cube)))]
        for side, doubts in enumerate(_DOUBTS_ASIDE):
            own = (along + len(_DOUBTS_ASIDE) - 1 - side) // len(_DOUBTS_ASIDE)
            lines = self._trace(doubts)
            ends = [line[[0, -1]] for line in lines if (line[0] != line[-1]).any()][: own // _POINTS_FOR_TWO_ENDS]
            offset = bulk.uniforms(self._stream, 1).item()
            parts += [*ends, *space_evenly(lines, own - 2 * len(ends), offset)]  # the ends have the fewest neighbours
        chosen = cube.snapped(np.concatenate(parts))

        chance = bulk.exp(-0.5 * np.minimum(np.abs(self._level.value) / (self._level.doubt + 1e-300), 30.0))
        nearest = distances_between(self._grid, np.concatenate([self._landscape.all_tried, chosen])).min(axis=1)
        worth = np.nan_to_num(chance) * np.where(self._is_allowed, 1.0, 1e-9)
        while len(chosen) < count:
            place = self._grid[np.argmax(worth * nearest * nearest), None]
            nearest = np.minimum(nearest, distances_between(self._grid, place)[:, 0])
            chosen = np.concatenate([chosen, cube.snapped(place)])
        chosen = chosen[find_distinct(chosen)]
        return (
            chosen[distances_between(chosen, self._landscape.all_tried).min(axis=1) > 0]
            if self._is_deterministic
            else chosen
        )

    def best_so_far(self) -> float:
        """Return the emulator's largest error along the lines."""
        return max(self.answer().doubts, default=math.nan)

    def answer(self) -> Answer:
        cube = self._landscape.cube
        by_branch = space_evenly(self._trace(0.0), MOST_ANSWERS, None)
        if not by_branch:
            return Answer()
        places = cube.snapped(np.concatenate(by_branch))
        distinct = find_distinct(places)
        (level,) = self._landscape.read([self._formula], places[distinct])
        return Answer(
            points=cube.to_values(places[distinct]).tolist(),
            branches=np.repeat(np.arange(len(by_branch)), list(map(len, by_branch)))[distinct].tolist(),
            doubts=(level.doubt + np.abs(level.value)).tolist(),  # a whole number may lie beside the level
        )


def trace_level(heights: np.ndarray) -> list[np.ndarray]:
    """Return each line along which a grid over the unit cube is 0, as [corner, range]. A loop ends where it began."""
    is_above = heights > 0

    def cross(edge: Edge) -> np.ndarray:
        first, second = heights[edge[0]], heights[edge[1]]
        return (edge[0] + np.subtract(edge[1], edge[0]) * first / (first - second)) / (len(heights) - 1)

    if heights.ndim == 1:
        crossed = np.flatnonzero((is_above[1:] != is_above[:-1]) & np.isfinite(heights[1:] + heights[:-1]))
        return [cross(((step,), (step + 1,)))[None] for step in crossed.tolist()]

    links: dict[Edge, list[Edge]] = defaultdict(list)
    corners_of_cells = np.array(
        [heights[i : len(heights) - 1 + i, j : len(heights) - 1 + j] for i, j in product((0, 1), (0, 1))]
    )
    is_crossed = (
        (corners_of_cells.max(axis=0) > 0)
        & (corners_of_cells.min(axis=0) <= 0)
        & np.isfinite(corners_of_cells).all(axis=0)
    )
    for i, j in np.argwhere(is_crossed).tolist():
        corners = [(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1), (i, j)]
        edges: list[Edge] = [
            (min(one, other), max(one, other)) for one, other in pairwise(corners) if is_above[one] != is_above[other]
        ]
        for first, second in zip(edges[::2], edges[1::2], strict=True):
            links[first].append(second)
            links[second].append(first)

    lines = []
    for start in sorted(links, key=lambda edge: (len(links[edge]), edge)):  # the ends come first
        line = [start]
        while links[line[-1]]:
            following = links[line[-1]].pop()
            links[following].remove(line[-1])
            line.append(following)
        if len(line) > 1:
            lines.append(np.array(list(map(cross, line))))
    return lines


def space_evenly(lines: list[np.ndarray], count: int, offset: float | None) -> list[np.ndarray]:
    """Return at most so many places on the lines, evenly spaced. Without an `offset`, the ends are among them."""
    marks = [
        np.append(0.0, np.add.accumulate(np.sqrt(algebra.total(np.square(np.diff(line, axis=0)), axis=1))))
        for line in lines
    ]
    is_open = [len(line) > 1 and (line[0] != line[-1]).any() for line in lines]
    counts = [0] * len(lines)
    for _ in range(count):  # each goes to the line with the widest gaps
        gaps = [
            own[-1] / (so_far - is_open[at]) if so_far > is_open[at] else math.inf
            for at, (own, so_far) in enumerate(zip(marks, counts, strict=True))
        ]
        if max(gaps, default=0.0) > 0:
            counts[max(range(len(lines)), key=lambda at: (gaps[at], marks[at][-1]))] += 1

    found = []
    for line, own, number, has_ends in zip(lines, marks, counts, is_open, strict=True):
        if offset is None and has_ends and number > 1:
            wanted = own[-1] * (np.arange(number) / (number - 1))
        else:
            wanted = own[-1] * (np.arange(number) + (offset or 0.0)) / max(number, 1)
        after = np.clip(np.searchsorted(own, wanted), 0, len(own) - 1)
        before = np.maximum(after - 1, 0)
        shares = (wanted - own[before]) / np.maximum(own[after] - own[before], 1e-300)
        found += [line[before] + shares[:, None] * (line[after] - line[before])] if number else []
    return found
