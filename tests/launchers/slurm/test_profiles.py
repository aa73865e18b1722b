"""What needs no cluster."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcepi.design.ranges import Range
from hpcepi.launchers.slurm import commands
from hpcepi.launchers.slurm.planning import divide
from tests.support import cli, write


@pytest.fixture(autouse=True)
def without_slurm(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert not commands.is_installed()


def directives(*options):
    script = cli("submit", "seiqrd", "--dry-run", *options).stdout.split("# ----")[1]
    return dict(line[10:].partition("=")[::2] for line in script.splitlines() if line.startswith("#SBATCH"))


def test_submit_points_to_run():
    assert "hpcepi run small.toml" in cli("submit", "small.toml", status=1).stderr
    assert not Path("results").exists()


def test_an_unset_key_emits_no_directive():
    found = directives()
    assert found["array"] == "0-120"
    assert set(found) == {"array", "job-name", "open-mode", "output", "requeue", "signal"}
    assert not Path("results").exists()


def test_shipped_profiles_are_found_by_name():
    found = directives("--site", "8x32")
    assert (found["nodes"], found["ntasks-per-node"], found["array"]) == ("8", "32", "0-0")
    assert directives("--site", "array")["array"] == "0-120%8"
    write("hpcepi.sif", "")
    assert "apptainer run" in cli("submit", "seiqrd", "--dry-run", "--site", "container").stdout


def test_sbatch_options_pass_through():
    profile = 'time = 02:30:00\nmemory = "2 GB"\n[sbatch]\nmail_type = "FAIL"\nexclusive = true\nhold = false'
    found = directives("--site", write("site.toml", profile))
    assert (found["time"], found["mem-per-cpu"], found["mail-type"], found["exclusive"]) == (
        "02:30:00",
        "2G",
        "FAIL",
        "",
    )
    assert "hold" not in found


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ('partiton = "a"', "partiton: no such key. Did you mean partition?"),
        ('time = "2h"', 'time: expected minutes, "HH:MM:SS"'),
        ('memory = "1.5G"', "memory: expected a whole amount"),
        ('account = "a\\nrm -r"', "account: expected one line"),
        ('points_per_task = "every"', 'points_per_task: expected a number or "all"'),
        ("points_per_task = 2\ntasks_per_point = 2", "Keep one"),
        ('container = "absent.sif"', "container: there is no"),
        ('[sbatch]\noutput = "x"', "[sbatch] output: hpcepi sets this option itself"),
    ],
)
def test_bad_profiles(profile, message):
    error = cli("submit", "seiqrd", "--site", write("site.toml", profile), status=2).stderr
    assert error.startswith("hpcepi: site.toml: ")
    assert message in error


@given(st.lists(st.integers(1, 40), max_size=12), st.integers(1, 5), st.integers(1, 9), st.integers(1, 20))
def test_tasks_cover_each_replicate_once_within_the_limit(sizes, packed, split, most):
    missing = [Range(point, start, start + size) for point, size in enumerate(sizes) for start in (0, 50)]
    tasks = divide(missing, packed if split == 1 else 1, split, most)

    def replicates(ranges):
        return [(point, r) for point, start, stop in ranges for r in range(start, stop)]

    assert replicates(gap for task in tasks for gap in task) == replicates(missing)
    assert all(tasks)
    assert len(tasks) <= most
