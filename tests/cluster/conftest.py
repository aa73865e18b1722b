import os
import shutil
import tempfile
from pathlib import Path

import pytest

import hpcepi
from tests.support import ROOT, SMALL, contents, shell, write

HERE = Path(__file__).parent


def require(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"not installed: {', '.join(missing)} (.ci/run installs them on Debian 12)")
    if os.geteuid() != 0:
        pytest.skip("the sandboxes need root")


@pytest.fixture(scope="session")
def sandbox():
    """A private SLURM of 4 nodes with 2 CPUs each, whose arrays hold at most 4 tasks."""
    require("slurmctld", "slurmd", "sbatch", "munged")
    with tempfile.TemporaryDirectory(prefix="slurm-", ignore_cleanup_errors=True) as home:  # a socket's path is short
        shell(HERE / "slurm-sandbox", "up", home, 4, 2, env={"MAX_ARRAY_SIZE": "4"})
        yield Path(home, "slurm.conf")
        shell(HERE / "slurm-sandbox", "down", home)


@pytest.fixture
def slurm(sandbox, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(sandbox))
    monkeypatch.setenv("UCX_POSIX_USE_PROC_LINK", "n")
    yield
    shell("scancel", "--partition=main")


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
