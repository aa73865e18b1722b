from pathlib import Path

import pytest

from tests.cluster.test_slurm import HOSTILE, submit
from tests.support import cli, contents, shell, write

pytestmark = pytest.mark.xdist_group("cluster")
RUN = ["run", "small.toml", "-o", "out"]


def test_alone_and_without_a_writable_home(image, local):
    shell("apptainer", "run", "--userns", "--no-home", "--env", "XDG_CACHE_HOME=/usr/cache", image, *RUN)
    assert contents("out") == local


def test_under_mpirun(image, local):
    done = shell("mpirun", "-n", 2, "apptainer", "run", "--userns", "--sharens", image, *RUN, "--oversubscribe")
    assert "on 2 ranks" in done.stderr
    assert contents("out") == local


def test_under_srun(image, local, slurm):
    done = shell(
        "srun", "--mpi=pmi2", "-N", 2, "apptainer", "run", "--userns", "--sharens", image, *RUN, "--oversubscribe"
    )
    assert "on 2 ranks" in done.stderr
    assert contents("out") == local


def test_through_a_profile(image, local, slurm):
    profile = (
        f'container = "{image}"\ncontainer_args = "--userns --sharens"\npoints_per_task = 3\nnodes = 2\nmpi = "pmi2"'
    )
    submit(profile, "--wait", folder=HOSTILE)
    assert contents(HOSTILE) == local
    assert not list(Path().rglob("hacked"))


def test_check_explains_an_image_that_does_not_start(image, slurm):
    profile = write("site.toml", f'container = "{write("broken.sif", "not an image")}"\ncontainer_args = ["--userns"]')
    assert "Apptainer could not start the image" in cli("check", "small.toml", "--site", profile, status=1).stderr
