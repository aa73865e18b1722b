"""SLURM's commands as sites wrap them, and as they fail. Behind each wrapper stands the real sandbox."""

import os
import subprocess
from pathlib import Path

import pytest

from hpcepi.helpers.files import locked
from hpcepi.launchers.jobs import waiting
from hpcepi.store.folder import Folder
from tests.launchers.slurm.jobs import HELD, TIMED_OUT, logs, queued, queued_tasks, state, submit
from tests.support import cli, contents, shell, wait_for, write

pytestmark = [pytest.mark.usefixtures("slurm"), pytest.mark.xdist_group("cluster")]

SQUEUE_TIMES_OUT = 'echo "slurm_load_jobs error: Socket timed out on send/recv operation" >&2; exit 1'


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setenv("HPCEPI_SLURM_SECONDS", "3")


def assert_queued_once_and_cancellable():
    """The sandbox's arrays hold 4 tasks, so the 6 points take two."""
    assert (len(queued_tasks()), len(queued())) == (6, 7)
    assert "the rest is queued or running" in submit(HELD).stderr
    assert state()["tasks"] == {"done": 0, "running": 0, "queued": 6, "failed": 0}
    cli("cancel", "out")
    assert queued() == []


@pytest.mark.parametrize(
    "wrapper",
    [
        'echo "$(real "$@");sandbox"',
        'echo "Welcome! Your balance is 4711 hours."; echo "Submitted batch job $(real "$@") on cluster sandbox"',
        'echo 4711; real "$@"',
        'real "$@" >/dev/null',
        'real "$@"; echo "the accounting hook failed" >&2; exit 1',
        f'real "$@" >/dev/null; {TIMED_OUT}',
        f'if once; then {TIMED_OUT}; fi; real "$@"',
        f'if once; then (sleep 1; real "$@") >/dev/null & {TIMED_OUT}; fi; real "$@"',
        'real "$@" >/dev/null; if once; then sleep 600; fi',
    ],
    ids=["id;cluster", "banner", "two numbers", "silent", "fails after", "taken", "not taken", "taken late", "hangs"],
)
def test_whatever_sbatch_answers_the_work_is_queued_once(wrapper, wrap):
    wrap("sbatch", wrapper)
    assert "Submitted 1,800 runs" in submit(HELD).stderr
    assert_queued_once_and_cancellable()


def test_a_cancel_that_catches_a_submit_halfway_does_not_spoil_its_record(wrap, monkeypatch):
    wrap("sbatch", 'if once; then touch halfway; until [ -e go-on ]; do sleep 0.05; done; fi; real "$@"')
    monkeypatch.setenv("HPCEPI_SLURM_SECONDS", "60")
    submitting = subprocess.Popen(["hpcepi", "submit", "small.toml", "-o", "out", "--site", write("site.toml", HELD)])
    wait_for(Path("halfway").exists)

    def locked_once_submit_has_ended(path, patience):
        Path("go-on").touch()
        assert submitting.wait(60) == 0
        return locked(path, patience)

    monkeypatch.setattr(waiting, "locked", locked_once_submit_has_ended)
    waiting.cancel(Folder(Path("out")))
    assert_queued_once_and_cancellable()


def test_a_job_that_arrives_after_it_was_sent_again_is_cancelled(wrap):
    wrap("sbatch", f'if once; then printf "%q " "$@" >late; {TIMED_OUT}; fi; real "$@"')
    submit(HELD)
    shell("bash", "-c", f"sbatch {Path('late').read_text()}")
    assert len(queued_tasks()) == 10
    submit(HELD)
    assert_queued_once_and_cancellable()


def test_a_late_job_that_nobody_cancels_does_no_work(wrap):
    wrap("sbatch", f'if once; then printf "%q " "$@" >late; {TIMED_OUT}; fi; real "$@"')
    submit(f'points_per_task = "all"\n{HELD}')
    late = shell("bash", "-c", f"sbatch {Path('late').read_text()}").stdout.strip()
    assert "late copy" in state()["live_jobs"][late]
    shell("scontrol", "release", late)
    wait_for(lambda: len(queued_tasks()) == 1)
    assert "leaves its work to others" in logs()
    assert (state()["done"], state()["tasks"]["queued"]) == (0, 1)


