"""Portable mathematics and exact draws on whole NumPy arrays. NumPy's own exp and log round differently by CPU."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hpcepi.jit import bare_kernel
from hpcepi.jit.pack_memory import read_at, write_at
from hpcepi.jit.width import WIDTH
from hpcepi.rng import elementary as single
from hpcepi.rng.binomial import binomial
from hpcepi.rng.gamma import gamma
from hpcepi.rng.generator import next_word, uniform
from hpcepi.rng.packed import elementary as packed
from hpcepi.rng.poisson import poisson
from hpcepi.rng.ziggurat import normal

_EXP, _LOG, _LOG1P = range(3)
_GAMMA, _POISSON, _BINOMIAL = range(3)


def exp(x: ArrayLike) -> np.ndarray:
    return _elementary(_EXP, x)


def log(x: ArrayLike) -> np.ndarray:
    return _elementary(_LOG, x)


def log1p(x: ArrayLike) -> np.ndarray:
    return _elementary(_LOG1P, x)


def _elementary(function: int, x: ArrayLike) -> np.ndarray:
    given = np.asarray(x, float, order="C")
    result = np.empty(given.shape)
    _apply(function, given.reshape(-1), result.reshape(1, -1))
    return result


@bare_kernel
def _apply(function: int, given: np.ndarray, result: np.ndarray) -> None:
    in_packs = len(given) - len(given) % WIDTH
    for first in range(0, in_packs, WIDTH):
        pack = read_at(given, first)
        if function == _EXP:
            write_at(result, 0, first, packed.exp(pack))
        elif function == _LOG:
            write_at(result, 0, first, packed.log(pack))
        else:
            write_at(result, 0, first, packed.log1p(pack))
    for place in range(in_packs, len(given)):
        if function == _EXP:
            result[0, place] = single.exp(given[place])
        elif function == _LOG:
            result[0, place] = single.log(given[place])
        else:
            result[0, place] = single.log1p(given[place])


def pair_by_pair(fill: Callable[..., None], first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """Broadcast two arrays, and let a kernel fill the result from them. It gets all three as flat arrays."""
    result = np.empty(np.broadcast(first, second).shape)
    fill(_spread(first, result.shape).reshape(-1), _spread(second, result.shape).reshape(-1), result.reshape(-1))
    return result


def _spread(numbers: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    spread = np.empty(shape)
    spread[...] = numbers
    return spread


# In all that follow, `streams` is [row, word], and a row of the result comes from the stream of that row.


def words(streams: np.ndarray, count: int) -> np.ndarray:
    result = np.empty((len(streams), count), np.int64)
    _fill_words(streams, result)
    return result


def uniforms(streams: np.ndarray, count: int) -> np.ndarray:
    result = np.empty((len(streams), count))
    _fill_plain(False, streams, result)
    return result


def normals(streams: np.ndarray, count: int) -> np.ndarray:
    result = np.empty((len(streams), count))
    _fill_plain(True, streams, result)
    return result


def gammas(streams: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    return _draw(_GAMMA, streams, shapes, 0.0)


def poissons(streams: np.ndarray, means: np.ndarray) -> np.ndarray:
    return _draw(_POISSON, streams, means, 0.0)


def binomials(streams: np.ndarray, trials: np.ndarray, chances: np.ndarray) -> np.ndarray:
    return _draw(_BINOMIAL, streams, trials, chances)


def _draw(kind: int, streams: np.ndarray, first: np.ndarray, second: ArrayLike) -> np.ndarray:
    result = _spread(first, first.shape)
    _replace_by_draws(kind, streams, result, _spread(second, first.shape))
    return result


@bare_kernel
def _fill_words(streams: np.ndarray, result: np.ndarray) -> None:
    for row in range(len(result)):
        for column in range(result.shape[1]):
            result[row, column] = next_word(streams[row])


@bare_kernel
def _fill_plain(is_normal: bool, streams: np.ndarray, result: np.ndarray) -> None:
    for row in range(len(result)):
        stream = streams[row]
        for column in range(result.shape[1]):
            result[row, column] = normal(stream) if is_normal else uniform(stream)


@bare_kernel
def _replace_by_draws(kind: int, streams: np.ndarray, numbers: np.ndarray, chances: np.ndarray) -> None:
    for row in range(len(numbers)):
        stream = streams[row]
        for column in range(numbers.shape[1]):
            given = numbers[row, column]
            if kind == _GAMMA:
                numbers[row, column] = gamma(stream, given)
            elif kind == _POISSON:
                numbers[row, column] = poisson(stream, given)
            else:
                numbers[row, column] = binomial(stream, int(given), chances[row, column])
