"""`hpcepi.submit` through executors that need no cluster."""

import json
import os
import pickletools
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import submitit

import hpcepi
from hpcepi.launchers import host
from tests.launchers.slurm.jobs import SLOW, state
from tests.support import PRECISE, ROOT, SMALL, cli, contents, shell, wait_for, write


@pytest.fixture(autouse=True)
def study_file(in_empty_folder):
    write("small.toml", SMALL)


def local_executor(**settings):
    executor = submitit.LocalExecutor("logs")
    executor.update_parameters(timeout_min=10, **settings)
    return executor


def assert_as_a_local_run(study):
    hpcepi.run(study, "alone", workers=1)
    assert contents("out") == contents("alone")


def warn_of_time_limit(jobs, name):
    """Send the signal to the only task, once it has saved something. Returns the id of its job."""
    wait_for(lambda: jobs.status()["done"])
    (controller,) = jobs.status()["live_jobs"]
    (task,) = psutil.Process(int(controller)).children()
    task.send_signal(signal.Signals[f"SIG{name}"])
    return controller


def test_a_local_executor_gets_only_a_callable_the_folder_and_the_points():
    jobs = hpcepi.submit("small.toml", "out", executor=local_executor(), points_per_task=4)
    results = jobs.wait()
    assert isinstance(results, hpcepi.Results)
    assert_as_a_local_run("small.toml")

    pickles = sorted(Path("logs").glob("*_submitted.pkl"))
    calls = [submitit.core.utils.DelayedSubmission.load(path) for path in pickles]
    assert sorted(call.args for call in calls) == [(str(jobs.folder), [0, 1, 2, 3]), (str(jobs.folder), [4, 5])]
    assert not any(call.kwargs or vars(call.function) for call in calls)
    texts = [text for _, text, _ in pickletools.genops(pickles[0].read_bytes()) if isinstance(text, str)]
    assert "hpcepi.launchers.executors.task" in texts  # by name, since queued jobs may meet a later release
    assert "RunPoints" in texts


def test_only_what_is_missing_is_sent_and_results_are_gathered_even_if_nothing_is(capsys):
    hpcepi.run("small.toml", "out", replicates=290, workers=1)
    hpcepi.submit("small.toml", "out", executor=local_executor(), points_per_task=6).wait()
    assert "Submitted 60 runs as 1 task through LocalExecutor" in capsys.readouterr().err

    Path("out/results.h5").unlink()
    hpcepi.submit("out", executor=local_executor()).wait()
    assert "Nothing is left to submit" in capsys.readouterr().err
    assert len(list(Path("logs").glob("*_submitted.pkl"))) == 1
    assert_as_a_local_run("small.toml")


def test_a_local_executor_gets_no_more_tasks_than_the_machine_holds(monkeypatch, capsys):
    monkeypatch.setattr(host, "usable_memory", lambda: 4 * host.WORKER_BYTES)
    write("precise.toml", PRECISE)
    hpcepi.submit("precise.toml", "out", executor=local_executor(tasks_per_node=2)).wait()
    assert "packed into 2 tasks, since this machine allows 2 jobs" in capsys.readouterr().err
    assert not any(path.read_text() for path in Path("logs").glob("*_1_log.err"))  # no second rank repeats the work
    assert_as_a_local_run("precise.toml")


@pytest.mark.parametrize("name", ["USR2", "USR1"])
def test_a_local_task_is_requeued_at_its_time_limit(monkeypatch, name):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    monkeypatch.setenv("SUBMITIT_PREEMPT_SIGNAL", name)
    write("slow.toml", SLOW.replace("6000", "3000"))
    jobs = hpcepi.submit("slow.toml", "out", executor=local_executor(), points_per_task=2)
    controller = warn_of_time_limit(jobs, name)
    jobs.wait()
    assert "were done before" in Path(f"logs/{controller}_0_log.err").read_text()


def test_local_jobs_outlive_their_python_and_another_process_sees_and_cancels_them(monkeypatch):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    write("slow.toml", SLOW.replace("6000", "60000"))
    program = """import hpcepi, submitit
executor = submitit.LocalExecutor("logs")
executor.update_parameters(setup=["export MINE=1"])
hpcepi.submit("slow.toml", "out", executor=executor, points_per_task=2)"""
    subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: state()["done"])
        assert state()["tasks"]["running"] == 1
        assert "an executor's jobs are at work" in cli("run", "out", status=1).stderr

        with monkeypatch.context() as elsewhere:
            elsewhere.setattr("socket.gethostname", lambda: "elsewhere")
            assert "the executor cannot be asked: they are processes on the host" in cli("status", "out").stdout
            with pytest.raises(hpcepi.RunError, match="nothing is submitted"):
                hpcepi.submit("out", executor=local_executor())
    finally:
        said = cli("cancel", "out").stderr
    assert "Cancelled 1 job" in said
    assert "you have cancelled 1" in cli("status", "out").stdout
    assert "stopped by SIGTERM. Finished work is saved" in next(Path("logs").glob("*.err")).read_text()


