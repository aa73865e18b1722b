import shutil
from pathlib import Path

import pytest

from tests.launchers.slurm.jobs import HOSTILE, submit
from tests.models.simulators.support import write_outbreak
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


def test_a_function_runs_in_the_container_on_its_kept_files(image, slurm):
    cli("run", write_outbreak("mine"), "-o", "here")
    submit(
        f'container = "{image}"\ncontainer_args = "--userns"\npoints_per_task = "all"',
        "--wait",
        study="mine/study.toml",
    )
    assert contents("out") == contents("here")


def test_check_explains_an_image_that_does_not_start(image, slurm):
    profile = write("site.toml", f'container = "{write("broken.sif", "not an image")}"\ncontainer_args = ["--userns"]')
    assert "Apptainer could not start the image" in cli("check", "small.toml", "--site", profile, status=1).stderr


def test_check_finds_ranks_that_cleanenv_has_cut_off(image, slurm):
    profile = f'container = "{image}"\ncontainer_args = "--userns --cleanenv"\ntasks_per_node = 2\nmpi = "pmi2"'
    said = cli("check", "small.toml", "--site", write("site.toml", profile), status=1).stderr
    assert "does not see that it is one of 2 ranks" in said
    assert "Remove --cleanenv" in said


def test_a_site_that_has_only_singularity(image, local, slurm):
    Path("programs").mkdir()
    for program in Path("/usr/bin").iterdir():
        if program.name not in ("apptainer", "singularity"):
            Path("programs", program.name).symlink_to(program)
    Path("programs/singularity").symlink_to(shutil.which("apptainer"))
    setup = 'setup = ["export PATH=$PWD/programs", "! command -v apptainer"]'
    submit(f'container = "{image}"\ncontainer_args = "--userns"\npoints_per_task = "all"\n{setup}', "--wait")
    assert contents("out") == local
