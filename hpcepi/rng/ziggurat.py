"""Normal and exponential draws by the ziggurat method (Marsaglia and Tsang, 2000).

A word's low ten bits choose the layer and its top 52 the place, so the two are independent.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcepi.jit import inline, routine
from hpcepi.rng.elementary import exp, log
from hpcepi.rng.generator import Stream, next_word, to_uniform, uniform

LAYERS = 1024


def _stack(tail: float, area: float, height: float, width_at: Callable[[float], float]) -> tuple[np.ndarray, ...]:
    """The widths and floors of layers of equal area, from the base, which includes the tail, to the tip."""
    widths, floors = [area / height, tail], [0.0, height]
    while len(widths) < LAYERS:
        floors.append(floors[-1] + area / widths[-1])
        widths.append(width_at(floors[-1]))
    return np.array([*widths, 0.0]), np.array([*floors, 1.0])


# Each tail starts where the stack then closes at height 1.
_NORMAL_TAIL, _NORMAL_AREA = 4.038849846109504, 0.001226324646353088
_EXPONENTIAL_TAIL, _EXPONENTIAL_AREA = 9.256164544265543, 0.0009796789906620208
_NORMAL_WIDTHS, _NORMAL_FLOORS = _stack(
    _NORMAL_TAIL, _NORMAL_AREA, exp(-0.5 * _NORMAL_TAIL * _NORMAL_TAIL), lambda y: math.sqrt(-2.0 * log(y))
)
_EXPONENTIAL_WIDTHS, _EXPONENTIAL_FLOORS = _stack(
    _EXPONENTIAL_TAIL, _EXPONENTIAL_AREA, exp(-_EXPONENTIAL_TAIL), lambda y: -log(y)
)


@inline
def normal(stream: Stream) -> float:
    """Normal with mean 0 and standard deviation 1."""
    return normal_from(next_word(stream), stream)


@inline
def propose_normal(word: int) -> tuple[float, bool]:
    """A candidate, and whether it is accepted outright. Free of branches, so it can run in vector lanes."""
    layer = word & (LAYERS - 1)
    x = (2.0 * to_uniform(word) - 1.0) * _NORMAL_WIDTHS[layer]
    return x, abs(x) < _NORMAL_WIDTHS[layer + 1]


@inline
def normal_from(word: int, stream: Stream) -> float:
    """The normal draw that begins with `word`."""
    x, accepted = propose_normal(word)
    return x if accepted else _normal_at_edge(word, stream)


@routine
def _normal_at_edge(word: int, stream: Stream) -> float:
    while True:
        x, accepted = propose_normal(word)
        layer = word & (LAYERS - 1)
        if accepted:
            return x
        while layer == 0:
            beyond = -log(uniform(stream)) / _NORMAL_TAIL
            if -2.0 * log(uniform(stream)) > beyond * beyond:
                return math.copysign(_NORMAL_TAIL + beyond, x)
        floor = _NORMAL_FLOORS[layer]
        if floor + uniform(stream) * (_NORMAL_FLOORS[layer + 1] - floor) < exp(-0.5 * x * x):
            return x
        word = next_word(stream)


@inline
def exponential(stream: Stream) -> float:
    """Exponential with mean 1."""
    word = next_word(stream)
    layer = word & (LAYERS - 1)
    x = to_uniform(word) * _EXPONENTIAL_WIDTHS[layer]
    return x if x < _EXPONENTIAL_WIDTHS[layer + 1] else _exponential_at_edge(x, layer, stream)


@routine
def _exponential_at_edge(x: float, layer: int, stream: Stream) -> float:
    if layer == 0:
        return _EXPONENTIAL_TAIL - log(uniform(stream))
    floor = _EXPONENTIAL_FLOORS[layer]
    if floor + uniform(stream) * (_EXPONENTIAL_FLOORS[layer + 1] - floor) < exp(-x):
        return x
    return -log(uniform(stream))  # after a rejection any fresh exact draw will do
