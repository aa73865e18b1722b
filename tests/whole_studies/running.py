"""Running a study with the real leader and workers, but all in this process, so that a test decides their timing."""

import random
import signal
from collections import defaultdict, deque
from contextlib import nullcontext, suppress
from unittest.mock import patch

import hpcepi
from hpcepi.engine.interface import Received
from hpcepi.engine.messages import Dismiss, Farewell
from hpcepi.engine.serving import _WorkThread
from hpcepi.engine.signals import Interrupted, Stop


class ShufflingLauncher:
    """Its workers answer in a random order. After so many answers, the leader gets a signal."""

    noun = "worker"
    is_leader = True

    def __init__(self, workers, answers=None):
        self.stop = Stop()
        self._workers = [_WorkThread() for _ in range(workers)]
        self._instructions = defaultdict(deque)
        self._answers_left = answers
        self._order = random.Random(answers)

    def available_workers(self):
        return list(range(len(self._workers)))

    def spare_memory(self):
        return 2**30

    def start(self, worker):
        pass

    def announce(self, folder):
        pass

    def send(self, worker, instruction):
        self._instructions[worker].append(instruction)

    def receive(self, timeout, worker=None):
        asked = [one for one, waiting in self._instructions.items() if waiting and worker in (None, one)]
        if not asked:
            return None
        if self._answers_left is not None:
            self._answers_left -= 1
            if self._answers_left == 0:
                self.stop.request(signal.SIGTERM)
        worker = self._order.choice(asked)
        return Received(worker, self._answer(self._workers[worker], self._instructions[worker].popleft()))

    def _answer(self, thread, instruction):
        if not isinstance(instruction, Dismiss):
            return thread._carry_out(instruction)
        if thread.worker:
            thread.worker.shard.close()
        return Farewell()


def run(study, folder, workers=1, pauses=(), **options):
    """Each pause comes after so many answers."""

    def run_with(launcher):
        with patch("hpcepi.api.public.open_launcher", return_value=nullcontext(launcher)):
            return hpcepi.run(study, folder, quiet=True, **options)

    for answers in pauses:
        with suppress(Interrupted):
            run_with(ShufflingLauncher(workers, answers))
    return run_with(ShufflingLauncher(workers))


def in_lanes(lanes):
    """Within this, no more runs than that go side by side."""
    return patch("hpcepi.models.toml.lanes.runs._best_lanes", return_value=lanes)
