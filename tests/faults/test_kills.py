"""Signals at random moments. HPCEPI_TEST_KILLS sets how many trials there are."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import pytest

import hpcepi
from tests.support import SMALL, cli, contents, marked_processes, shell, wait_for, write

STUDY = SMALL.replace("replicates = 300", "replicates = 12_000")
RUN = ["hpcepi", "run", "s.toml", "-o", "out"]
RANKS = ["mpirun", "-n", "3", *RUN, "--oversubscribe"]
VICTIMS = {
    "parent": [*RUN, "--workers", "2"],
    "worker": [*RUN, "--workers", "2"],
    "rank-0": RANKS,
    "rank": RANKS,
    "mpirun": RANKS,
    "gather": ["hpcepi", "gather", "out", "--compact"],
}
KINDS = list(product(VICTIMS, (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)))
TRIALS = range(int(os.environ.get("HPCEPI_TEST_KILLS", len(KINDS))))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The results, and how long each command takes."""
    home, seconds = tmp_path_factory.mktemp("undisturbed"), {}
    hpcepi.run(write(home / "s.toml", STUDY), home / "first")
    for victim, command in VICTIMS.items():
        if victim != "gather":
            shell("rm", "-rf", home / "out")
        began = time.monotonic()
        shell(*command, cwd=home, env={"HPCEPI_SHARD_SECONDS": "0.05"})
        seconds[victim] = time.monotonic() - began
    return contents(home / "first"), seconds


def find(victim, started, mark):
    if victim in ("parent", "mpirun", "gather"):
        return started.pid
    for pid, (environment, command) in marked_processes(mark).items():
        rank = environment.get("PMI_RANK")
        if {"worker": "hpcepi.engine.local" in command, "rank-0": rank == "0", "rank": rank == "2"}[victim]:
            return pid
    return None


@pytest.mark.parametrize("trial", TRIALS, ids=lambda trial: "{}-{}-{.name}".format(trial, *KINDS[trial % len(KINDS)]))
def test_running_again_gives_the_bits_of_an_undisturbed_run(trial, undisturbed, tmp_path, record_property):
    (victim, number), (expected, seconds), mark = KINDS[trial % len(KINDS)], undisturbed, str(tmp_path)
    environment = os.environ | {"HPCEPI_SHARD_SECONDS": "0.05", "HPCEPI_TEST_MARK": mark}
    write("s.toml", STUDY)
    if victim == "gather":
        shell(*RUN, env=environment)
        Path("out/results.h5").unlink()
    with Path("log").open("w") as log:
        started = subprocess.Popen(VICTIMS[victim], env=environment, stdout=log, stderr=log, start_new_session=True)
    try:
        time.sleep(random.Random(trial).uniform(0, 0.95 * seconds[victim]))
        pid = wait_for(lambda: started.poll() is not None or find(victim, started, mark))
        if started.poll() is None:
            is_ctrl_c = number == signal.SIGINT and pid == started.pid
            with suppress(ProcessLookupError):
                (os.killpg if is_ctrl_c else os.kill)(pid, number)
        started.wait(60)
        wait_for(lambda: not marked_processes(mark), 30)
    finally:
        for pid in marked_processes(mark):
            os.kill(pid, signal.SIGKILL)
    record_property("status", started.returncode)
    assert "damaged" not in cli(*RUN[1:]).stderr
    assert contents("out") == expected
    assert not list(Path("out").rglob("*.unfinished"))
