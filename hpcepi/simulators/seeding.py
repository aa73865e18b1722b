"""Making every generator that a function may draw from follow its replicate's stream.

A stream has four words. The first gives the argument `seed`, and the others seed the global generators, so that no two
of them give the same numbers.
"""

import hashlib
import os
import pkgutil
import random
import sys
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.random import bit_generator

_SEEDS = 2**31 - 2  # from 1 on; R and C's int take no more, and some programs take 0 for "use the clock"
_LOW_32_BITS = 2**32 - 1
_LIBRARIES_WITH_GENERATORS = ("numba", "torch")
# multiprocessing imports one of these only to start a process. They are its default on macOS, and from Python 3.14 on.
_STARTERS_WITHOUT_FORK = ("multiprocessing.popen_forkserver", "multiprocessing.popen_spawn_posix")

Generator = np.random.Generator | np.random.RandomState | random.Random
GLOBAL_GENERATORS = ("random:_inst", "numpy.random.mtrand:_rand")


class _StreamSeed(bit_generator.ISpawnableSeedSequence):
    """A stream is well mixed already, and NumPy's own mixing would take longer than a small model's run."""

    def __init__(self, words: np.ndarray) -> None:
        self._words = words
        self._mixed: np.random.SeedSequence | None = None

    def _in_full(self) -> np.random.SeedSequence:
        self._mixed = self._mixed or np.random.SeedSequence(self._words.tolist())
        return self._mixed

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        if n_words == len(self._words) and dtype == np.uint64:
            return self._words
        return self._in_full().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._in_full().spawn(n_children)


def generator_of(stream: np.ndarray) -> np.random.Generator:
    """The argument `rng`. The stream's words are unsigned."""
    return np.random.Generator(np.random.PCG64(_StreamSeed(stream)))  # type: ignore[arg-type]


def seed_of(words: list[int]) -> int:
    """The argument `seed`."""
    return 1 + words[0] % _SEEDS


class GlobalSeeder:
    """Seeds what a function may draw from without being handed it."""

    def __init__(self) -> None:
        self._own: dict[str, Generator] = {}  # that the user's modules hold, by their full names
        self.libraries: list[str] = []  # that have generators of their own, and are loaded
        self._entropy: random.Random | None = None
        self._words = [0, 0, 0, 0]
        self._has_forked = False

    @property
    def has_started_processes(self) -> bool:
        return self._has_forked or any(name in sys.modules for name in _STARTERS_WITHOUT_FORK)

    def take_over_entropy(self) -> None:
        """Let `numpy.random.default_rng()` follow the stream too, in place of the operating system's randomness."""
        numpy_module: Any = bit_generator
        of_system = numpy_module.randbits
        numpy_module.randbits = self._draw_entropy

        def give_back() -> None:  # or else all the processes of a pool would draw the same numbers
            numpy_module.randbits = of_system

        os.register_at_fork(before=self._note_fork, after_in_child=give_back)

    def _note_fork(self) -> None:
        self._has_forked = True

    def _draw_entropy(self, bits: int) -> int:
        self._entropy = self._entropy or random.Random(f"entropy {self._words}")
        return self._entropy.getrandbits(bits)

    def look_for_generators(self, variables: Iterable[tuple[str, object]]) -> bool:
        """Note those among the user's variables and in loaded libraries. Returns whether there are new ones."""
        known = len(self._own) + len(self.libraries)
        seeded = {id(one) for one in [*self._own.values(), *map(pkgutil.resolve_name, GLOBAL_GENERATORS)]}
        for name, item in variables:
            if isinstance(item, Generator) and id(item) not in seeded:
                self._own[name] = item
        self.libraries = [name for name in _LIBRARIES_WITH_GENERATORS if name in sys.modules]
        return len(self._own) + len(self.libraries) > known

    def seed(self, words: list[int]) -> None:
        self._words = words
        self._entropy = None
        random.seed(words[1])
        np.random.seed(words[2] & _LOW_32_BITS)
        for name, generator in self._own.items():
            digest = hashlib.sha256(f"{name} {words}".encode()).digest()
            _reseed(generator, int.from_bytes(digest))
        if "numba" in self.libraries:
            _seeder_of_numba()(words[3] & _LOW_32_BITS, words[3] >> 32)
        if "torch" in self.libraries:
            sys.modules["torch"].manual_seed(words[3])

    def is_untouched(self) -> bool:
        """Whether nothing has drawn from a global generator, or made a new one, since `seed`."""
        if self._entropy or self.libraries or self._own or self.has_started_processes:
            return False
        after_run = (random.random(), np.random.random())
        self.seed(self._words)
        return after_run == (random.random(), np.random.random())


def _reseed(generator: Generator, seed: int) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    elif isinstance(generator, np.random.RandomState):
        generator.seed(seed & _LOW_32_BITS)
    else:
        generator.seed(seed)


@cache
def _seeder_of_numba() -> Callable[[int, int], None]:
    """Compiled code has generators of its own, which only compiled code can seed."""

    def seed_both(for_numpy: int, for_python: int) -> None:
        np.random.seed(for_numpy)
        random.seed(for_python)

    return sys.modules["numba"].njit(seed_both)