def test_a_task_that_may_not_be_requeued_again_says_what_to_raise(monkeypatch):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    write("slow.toml", SLOW)
    executor = submitit.LocalExecutor("logs", max_num_timeout=0)
    jobs = hpcepi.submit("slow.toml", "out", executor=executor, points_per_task="all")
    warn_of_time_limit(jobs, "USR2")
    with pytest.raises(hpcepi.RunError, match="Raise the executor's time limit"):
        jobs.wait()


def test_advice_about_an_option_gains_the_name_of_its_argument():
    hpcepi.run("small.toml", "out", replicates=2, workers=1)
    with pytest.raises(hpcepi.InputError) as raised:
        hpcepi.submit("small.toml", "out", executor=local_executor(), seed=8)
    assert raised.value.__notes__ == ["In Python, --overwrite is overwrite=True and -o is output=."]


def test_a_process_that_has_got_the_id_of_a_local_job_is_left_alone():
    hpcepi.submit("small.toml", "out", executor=local_executor(), points_per_task=6, replicates=2).wait()
    path = Path("out/slurm/submission-1.json")
    record = json.loads(path.read_text()) | {"has_ended": False}
    with subprocess.Popen(["sleep", "60"]) as stranger:
        record["arrays"][0] |= {"job": str(stranger.pid), "task_ids": [str(stranger.pid)]}
        path.write_text(json.dumps(record))
        assert "has no queued or running jobs" in cli("cancel", "out").stderr
        assert stranger.poll() is None
        stranger.kill()


def test_a_model_that_fails_makes_wait_say_where_and_why():
    def fragile(rng, rate):
        if rate > 1:
            raise ValueError("the rate is too high")
        return {"cases": rng.poisson(rate)}

    study = {"model": fragile, "replicates": 5, "sweep": {"rate": [0.1, 0.2, 2, 0.3, 0.4]}}
    jobs = hpcepi.submit(study, "out", executor=local_executor(), points_per_task=5)
    with pytest.raises(hpcepi.RunError, match=r"(?s)not complete.*the rate is too high.*hpcepi replay"):
        jobs.wait()


def test_the_debug_executor_runs_the_tasks_in_this_process():
    hpcepi.submit("small.toml", "out", executor=submitit.DebugExecutor("logs"), points_per_task=3).wait()
    assert_as_a_local_run("small.toml")


class PostedJob(submitit.Job):
    """Of a scheduler whose queue is a folder with a file for each waiting job."""

    @property
    def ticket(self):
        return self.paths.folder / f"{self.job_id}.ticket"

    @property
    def state(self):
        return "PENDING"

    def done(self, force_check=False):
        return not self.ticket.exists()

    def cancel(self, check=True):
        self.ticket.unlink()


class PostingExecutor(submitit.Executor):
    job_class = PostedJob

    def _internal_process_submissions(self, delayed_submissions):
        self.folder.mkdir(exist_ok=True)
        jobs = [PostedJob(self.folder, f"job_{os.urandom(4).hex()}.host") for _ in delayed_submissions]
        for job in jobs:
            job.ticket.touch()
        return jobs


def test_the_jobs_of_a_plugin_are_shown_and_cancelled_by_another_process():
    jobs = hpcepi.submit("small.toml", "out", executor=PostingExecutor("logs"))
    assert jobs.status()["tasks"]["queued"] == 6
    assert len(jobs.status()["live_jobs"]) == 6

    record = Path("out/slurm/submission-1.json")
    whole = record.read_text()
    record.write_text(whole.replace("tests.launchers", "not_installed"))
    assert "the executor cannot be asked" in shell("hpcepi", "status", "out").stdout
    record.write_text(whole)

    with_plugin = {"PYTHONPATH": str(ROOT)}
    assert "6 queued" in shell("hpcepi", "status", "out", env=with_plugin).stdout
    assert "Cancelled 6 jobs" in shell("hpcepi", "cancel", "out", env=with_plugin).stderr
    assert not list(Path("logs").iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"executor": "slurm"}, "executor: this is a str, and not one of submitit's executors"),
        ({"executor": PostingExecutor("logs"), "site": "array"}, "Keep one"),
        ({"executor": PostingExecutor("logs"), "points_per_task": 0}, "points_per_task: "),
        ({"executor": PostingExecutor("logs"), "points_per_task": 1.5}, "points_per_task: "),
        ({"site": "array", "points_per_task": 2}, "set it in the profile"),
        ({"site": {"time": "1:00:00"}}, "site: give a profile's file"),
        ({"executor": PostingExecutor}, "this is the class PostingExecutor"),
        ({"executor": PostingExecutor("logs"), "dry_run": True}, "dry_run: "),
        ({"site": "nowhere.toml"}, "nowhere.toml"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, message):
    with pytest.raises(hpcepi.InputError, match=message):
        hpcepi.submit("small.toml", "out", **arguments)
    assert not Path("out").exists()
