import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.support import cli, marked_processes, shell, wait_for, write

# A slow model that runs into trouble after some calls.
MODEL = """import os, time, hpcepi

class Odd(hpcepi.Model):
    outcomes = ["x"]

    def simulate(self, shared, batch):
        time.sleep(0.001 * len(batch.streams))
        batch.outcomes[:, 0] = 1
        with open("calls", "a") as calls:
            calls.write(".")
        if os.path.getsize("calls") > 8:
            {trouble}
"""
RUN = ["hpcepi", "run", "s.toml", "-o", "out"]
RANKS = ["mpirun", "-n", "3", *RUN, "--oversubscribe"]


def study(trouble):
    write("odd.py", MODEL.format(trouble=trouble))
    write("s.toml", 'model = "odd.py:Odd"\nreplicates = 1e6')


def done():
    return json.loads(cli("status", "out", "--json").stdout)["done"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR2, signal.SIGKILL])
def test_a_signal_saves_the_open_shards_even_in_mid_replicate(number):
    study("open('stuck', 'w'); time.sleep(600)")
    with subprocess.Popen(RUN, stderr=subprocess.PIPE, text=True) as run:
        wait_for(Path("stuck").exists)
        assert "another run is at work" in cli(*RUN[1:], status=1).stderr
        assert done() == 0
        run.send_signal(number)
        said = run.communicate(timeout=30)[1]  # the workers hold the pipe too
    assert done() > 0
    assert number == signal.SIGKILL or (run.returncode == 1 and "Continue with `hpcepi run out`" in said)


def test_a_worker_that_dies_ends_the_run_with_its_cause():
    study("os.kill(os.getpid(), 11)")
    assert "it was killed by SIGSEGV" in shell(*RUN, status=1).stderr


def test_one_ranks_crash_ends_the_job_with_its_message():
    study("if os.environ['PMI_RANK'] == '2': raise SystemExit('the licence server is down')")
    said = shell(*RANKS, status="failure", timeout=60).stderr
    assert "hpcepi: rank 2: " in said
    assert "the licence server is down" in said
    assert done() > 0


def test_waiting_ranks_sleep():
    """One replicate blocks for seconds. Meanwhile no rank may spin."""
    write("odd.py", MODEL.replace("> 8", "> 0").format(trouble="time.sleep(6)"))
    write("s.toml", 'model = "odd.py:Odd"\nreplicates = 1')
    with subprocess.Popen(RANKS, env=os.environ | {"HPCEPI_TEST_MARK": str(Path.cwd())}) as run:
        wait_for(Path("calls").exists)
        ranks = marked_processes(str(Path.cwd()))
        before = cpu_seconds(ranks)
        time.sleep(2)
        spent = cpu_seconds(ranks) - before
    assert run.returncode == 0
    assert len(ranks) >= 3
    assert spent < 0.8  # each spinning rank would take up to 2


def cpu_seconds(pids):
    fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    return sum(int(stat[11]) + int(stat[12]) for stat in fields) / os.sysconf("SC_CLK_TCK")
