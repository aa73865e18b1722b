"""How the store has heavy work done, without knowing by whom."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Effort(NamedTuple):
    """A rough forecast, from which a runner chooses how many processes to use. It never changes a result."""

    calls: int
    seconds: float  # of all the calls, on one core
    bytes_at_once: int = 0  # the memory that the largest call needs


class WorkMapper(Protocol):
    def map(self, function: Callable[[Item], Result], items: Iterable[Item], effort: Effort) -> Iterator[Result]:
        """The function's result for each item, in their order.

        The calls may be made in other processes and on other hosts. So the function, the items and the results must
        be fit for pickle, paths must be absolute, and a call must write nothing.
        """
        ...


class InThisProcess:
    """The runner for callers that have no workers."""

    def map(self, function: Callable[[Item], Result], items: Iterable[Item], effort: Effort) -> Iterator[Result]:
        return map(function, items)
