import os
import shutil
import sys
from pathlib import Path

import pytest

import hpcepi
from hpcepi.launchers.host import affinity
from hpcepi.launchers.mpi.placement import Resources, one_rank_for_each_core
from tests.support import SMALL, cli, contents, shell, write

OPEN_MPI = {"MPI4PY_LIBMPI": "libmpi.so.40", "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
needs_open_mpi = pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="Open MPI is not installed")
RUN = ["hpcepi", "run", "small.toml", "-o", "out"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-worker")
    hpcepi.run(write(folder / "small.toml", SMALL), folder, workers=1)
    return contents(folder)


@pytest.fixture(autouse=True)
def study_file(in_empty_folder):
    write("small.toml", SMALL)


@pytest.mark.parametrize(
    "command",
    [[*RUN, "--workers", 3], ["mpirun", "-n", 1, *RUN], ["mpirun", "-n", 3, *RUN, "--oversubscribe"]],
    ids=["3 workers", "1 rank", "3 ranks"],
)
def test_every_launcher_gives_the_same_bits(command, expected):
    assert shell(*command).stderr.count("Next: hpcepi report out") == 1
    assert contents("out") == expected


@needs_open_mpi
def test_open_mpi_gives_the_same_bits(expected):
    done = shell("mpirun.openmpi", "--oversubscribe", "-n", 3, *RUN, "--oversubscribe", env=OPEN_MPI)
    assert "on 3 ranks" in done.stderr
    assert contents("out") == expected


@needs_open_mpi
def test_worlds_of_size_one_are_caught():
    done = shell("mpirun", "-n", 2, *RUN, env=OPEN_MPI, status="failure")
    assert "started 2 processes" in done.stderr
    assert "sees a world of 1" in done.stderr
    assert not Path("out").exists()


@needs_open_mpi
def test_a_library_that_does_not_match_the_launcher_is_named():
    mismatched = {name: value for name, value in OPEN_MPI.items() if name.startswith("OMPI")}
    done = shell("mpirun.openmpi", "--oversubscribe", "-n", 2, *RUN, env=mismatched, status="failure")
    assert "the MPI library is MPICH" in done.stderr


def test_spare_ranks_sleep_without_numba(expected):
    script = """import os, sys
import hpcepi, hpcepi.cli.studies
hpcepi.run(sys.argv[2], sys.argv[4])
open(f"loaded-{os.environ['PMI_RANK']}", "w").write(" ".join(sorted({"numba", "numpy"} & set(sys.modules))))"""
    one_core = {min(affinity())}
    done = shell(
        "mpirun", "-n", 4, sys.executable, "-c", script, *RUN[1:], preexec_fn=lambda: os.sched_setaffinity(0, one_core)
    )
    assert "1 of 4 ranks compute" in done.stderr
    assert [Path(f"loaded-{rank}").read_text() for rank in range(4)] == ["numba numpy", "", "", ""]
    assert contents("out") == expected


def test_bound_ranks_compute_on_distinct_cores():
    hosts = {0: ("a", {0}), 1: ("a", {0}), 2: ("a", {1}), 3: ("b", {0, 1}), 4: ("b", {0, 1}), 5: ("b", {0, 1})}
    ranks = {rank: Resources(name, cores, None, 0, 0) for rank, (name, cores) in hosts.items()}
    assert one_rank_for_each_core(ranks) == [0, 2, 3, 4]


def test_bad_input_under_mpi_is_said_once():
    done = shell("mpirun", "-n", 3, *RUN, "--set", "bet=1", status=2)
    assert done.stderr.count("Did you mean beta?") == 1


def test_a_script_needs_no_main_guard_and_no_mpi(expected):
    write("script.py", "import sys, hpcepi\nprint(hpcepi.run('small.toml', 'out'), 'mpi4py' in sys.modules)")
    assert shell(sys.executable, "script.py").stdout == "<Results of small: 6 points, 1,800 replicates> False\n"
    assert contents("out") == expected


def test_every_rank_of_a_script_gets_the_results():
    write("script.py", "import hpcepi\nprint(len(hpcepi.run('small.toml', 'out').points), end='')")
    assert shell("mpirun", "-n", 3, sys.executable, "script.py").stdout == "666"


def test_more_workers_than_memory_are_refused():
    assert "computing processes need about" in cli(*RUN[1:], "--workers", 10**6, status=2).stderr


def test_a_model_with_strata_gives_the_same_bits_under_mpi():
    cli("new", "regions", "towns.toml")
    cli("run", "towns.toml", "-o", "alone", "--replicates", 21, "--workers", 1)
    shell("mpirun", "-n", 3, "hpcepi", "run", "towns.toml", "-o", "out", "--replicates", 21, "--oversubscribe")
    assert contents("out") == contents("alone")
