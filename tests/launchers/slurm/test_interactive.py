"""The shell of `srun -n 2 --pty bash`, in which only task 0 is alive."""

from pathlib import Path

import pytest

from tests.support import contents, shell, write

pytestmark = [pytest.mark.usefixtures("slurm"), pytest.mark.xdist_group("cluster")]


def typed_into_a_shell(lines, *options):
    write("typed.sh", '[ "$SLURM_PROCID" = 0 ] || exit 0\n' + lines)
    return shell(
        "script", "-qec", f"srun -N1 -n2 {' '.join(options)} --pty bash typed.sh", "/dev/null", input=""
    ).stdout


@pytest.mark.parametrize("mpi", ["none", "pmi2"])
def test_run_works_there_and_a_killed_run_leaves_the_shell_alive(mpi, local):
    lines = "timeout -s KILL 0.5 hpcepi run seiqrd; setsid -w hpcepi run small.toml -o out; sleep 1; touch alive"
    assert " worker" in typed_into_a_shell(lines, f"--mpi={mpi}")
    assert contents("out") == local
    assert Path("alive").exists()


def test_an_srun_typed_there_still_starts_ranks(local):
    nested = "srun --overlap --mpi=pmi2 -n2 bash -c 'hpcepi run small.toml -o out --oversubscribe; true'"
    assert "on 2 ranks" in typed_into_a_shell(nested)
    assert contents("out") == local


def test_a_step_in_which_only_one_task_calls_hpcepi_is_never_cancelled():
    script = '[ "$SLURM_PROCID" != 0 ] || timeout -s KILL 2 hpcepi run small.toml; sleep 4; touch alive-$SLURM_PROCID'
    shell("srun", "-n2", "--mpi=pmi2", "bash", "-c", script)
    assert len(list(Path().glob("alive-*"))) == 2


def test_workers_win_over_any_launcher(local):
    script = "hpcepi run small.toml -o out-$SLURM_PROCID --workers 1"
    assert shell("srun", "-n2", "bash", "-c", script).stderr.count("on 1 worker") == 2
    assert contents("out-0") == contents("out-1") == local


def test_a_script_that_every_task_of_a_pty_step_runs_does_not_hang(local):
    write("all.sh", "hpcepi run small.toml -o out; true")
    shell("script", "-qec", "srun -N1 -n2 --mpi=pmi2 --pty bash all.sh", "/dev/null", input="", timeout=60)
    assert contents("out") == local
