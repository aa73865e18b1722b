"""A launch under mpirun or srun.

Every rank joins, and tells rank 0 what it may use. Rank 0 then leads, while the others sleep until it wakes them,
to work or to hear how the run has ended.
"""

import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hpcepi.engine.interface import Crash, LeaderFailed, Received
from hpcepi.engine.messages import Instruction
from hpcepi.engine.serving import serve_leader
from hpcepi.engine.signals import Stop, listening
from hpcepi.errors import InputError, RunError
from hpcepi.helpers.display import say
from hpcepi.launchers.mpi import placement
from hpcepi.launchers.mpi.links import LinkOverMpi, LinkWithinRank
from hpcepi.launchers.mpi.step_guard import ending_step_on_death
from hpcepi.launchers.mpi.world import LEADER, Tag, World
from hpcepi.launchers.starter import Starter, is_task_of_step

_LEADER_NAP = 0.002  # the longest between its looks for replies
_SLEEPER_NAP = 0.02
_SLEEPER_NAP_AMONG_MANY = 0.25  # hundreds of sleepers may share a core with a worker
_MANY_RANKS = 16


class _StartWorking:
    pass


@dataclass
class _Ending:
    """How the run has ended: with results in a folder, or with an error."""

    folder: Path | None = None
    error: Exception | None = None


class MpiLauncher:
    """See `Launcher` for what each method promises. A worker's number is its rank."""

    noun = "rank"

    def __init__(self, world: World, *, oversubscribe: bool, quiet: bool) -> None:
        self.stop = Stop()
        self.is_leader = world.rank == LEADER
        self._world = world
        self._oversubscribe = oversubscribe
        self._quiet = quiet
        self._resources: dict[int, placement.Resources] = {}
        self._own_link = LinkWithinRank()

    def exchange_resources(self) -> None:
        own = placement.Resources.of_this_rank()
        if not self.is_leader:
            self._world.send(LEADER, Tag.HELLO, own)
            return
        self._resources[LEADER] = own
        while len(self._resources) < self._world.size:
            hello = self._world.wait(Tag.HELLO, _SLEEPER_NAP)
            assert hello
            self._resources[hello.sender] = hello.content

    @cached_property
    def _computing_ranks(self) -> list[int]:
        """Chosen only when workers are needed, so that a run with nothing to do says nothing of them."""
        if self._oversubscribe:
            return placement.place_all(self._resources).computing
        chosen = placement.place_within_limits(self._resources)
        if chosen.notice and not self._quiet:
            say(chosen.notice)
        return chosen.computing

    def available_workers(self) -> list[int]:
        return self._computing_ranks

    def spare_memory(self) -> int:
        return placement.spare_memory(self._resources, self._computing_ranks)

    def start(self, worker: int) -> None:
        if worker == LEADER:
            threading.Thread(target=serve_leader, args=(self._own_link, self.stop), daemon=True).start()
        else:
            self._world.send(worker, Tag.WAKE, _StartWorking())

    def send(self, worker: int, instruction: Instruction) -> None:
        if worker == LEADER:
            self._own_link.instruct(instruction)
        else:
            self._world.send(worker, Tag.WORK, instruction)

    def receive(self, timeout: float, worker: int | None = None) -> Received | None:
        if worker == LEADER or self._computing_ranks == [LEADER]:
            return self._receive_from_own_worker(timeout)
        if worker is None:
            return self._receive_from_any(timeout)
        message = self._world.wait(Tag.WORK, _LEADER_NAP, timeout, sender=worker)
        return Received(message.sender, message.content) if message else None

    def _receive_from_own_worker(self, timeout: float) -> Received | None:
        self._world.advance_sends()
        reply = self._own_link.take_reply(timeout)
        return Received(LEADER, reply) if reply else None

    def _receive_from_any(self, timeout: float) -> Received | None:
        """A queue and MPI cannot be waited for at once, so this naps on the queue, and looks at MPI in between."""
        deadline = time.monotonic() + timeout
        nap = 0.0
        while True:
            received = self._receive_from_own_worker(nap)
            if received:
                return received
            message = self._world.look(Tag.WORK)
            if message:
                return Received(message.sender, message.content)
            if time.monotonic() > deadline:
                return None
            nap = _LEADER_NAP

    def announce(self, folder: Path) -> None:
        self._tell_all(_Ending(folder=folder))

    def announce_error(self, error: Exception) -> None:
        self._tell_all(_Ending(error=error))

    def _tell_all(self, ending: _Ending) -> None:
        for rank in range(1, self._world.size):
            self._world.send(rank, Tag.WAKE, ending)

    def serve(self) -> Path:
        nap = _SLEEPER_NAP_AMONG_MANY if self._world.size > _MANY_RANKS else _SLEEPER_NAP
        while True:
            message = self._world.wait(Tag.WAKE, nap)
            assert message
            if isinstance(message.content, _StartWorking):
                serve_leader(LinkOverMpi(self._world), self.stop)
            elif message.content.error:
                raise LeaderFailed(message.content.error)
            else:
                return message.content.folder


@contextmanager
def mpi_launcher(starter: Starter, *, oversubscribe: bool, quiet: bool) -> Iterator[MpiLauncher]:
    """Every rank enters this. An error on rank 0 reaches them all, and anything unforeseen ends them all."""
    with _joined(starter) as world:
        launcher = MpiLauncher(world, oversubscribe=oversubscribe, quiet=quiet)
        with listening(launcher.stop):
            try:
                launcher.exchange_resources()
                yield launcher
            except Crash as crash:  # a rank may be beyond reach
                world.abort(str(crash))
            except LeaderFailed:
                world.drain()
                raise
            except (RunError, InputError, OSError) as error:
                if not launcher.is_leader:
                    world.abort(f"rank {world.rank}: {traceback.format_exc()}")
                launcher.announce_error(error)
                world.drain()
                raise
            except BaseException:
                world.abort(f"rank {world.rank}: {traceback.format_exc()}")
            world.drain()


@contextmanager
def _joined(starter: Starter) -> Iterator[World]:
    """Until all ranks have joined, a signal must kill, since mpirun and srun notice nothing less."""
    # A step is hpcepi's to end only if srun started hpcepi itself, or once all of its tasks have joined.
    with ExitStack() as guards:
        if starter.is_srun and is_task_of_step():
            guards.enter_context(ending_step_on_death())
        world = World(starter)
        if starter.is_srun and not is_task_of_step():
            guards.enter_context(ending_step_on_death())
        yield world
