"""Running a study with the real leader and workers, but all in this process, so that a test decides their timing."""

import random
import signal
import time
from collections import defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from pathlib import Path
from unittest.mock import patch

import hpcepi
from hpcepi.api.request import read_request
from hpcepi.engine.interface import Received
from hpcepi.engine.messages import Dismiss, Farewell
from hpcepi.engine.progress import read_progress
from hpcepi.engine.serving import _WorkThread
from hpcepi.engine.signals import Interrupted, Stop
from hpcepi.launchers.jobs.task import run_task
from hpcepi.launchers.slurm.planning import propose
from hpcepi.launchers.slurm.site import Site
from hpcepi.store.folder import Folder
from hpcepi.study.written import Overrides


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
            time.sleep(0.005)  # other tasks of a team may be at work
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


def step_by_step():
    """Within this, a worker hands back an order after a single step or batch."""
    return patch("hpcepi.engine.ranges.RangeQueue.slice_seconds", return_value=1e-9)


def divide_among(study, folder, tasks_per_point):
    """Store the study and the record of its tasks, as `submit` does, and return how many those are."""
    request = read_request(study, folder, Overrides())
    request.folder.write_study(request.study)
    missing = read_progress(request.folder, request.study).missing
    site = Site(tasks_per_point=tasks_per_point)
    submission = propose(request.study, request.folder, missing, site, array_size=100, most_tasks=100).submission
    submission.save(request.folder)
    return len(submission.tasks)


def run_as_tasks(study, folder, tasks_per_point, pauses=()):
    """Each task is a thread, which is stopped and started again after so many answers. The last to end gathers."""

    def run_one(task):
        for answers in pauses:
            with suppress(Interrupted):
                run_task(Folder(Path(folder)), 1, task, ShufflingLauncher(1 + task % 2, answers + task))
        run_task(Folder(Path(folder)), 1, task, ShufflingLauncher(1 + task % 2))

    tasks = divide_among(study, folder, tasks_per_point)
    with ThreadPoolExecutor(tasks) as threads, patch("hpcepi.engine.team._SHORTEST_WAIT", 0.01):
        list(threads.map(run_one, range(tasks)))
