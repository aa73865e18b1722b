import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

import hpcepi
from tests.support import ROOT, SMALL, contents, shell, wait_for, write

HERE = Path(__file__).parent
REAL = {
    name: shutil.which(name) for name in ("sbatch", "squeue", "scancel", "scontrol", "sacctmgr", "srun", "apptainer")
}


def require(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"not installed: {', '.join(missing)} (.ci/run installs them on Debian 12)")
    if os.geteuid() != 0:
        pytest.skip("the sandboxes need root")


@contextmanager
def started(kind, nodes, **variables):
    """Yields the slurm.conf of a sandbox whose nodes have 2 CPUs each."""
    require("slurmctld", "slurmd", "sbatch", "munged")
    with tempfile.TemporaryDirectory(prefix="slurm-", ignore_cleanup_errors=True) as home:  # a socket's path is short
        shell(HERE / "slurm-sandbox", kind, home, nodes, 2, env=variables)
        yield Path(home, "slurm.conf")
        shell(HERE / "slurm-sandbox", "down", home)


@pytest.fixture(scope="session")
def sandbox():
    """A plain cluster, whose arrays hold at most 4 tasks."""
    with started("up", 4, MAX_ARRAY_SIZE="4") as configuration:
        yield configuration


@pytest.fixture
def slurm(sandbox, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(sandbox))
    monkeypatch.setenv("UCX_POSIX_USE_PROC_LINK", "n")
    yield
    shell("scancel", "--partition=main")


@pytest.fixture(scope="session")
def site_sandbox():
    """Two clusters with accounting and preemption."""
    require("slurmdbd", "mariadbd")
    with started("site", 2) as configuration:
        yield configuration


@pytest.fixture
def site(site_sandbox, monkeypatch):
    """Afterwards its queues are empty and its caps are lifted."""
    monkeypatch.setenv("SLURM_CONF", str(site_sandbox))
    monkeypatch.setenv("UCX_POSIX_USE_PROC_LINK", "n")
    yield
    for cluster in ("first", "second"):
        shell(REAL["scancel"], "-M", cluster, "--user=root")
        wait_for(lambda cluster=cluster: not shell(REAL["squeue"], "-M", cluster, "--noheader").stdout.strip())
    lifted = ["MaxSubmitJobsPerUser=-1", "MaxSubmitJobsPerAccount=-1", "GrpSubmitJobs=-1", "MaxWall=-1"]
    for change in (
        ["qos", "normal", "set", *lifted, "MinTRESPerJob=cpu=-1,node=-1"],
        ["user", "root", "set", "MaxSubmitJobs=-1"],
    ):
        subprocess.run([REAL["sacctmgr"], "-i", "modify", *change], capture_output=True)  # it fails if nothing changes


@pytest.fixture
def wrap(monkeypatch):
    """Puts a script in front of a command, as sites do. In it `real` is the command itself, and `once` holds once."""
    home = Path("wrappers").absolute()
    home.mkdir()
    monkeypatch.setenv("PATH", f"{home}{os.pathsep}{os.environ['PATH']}")

    def put_in_front(command, body):
        helpers = f'real() {{ {REAL.get(command)} "$@"; }}\nonce() {{ mkdir "$0.seen" 2>/dev/null; }}'
        write(home / command, f"#!/bin/bash\n{helpers}\n{body}\n").chmod(0o755)
        return home / command

    return put_in_front


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    """The project's image, built on $HPCEPI_TEST_BASE or on a new Debian folder."""
    require("apptainer", "debootstrap", "unshare")
    home = tmp_path_factory.mktemp("image")
    base = Path(os.environ.get("HPCEPI_TEST_BASE", home / "base"))
    if not base.exists():
        shell(HERE / "apptainer-sandbox", "base", base, timeout=600)
    arguments = ["--build-arg", "bootstrap=localimage", "--build-arg", f"base={base}"]
    arguments += ["--mksquashfs-args", "-comp lz4"]  # gzip would take longer than all the container tests
    shell(
        "unshare",
        "-r",
        "apptainer",
        "build",
        *arguments,
        home / "hpcepi.sif",
        "containers/hpcepi.def",
        cwd=ROOT,
        timeout=600,
    )
    return home / "hpcepi.sif"


@pytest.fixture(scope="session")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    hpcepi.run(write(folder / "small.toml", SMALL), folder)
    return contents(folder)


@pytest.fixture(autouse=True)
def study_file(in_empty_folder):
    write("small.toml", SMALL)
