"""The pool as gather uses it, on real child processes."""

import os
import time
from contextlib import contextmanager

import pytest

from hpcepi.engine.interface import Crash
from hpcepi.engine.pool import WorkerPool
from hpcepi.errors import RunError
from hpcepi.launchers.local import local_launcher
from hpcepi.store.runner import Effort
from tests.support import ROOT

GIGABYTE = 2**30
ITEMS = range(8)
LONG_WORK = Effort(calls=len(ITEMS), seconds=100)


def with_process_id(item):
    time.sleep(0.02 * (item % 3 == 0))  # so that calls end out of order
    return item, os.getpid()


def refuse_five(item):
    if item == 5:
        raise RunError("five is refused.")


def die_at_five(item):
    if item == 5:
        os._exit(9)


@pytest.fixture(autouse=True)
def workers_find_this_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)


@contextmanager
def pool_of_three(spare_gigabytes=100):
    with local_launcher(3) as launcher, WorkerPool(launcher) as pool:
        launcher.spare_memory = lambda: spare_gigabytes * GIGABYTE
        yield pool


def processes_used(pool, effort):
    answers = list(pool.map(with_process_id, ITEMS, effort))
    assert [item for item, _ in answers] == list(ITEMS)
    return {process for _, process in answers}


def test_long_work_is_shared_among_the_workers_and_comes_back_in_order():
    with pool_of_three() as pool:
        used = processes_used(pool, LONG_WORK)
    assert len(used - {os.getpid()}) == 3


def test_short_work_starts_no_worker_but_uses_those_that_run():
    short_work = LONG_WORK._replace(seconds=0.01)
    with pool_of_three() as pool:
        assert processes_used(pool, short_work) == {os.getpid()}
        pool.start(2)
        assert len(processes_used(pool, short_work) - {os.getpid()}) == 2


@pytest.mark.parametrize(("spare_gigabytes", "workers"), [(100, 3), (6, 2), (3, 0)])
def test_no_more_calls_run_at_once_than_the_memory_holds(spare_gigabytes, workers):
    with pool_of_three(spare_gigabytes) as pool:
        used = processes_used(pool, LONG_WORK._replace(bytes_at_once=GIGABYTE))
    assert len(used - {os.getpid()}) == workers


def test_an_error_for_the_user_reaches_the_leader_as_it_is():
    with pytest.raises(RunError, match=r"^five is refused\.$"), pool_of_three() as pool:
        list(pool.map(refuse_five, ITEMS, LONG_WORK))


def test_a_worker_that_dies_in_a_call_is_named():
    with pytest.raises(Crash, match=r"worker \d: it exited with status 9"), pool_of_three() as pool:
        list(pool.map(die_at_five, ITEMS, LONG_WORK))
