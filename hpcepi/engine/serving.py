"""The loop of a process that works for the leader.

The work is done in a thread of its own. So a signal or a lost leader closes the open shard at once, however long a
replicate takes.
"""

from __future__ import annotations

import queue
import threading
import traceback
from contextlib import suppress
from typing import TYPE_CHECKING

from hpcepi.engine.interface import LeaderLink
from hpcepi.engine.messages import Answer, Call, Dismiss, Farewell, Instruction, Order, Prepare, Reply, ShardClosed
from hpcepi.engine.signals import Stop
from hpcepi.errors import InputError, RunError

if TYPE_CHECKING:
    from hpcepi.engine.worker import Worker

_WAKE_SECONDS = 0.05


class _WorkThread(threading.Thread):
    """Carries out one instruction after another."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.worker: Worker | None = None
        self.instructions: queue.SimpleQueue[Instruction] = queue.SimpleQueue()
        self.replies: queue.SimpleQueue[Reply | BaseException] = queue.SimpleQueue()

    def run(self) -> None:
        try:
            while not isinstance(instruction := self.instructions.get(), Dismiss):
                self.replies.put(self._carry_out(instruction))
        except BaseException as error:
            self.replies.put(error)

    def _carry_out(self, instruction: Instruction) -> Reply:
        if isinstance(instruction, Call):
            return _answer(instruction)
        if isinstance(instruction, Prepare):
            from hpcepi.engine.worker import Worker  # loads numba, which a worker that only gathers never needs

            self.worker = Worker(instruction.folder)
            return self.worker.greet()
        assert self.worker
        if isinstance(instruction, Order):
            return self.worker.work(instruction)
        self.worker.shard.close()
        return ShardClosed()


def _answer(call: Call) -> Answer:
    try:
        return Answer(result=call.function(call.argument))
    except (RunError, InputError, OSError) as error:
        return Answer(error=error)


def serve_leader(link: LeaderLink, stop: Stop) -> None:
    """Work until dismissed, signalled or cut off from the leader. Finished runs are saved in every case."""
    thread = _WorkThread()
    thread.start()
    crash = ""
    try:
        try:
            _relay(link, thread, stop)
        finally:
            if thread.worker:
                thread.worker.shard.close()
    except (EOFError, ConnectionError):
        return  # the leader has died
    except (RunError, InputError) as error:
        crash = str(error)
    except BaseException:
        crash = traceback.format_exc()
    with suppress(ConnectionError):
        link.send(Farewell(crash, stop.signal))


def _relay(link: LeaderLink, thread: _WorkThread, stop: Stop) -> None:
    """Pass instructions to the thread, and its replies to the leader."""
    unanswered = 0
    while not stop.signal:
        if unanswered and _pass_on_reply(thread, link):
            unanswered -= 1
        patience = 0 if unanswered else _WAKE_SECONDS
        if link.poll(patience):
            instruction = link.recv()
            if isinstance(instruction, Dismiss):
                break
            thread.instructions.put(instruction)
            unanswered += 1
        if thread.worker:
            thread.worker.shard.close_if_due()
    thread.instructions.put(Dismiss())
    if not unanswered:
        thread.join()  # so that nothing is still running while the interpreter shuts down


def _pass_on_reply(thread: _WorkThread, link: LeaderLink) -> bool:
    """Wait a moment for a reply. Returns whether there was one."""
    try:
        reply = thread.replies.get(timeout=_WAKE_SECONDS)
    except queue.Empty:
        return False
    if isinstance(reply, BaseException):
        raise reply
    link.send(reply)
    return True
