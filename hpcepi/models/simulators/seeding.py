"""Making every generator that a function may draw from follow its replicate's stream.

A stream has four words. The first gives the argument `seed`, and the others seed the global generators, so that no two
of them give the same numbers.
"""

import gc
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
_THREADS_OF_NUMBA = "numba.np.ufunc.workqueue"  # under numba's other layers, a single thread is the caller's own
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
        self._others: dict[str, np.random.Generator] = {}  # that anything else keeps, such as an installed package
        self._sources: set[str] = set()  # the lines that have asked for entropy
        self._handed_out: dict[int, str] = {}  # for the entropy since the last seeding, the line that has got it
        self.has_new_sources = False
        self._has_numba_threads = False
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
        entropy = self._entropy.getrandbits(bits)
        caller = sys._getframe(1)
        source = f"{caller.f_globals.get('__name__')}, line {caller.f_lineno}"
        self._handed_out[entropy] = source
        if source not in self._sources:
            self._sources.add(source)
            self.has_new_sources = True
        return entropy

    def look_for_generators(self, variables: Iterable[tuple[str, object]]) -> bool:
        """Note those among the user's variables, and then all others. Returns whether there are new ones."""
        known = self._count_known()
        seeded = self._ids_of_seeded()
        for name, item in variables:
            if isinstance(item, Generator) and id(item) not in seeded:
                self._own[name] = item
        self._look_for_others()
        self.libraries = [name for name in _LIBRARIES_WITH_GENERATORS if name in sys.modules]
        self._has_numba_threads = _THREADS_OF_NUMBA in sys.modules
        self.has_new_sources = False
        return self._count_known() > known

    def _count_known(self) -> int:
        return len(self._own) + len(self._others) + len(self.libraries) + self._has_numba_threads

    def _ids_of_seeded(self) -> set[int]:
        seeded = [*self._own.values(), *self._others.values(), *map(pkgutil.resolve_name, GLOBAL_GENERATORS)]
        return set(map(id, seeded))

    def _look_for_others(self) -> None:
        """Each is named after the seed or the line that it was made with, which is the same in every process."""
        seeded = self._ids_of_seeded()
        order_of_entropy = {entropy: place for place, entropy in enumerate(self._handed_out)}
        found = []
        for generator in _lasting_generators(seeded):
            seed: Any = generator.bit_generator.seed_seq
            if not isinstance(seed, np.random.SeedSequence):
                continue  # it stems from a run's own stream
            entropy = seed.entropy if isinstance(seed.entropy, int) else str(seed.entropy)
            origin = self._handed_out.get(entropy, f"seed {entropy}")  # type: ignore[arg-type]
            found.append((origin, order_of_entropy.get(entropy, 0), seed.spawn_key, generator))  # type: ignore[arg-type]
        for origin, *_, generator in sorted(found, key=lambda entry: entry[:3]):
            number = sum(name.startswith(f"{origin} #") for name in self._others)
            self._others[f"{origin} #{number}"] = generator

    def seed(self, words: list[int]) -> None:
        self._words = words
        self._entropy = None
        self._handed_out.clear()
        random.seed(words[1])
        np.random.seed(words[2] & _LOW_32_BITS)
        for name, generator in (*self._own.items(), *self._others.items()):
            digest = hashlib.sha256(f"{name} {words}".encode()).digest()
            _reseed(generator, int.from_bytes(digest))
        if self._has_numba_threads:
            _seeder_of_numba(in_threads=True)(words[2] >> 32, words[1] >> 32)
        if "numba" in self.libraries:
            _seeder_of_numba()(words[3] & _LOW_32_BITS, words[3] >> 32)
        if "torch" in self.libraries:
            sys.modules["torch"].manual_seed(words[3])

    def is_untouched(self) -> bool:
        """Whether nothing has drawn from a global generator, or made a new one, since `seed`."""
        if self._entropy or self.libraries or self._own or self.has_started_processes:
            return False
        after_run = self._draw_from_each()
        self.seed(self._words)
        return after_run == self._draw_from_each()

    def _draw_from_each(self) -> list[float]:
        return [random.random(), np.random.random(), *(generator.random() for generator in self._others.values())]


def _lasting_generators(known: set[int]) -> list[np.random.Generator]:
    """Those of NumPy's that exist in this process, and are not known."""

    def find() -> list[np.random.Generator]:
        return [item for item in gc.get_objects() if type(item) is np.random.Generator and id(item) not in known]

    if not find():
        return []
    gc.collect()  # which takes longer, and ends those that a finished run has left in a cycle
    return find()


def _reseed(generator: Generator, seed: int) -> None:
    if isinstance(generator, np.random.Generator):
        type(generator.bit_generator).__init__(generator.bit_generator, seed)  # so that what it spawns follows too
    elif isinstance(generator, np.random.RandomState):
        generator.seed(seed & _LOW_32_BITS)
    else:
        generator.seed(seed)


@cache
def _seeder_of_numba(*, in_threads: bool = False) -> Callable[[int, int], None]:
    """Compiled code has generators of its own in each thread, which only compiled code can seed."""
    numba = sys.modules["numba"]

    def seed_both(for_numpy: int, for_python: int) -> None:
        for _ in numba.prange(1):  # a simulator's process has one such thread
            np.random.seed(for_numpy)
            random.seed(for_python)

    return numba.njit(seed_both, parallel=in_threads)
