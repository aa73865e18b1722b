"""The leader's loop, which is the same for local workers and for MPI ranks."""

import time
from collections.abc import Callable

from hpcepi.engine.messages import SLICE_SECONDS, Closed, Crew, Order, Report
from hpcepi.engine.plan import Plan
from hpcepi.engine.signals import Stop
from hpcepi.errors import RunError

_ORDERS_A_SECOND = 1000  # slices lengthen with the crew, so that the leader keeps up
_GRACE_SECONDS = 20.0


class Crash(RunError):
    """A worker has gone wrong in a way that is not the model's."""


def lead(plan: Plan, crew: Crew, stop: Stop, on_progress: Callable[[], None]) -> None:
    """Returns with every shard closed, when the plan is done or `stop` is set."""
    seconds = max(SLICE_SECONDS, len(crew.members) / _ORDERS_A_SECOND)
    idle: dict[int, Report] = {}
    busy: set[int] = set()
    closed: dict[int, Closed] = {}
    try:
        while (plan.waiting or busy) and not closed and not stop.signal:
            if received := crew.receive(timeout=0.1):
                member, message = received
                busy.discard(member)
                if isinstance(message, Closed):
                    closed[member] = message
                    break
                plan.accept(message)
                idle[member] = message
            while idle and plan.waiting:
                member = next(iter(idle))
                if ranges := plan.deal(plan.share(idle[member], len(crew.members), seconds)):
                    crew.send(member, Order(ranges, seconds))
                    busy.add(member)
                    del idle[member]
            on_progress()
    finally:
        _dismiss(crew, closed)
    stop.signal = stop.signal or max(last.signal for last in closed.values())
    for member, last in closed.items():
        if last.crash:
            raise Crash(f"{crew.noun} {member}: {last.crash}")


def _dismiss(crew: Crew, closed: dict[int, Closed]) -> None:
    in_trouble = bool(closed)
    for member in crew.members:
        if member not in closed:
            crew.send(member, None)
    deadline = time.monotonic() + _GRACE_SECONDS
    while len(closed) < len(crew.members):
        if (received := crew.receive(timeout=0.1)) and isinstance(received[1], Closed):
            closed[received[0]] = received[1]
        if in_trouble and time.monotonic() > deadline:
            closed |= {member: Closed("it does not answer.") for member in crew.members if member not in closed}