@pytest.mark.parametrize("victim", ["$PPID", "$(awk '/^PPid/ {print $2}' /proc/$PPID/status)"], ids=["guard", "itself"])
def test_a_submitter_that_is_killed_while_sbatch_runs_leaves_no_stray_job(wrap, victim):
    wrap("sbatch", f'real "$@"; if once; then kill -KILL {victim}; fi')
    Path("site.toml").write_text(HELD)
    shell("hpcepi", "submit", "small.toml", "-o", "out", "--site", "site.toml", status="failure")
    assert "Submitted 600 runs" in submit(HELD).stderr
    assert_queued_once_and_cancellable()


def test_when_sbatch_and_squeue_both_fail_nothing_is_sent_again_until_squeue_answers(wrap):
    squeue = wrap("squeue", f'[ ! -e down ] || {{ {SQUEUE_TIMES_OUT}; }}; real "$@"')
    wrap("sbatch", f'real "$@"; if once; then touch down; {TIMED_OUT}; fi')
    assert "It is not known whether the next job was taken" in submit(HELD, status=1).stderr
    assert "nothing is submitted" in submit(HELD, status=1).stderr
    assert len(queued_tasks()) == 4
    squeue.unlink()
    submit(HELD)
    assert_queued_once_and_cancellable()


def test_one_lost_answer_of_squeue_is_asked_for_again(wrap):
    submit(HELD)
    wrap("squeue", f'echo Welcome; if once; then {SQUEUE_TIMES_OUT}; fi; real "$@"')
    assert state()["tasks"]["queued"] == 6


@pytest.mark.parametrize("trouble", ["hangs", "absent", "babbles"])
def test_without_squeue_tasks_are_unknown_and_nothing_may_double_the_work(trouble, wrap, monkeypatch):
    submit(HELD)
    with monkeypatch.context() as broken:
        if trouble == "absent":
            broken.setenv("PATH", "")
        else:
            broken.setenv("HPCEPI_SLURM_SECONDS", "0.3")
            wrap("squeue", "sleep 600" if trouble == "hangs" else "echo Maintenance today")
        found = state()
        assert (found["tasks"]["unknown"], found["tasks"]["failed"], found["failed_tasks"]) == (6, 0, [])
        assert found["next"] == "hpcepi status out"
        assert "The state of the jobs is unknown" in cli("status", "out").stdout
        for command in ("run out", "run small.toml -o out --overwrite", "cancel out"):
            assert "it is not known whether the jobs of out have ended" in cli(*command.split(), status=1).stderr
        assert "SLURM cannot be asked" in submit(HELD, "--dry-run").stderr
    assert len(queued_tasks()) == 6


def test_a_folder_whose_jobs_are_known_to_have_ended_needs_no_slurm(local, monkeypatch):
    submit(HELD)
    cli("cancel", "out")
    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("PATH", "")
        cli("run", "out")
    assert contents("out") == local


def test_a_dry_run_works_where_the_commands_have_no_cluster(monkeypatch):
    with monkeypatch.context() as unconfigured:
        unconfigured.setenv("SLURM_CONF", os.devnull)
        shown = submit("", "--dry-run")
        assert "nothing is submitted" in submit("", status=1).stderr
    assert "SLURM cannot be asked" in shown.stderr
    assert "#SBATCH --array=0-5" in shown.stdout


@pytest.mark.parametrize(
    ("cap", "tasks", "has_gather_job"), [(5, 4, True), (4, 4, False), (2, 2, False), (1, 1, False)]
)
def test_a_cap_that_cannot_be_read_is_found_by_packing_further(cap, tasks, has_gather_job, wrap):
    refusal = "sbatch: error: AssocGrpSubmitJobsLimit"
    last_task = """$(echo "$*" | sed -n 's/.*--array=0-\\([0-9]*\\).*/\\1/p')"""
    wrap(
        "sbatch",
        f'last={last_task}; (( $(squeue -hr | wc -l) + last < {cap} )) || {{ echo {refusal} >&2; exit 1; }}; real "$@"',
    )
    assert f"Submitted 1,800 runs as {tasks} task" in submit(HELD).stderr
    assert (len(queued_tasks()), len(queued())) == (tasks, tasks + has_gather_job)
    assert "the rest is queued or running" in submit(HELD).stderr


