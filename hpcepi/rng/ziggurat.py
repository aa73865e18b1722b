"""Normal and exponential draws by the ziggurat method (Marsaglia and Tsang, 2000).

The density is covered with a stack of layers of equal area. A draw chooses a layer and a place along it. Nearly always
that place lies under the next layer up, and so under the density. Only at a layer's edge is more work needed.

A word's low ten bits choose the layer and its top 52 the place, so the two are independent.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcepi.jit import inline, routine
from hpcepi.rng.elementary import exp, log
from hpcepi.rng.generator import Stream, next_word, to_uniform, uniform

_LAYERS = 1024
LAYER_MASK = _LAYERS - 1

# Where the tail starts, and the area of a layer. They are chosen so that the stack closes at a height of 1.
_NORMAL_TAIL = 4.038849846109504
_NORMAL_AREA = 0.001226324646353088
_EXPONENTIAL_TAIL = 9.256164544265543
_EXPONENTIAL_AREA = 0.0009796789906620208


def _stack_layers(
    tail: float,
    area: float,
    base_height: float,
    width_at: Callable[[float], float],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the widths and the floors of the layers, from the base, which includes the tail, to the tip."""
    widths = [area / base_height, tail]
    floors = [0.0, base_height]
    while len(widths) < _LAYERS:
        floor = floors[-1] + area / widths[-1]
        floors.append(floor)
        widths.append(width_at(floor))
    widths.append(0.0)
    floors.append(1.0)
    return np.array(widths), np.array(floors)


NORMAL_WIDTHS, _NORMAL_FLOORS = _stack_layers(
    _NORMAL_TAIL,
    _NORMAL_AREA,
    base_height=exp(-0.5 * _NORMAL_TAIL * _NORMAL_TAIL),
    width_at=lambda height: math.sqrt(-2.0 * log(height)),
)
EXPONENTIAL_WIDTHS, _EXPONENTIAL_FLOORS = _stack_layers(
    _EXPONENTIAL_TAIL,
    _EXPONENTIAL_AREA,
    base_height=exp(-_EXPONENTIAL_TAIL),
    width_at=lambda height: -log(height),
)


@inline
def normal(stream: Stream) -> float:
    """Draw from the normal distribution with mean 0 and standard deviation 1."""
    return normal_from(next_word(stream), stream)


@inline
def propose_normal(word: int) -> tuple[float, bool]:
    """Return a candidate, and whether it is accepted outright. It has no branches, so it can run in vector lanes."""
    layer = word & LAYER_MASK
    signed_share = 2.0 * to_uniform(word) - 1.0
    x = signed_share * NORMAL_WIDTHS[layer]
    accepted = abs(x) < NORMAL_WIDTHS[layer + 1]
    return x, accepted


@inline
def normal_from(word: int, stream: Stream) -> float:
    """Finish the normal draw that begins with `word`. Any further words come from the stream."""
    x, accepted = propose_normal(word)
    if accepted:
        return x
    return _normal_at_edge(word, stream)


@routine
def _normal_at_edge(word: int, stream: Stream) -> float:
    while True:
        x, accepted = propose_normal(word)
        if accepted:
            return x
        layer = word & LAYER_MASK
        if layer == 0:  # the edge of the base stands for the tail
            while True:
                beyond = -log(uniform(stream)) / _NORMAL_TAIL
                limit = -2.0 * log(uniform(stream))
                if beyond * beyond < limit:
                    return math.copysign(_NORMAL_TAIL + beyond, x)
        floor = _NORMAL_FLOORS[layer]
        ceiling = _NORMAL_FLOORS[layer + 1]
        height = floor + uniform(stream) * (ceiling - floor)
        if height < exp(-0.5 * x * x):
            return x
        word = next_word(stream)


@inline
def exponential(stream: Stream) -> float:
    """Draw from the exponential distribution with mean 1."""
    word = next_word(stream)
    layer = word & LAYER_MASK
    x = to_uniform(word) * EXPONENTIAL_WIDTHS[layer]
    if x < EXPONENTIAL_WIDTHS[layer + 1]:
        return x
    return exponential_at_edge(x, layer, stream)


@routine
def exponential_at_edge(x: float, layer: int, stream: Stream) -> float:
    if layer == 0:  # the edge of the base stands for the tail
        return _EXPONENTIAL_TAIL - log(uniform(stream))
    floor = _EXPONENTIAL_FLOORS[layer]
    ceiling = _EXPONENTIAL_FLOORS[layer + 1]
    height = floor + uniform(stream) * (ceiling - floor)
    if height < exp(-x):
        return x
    return -log(uniform(stream))  # after a rejection any fresh exact draw will do
