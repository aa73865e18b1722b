"""Minimising several cheap functions at once, by differential evolution (Storn and Price, 1997) with random steps."""

import math
from collections.abc import Callable

import numpy as np

from hpcepi.methods.search.space import Cube
from hpcepi.rng import algebra, bulk

Scores = Callable[[np.ndarray], np.ndarray]  # from places to [function, place]; less is better

_FIRST_PLACES = 600
_CHILDREN = 320
_PARENTS = 96  # of all functions together, or two of each
_GENERATIONS = 10
_GENERATIONS_A_RANGE = 3
_MOST_GENERATIONS = 70
_SHORTEST_STEP = 1e-4
_LONGEST_STEP = 0.4


def evolve(scores: Scores, cube: Cube, known: np.ndarray, stream: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the last generation with its parents, and their scores. `known` are places to start from, among others."""
    reaching_edges = 1.2 * cube.spread(stream, _FIRST_PLACES) - 0.1
    places = np.concatenate([known, cube.snapped(reaching_edges)])
    found = scores(places)
    for _ in range(min(_GENERATIONS + _GENERATIONS_A_RANGE * len(cube), _MOST_GENERATIONS)):
        places, firsts = np.unique(places, axis=0, return_index=True)
        found = found[:, firsts]
        ranked = np.argsort(found, axis=1, kind="stable")[:, : max(_PARENTS // len(found), 2)]
        children = cube.snapped(_breed(places, ranked, stream))
        kept = np.unique(ranked)
        places = np.concatenate([places[kept], children])
        found = np.concatenate([found[:, kept], scores(children)], axis=1)
    return places, found


def _breed(places: np.ndarray, ranked: np.ndarray, stream: np.ndarray) -> np.ndarray:
    """A third take random steps. The others move as good places differ, which follows a limit or a valley."""
    size = places.shape[1]
    function, rank, first, second, kind, length, share = bulk.uniforms(stream, 7 * _CHILDREN).reshape(7, -1)
    functions = (function * len(ranked)).astype(int)
    parents = places[ranked[functions, (rank * rank * ranked.shape[1]).astype(int)]]
    good = ranked.ravel()
    differences = places[good[(first * len(good)).astype(int)]] - places[good[(second * len(good)).astype(int)]]

    lengths = _LONGEST_STEP * bulk.exp(length * length * bulk.log(_SHORTEST_STEP / _LONGEST_STEP))
    lots = bulk.uniforms(stream, _CHILDREN * size).reshape(-1, size)
    is_moved = lots <= np.maximum(share * share, lots.min(axis=1))[:, None]
    steps = lengths[:, None] * is_moved * bulk.normals(stream, _CHILDREN * size).reshape(-1, size)

    # With many ranges, the middle of some good places is better than any one of them.
    middles = algebra.mean(places[ranked[:, : math.ceil(ranked.shape[1] / 4)]], axis=1)[functions]
    kinds = (3 * kind).astype(int)[:, None]
    return np.choose(kinds, [parents + steps, parents + length[:, None] * differences, middles + differences])