def test_the_profile_beats_variables_and_other_settings_reach_the_task(local, monkeypatch):
    hostile = {
        "SBATCH_JOB_NAME": "mine",
        "SBATCH_TIMELIMIT": "5",
        "SBATCH_MEM_PER_NODE": "7",
        "SBATCH_ARRAY_INX": "0-2",
    }
    hostile |= {
        "SBATCH_WAIT": "1",
        "SBATCH_OUTPUT": "/dev/null",
        "SBATCH_ERROR": "/dev/null",
        "SBATCH_SIGNAL": "KILL@9",
    }
    hostile |= {
        "SBATCH_EXCLUSIVE": "",
        "SBATCH_NO_REQUEUE": "1",
        "SUBMITIT_PREEMPT_SIGNAL": "USR1",
        "SLURM_NTASKS": "9",
    }
    hostile |= {"SQUEUE_USERS": "nobody", "SQUEUE_PARTITION": "absent", "SCANCEL_STATE": "SUSPENDED"}
    kept = {"SLURM_MPI_TYPE": "pmi2", "SLURM_SITE_SETTING": "kept", "SBATCH_ACCOUNT": "bashrc"}
    profile = 'time = "30"\nmemory = "900M"\ntasks_per_node = 2\npoints_per_task = "all"\n'
    profile += 'setup = ["echo $SLURM_SITE_SETTING"]\n[sbatch]\nhold = true\nexclusive = false'
    with monkeypatch.context() as bashrc:
        for name, value in (hostile | kept).items():
            bashrc.setenv(name, value)
        submit(profile)
        assert state()["tasks"]["queued"] == 1
    (job,) = queued()
    described = shell("scontrol", "show", "job", job).stdout
    for setting in ("TimeLimit=00:30:00", "MinMemoryCPU=900M", "Requeue=1", "Account=bashrc"):
        assert setting in described
    assert "OverSubscribe=OK" in described or "Exclusive=NO" in described  # as older and newer versions say it
    assert "#SBATCH --signal=USR2@20" in shell("scontrol", "write", "batch_script", job, "-").stdout
    shell("scontrol", "release", job)
    cli("submit", "out", "--wait")
    assert contents("out") == local
    assert logs().startswith("kept\n")


def test_an_exclusive_node_with_cpus_per_task_starts_one_process(local):
    setup = 'setup = ["export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK"]'
    submit(f'points_per_task = "all"\n{setup}\n[sbatch]\ncpus-per-task = 1\nexclusive = true', "--wait")
    assert contents("out") == local
    assert logs().count("1,800 runs at") == 1


def test_waiting_looks_again_for_results_that_a_file_system_shows_late(local, monkeypatch):
    submit('points_per_task = "all"')
    wait_for(lambda: not queued())
    answers, is_gathered = iter([False] * 3), Folder.is_gathered
    monkeypatch.setattr(Folder, "is_gathered", lambda *given: next(answers, True) and is_gathered(*given))
    waiting.wait(Folder(Path("out")))
    assert next(answers, "all seen") == "all seen"
    assert contents("out") == local


def test_check_names_a_node_that_does_not_see_the_folder(wrap):
    hide = f'hostname far-away; mount -t tmpfs none {Path("scratch").absolute()}; exec "$@"'
    wrap("srun", f"""while [[ $1 = -* ]]; do shift; done; real unshare -mu sh -c '{hide}' sh "$@\"""")
    Path("scratch").mkdir()
    Path("site.toml").write_text("")
    said = cli("check", "small.toml", "--site", "site.toml", "-o", "scratch/out", status=1).stderr
    assert "the host far-away does not see the study" in said
