"""The two kinds of `LeaderLink` under MPI."""

import queue

from hpcepi.engine.messages import Instruction, Reply
from hpcepi.launchers.mpi.world import LEADER, Message, Tag, World

_LONGEST_NAP = 0.01


class LinkOverMpi:
    """For a worker on any rank but the leader's."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._arrived: Message | None = None

    def poll(self, timeout: float) -> bool:
        self._arrived = self._world.wait(Tag.WORK, _LONGEST_NAP, timeout)
        return self._arrived is not None

    def recv(self) -> Instruction:
        assert self._arrived
        return self._arrived.content

    def send(self, reply: Reply) -> None:
        self._world.send(LEADER, Tag.WORK, reply)


class LinkWithinRank:
    """For the worker that is a thread of the leader's rank, since only the main thread may use MPI."""

    def __init__(self) -> None:
        self._instructions: queue.SimpleQueue[Instruction] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        self._arrived: Instruction | None = None

    def poll(self, timeout: float) -> bool:
        try:
            self._arrived = self._instructions.get(timeout=timeout)
        except queue.Empty:
            return False
        return True

    def recv(self) -> Instruction:
        assert self._arrived
        return self._arrived

    def send(self, reply: Reply) -> None:
        self._replies.put(reply)

    def instruct(self, instruction: Instruction) -> None:
        """For the leader."""
        self._instructions.put(instruction)

    def take_reply(self, timeout: float) -> Reply | None:
        """For the leader."""
        try:
            return self._replies.get(timeout=timeout)
        except queue.Empty:
            return None
