"""`hpcepi.submit` on a real SLURM: with a site, and through a user's own executor."""

import json
import os
import sys
from pathlib import Path

import pytest
import submitit

import hpcepi
from tests.inference.support import SMALL_FIT, write_small_fit
from tests.launchers.slurm.jobs import HELD, SLOW, queued, state, submit
from tests.support import cli, contents, shell, wait_for, write

pytestmark = [pytest.mark.usefixtures("slurm"), pytest.mark.xdist_group("cluster")]


def own_executor(**settings):
    executor = submitit.SlurmExecutor("logs")
    executor.update_parameters(**settings)
    return executor


def held_executor():
    return own_executor(additional_parameters={"hold": True})


def errors_logged():
    return "".join(path.read_text() for path in Path("logs").glob("*.err"))


def test_a_sites_jobs_are_generated_and_sent_by_submitit_and_pickle_nothing(local, monkeypatch):
    sent = []
    submit_command = submitit.SlurmExecutor._submit_command

    def noting(executor, command):
        job = submit_command(executor, command)
        sent.append(job.job_id)
        return job

    monkeypatch.setattr(submitit.SlurmExecutor, "_submit_command", noting)
    jobs = hpcepi.submit("small.toml", "out", site=write("site.toml", f"points_per_task = 2\n{HELD}"))
    array, gather = jobs.status()["live_jobs"]
    assert sent == [array, gather]
    for job in sent:
        assert "export SUBMITIT_EXECUTOR=slurm" in shell("scontrol", "write", "batch_script", job, "-").stdout
    assert not list(Path().rglob("*.pkl"))
    assert jobs.status() == state(jobs.folder)
    assert f"{jobs.status()}\n" == cli("status", jobs.folder).stdout

    shell("scontrol", "release", f"{array},{gather}")
    os.chdir("/")
    results = jobs.wait()
    assert isinstance(results, hpcepi.Results)
    assert contents(jobs.folder) == local


def test_a_function_goes_to_a_site_and_can_be_cancelled():
    def doubling(rng, rate):
        return {"cases": 2 * rng.poisson(rate)}

    jobs = hpcepi.submit(model=doubling, parameters={"rate": 3}, replicates=50, site=write("site.toml", HELD))
    assert jobs.cancel() == 2
    assert not queued()
    with pytest.raises(hpcepi.RunError, match="the study is not complete"):
        jobs.wait()


def test_an_executor_gets_one_task_for_each_point_with_its_own_settings(local, capsys):
    executor = submitit.AutoExecutor("logs")
    executor.update_parameters(name="mine", timeout_min=17, slurm_additional_parameters={"hold": True})
    jobs = hpcepi.submit("small.toml", "out", executor=executor)
    assert "1,800 runs as 6 tasks through SlurmExecutor" in capsys.readouterr().err
    assert queued("%j %l") == ["mine 17:00"] * 6
    arrays = list(jobs.status()["live_jobs"])
    assert len(arrays) == 2  # since this cluster's hold 4 tasks
    assert jobs.status()["tasks"]["queued"] == state()["tasks"]["queued"] == 6

    hpcepi.submit("small.toml", "out", executor=executor)
    assert "the rest is queued or running" in capsys.readouterr().err
    assert "SLURM jobs are at work" in cli("run", "out", status=1).stderr
    assert "an executor has sent" in submit("", "--replicates", 310, status=1).stderr

    shell("scontrol", "release", ",".join(arrays))
    jobs.wait()
    assert contents("out") == local
    assert jobs.status()["tasks"] == {"done": 6, "running": 0, "queued": 0, "failed": 0}


def test_submitting_again_sends_only_the_task_that_was_lost(local, capsys):
    jobs = hpcepi.submit("small.toml", "out", executor=held_executor(), points_per_task=2)
    (array,) = jobs.status()["live_jobs"]
    shell("scancel", f"{array}_1")
    assert [task["job"] for task in jobs.status()["failed_tasks"]] == [f"{array}_1"]

    hpcepi.submit("out", executor=own_executor(), points_per_task=2)
    assert "600 runs as 1 task" in capsys.readouterr().err
    shell("scontrol", "release", f"{array}_0,{array}_2")
    cli("submit", "out", "--wait")  # the command waits for an executor's jobs too, and gathers
    assert contents("out") == local


def test_more_replicates_are_not_run_twice_by_tasks_that_were_queued_before():
    hpcepi.submit("small.toml", "out", executor=held_executor(), points_per_task=6)
    jobs = hpcepi.submit("small.toml", "out", executor=own_executor(), points_per_task=6, replicates=310)
    wait_for(lambda: len(queued()) == 1)
    assert jobs.status()["done"] == 60
    assert "Cancelled 1 job" in cli("cancel", "out").stderr
    assert not queued()
    assert "shared file system" not in str(jobs.status())


def test_an_executors_mistakes_are_named_in_its_own_terms(capsys):
    executor = own_executor(time=1, nodes=9)
    hpcepi.submit("small.toml", "out", executor=executor, points_per_task="all")
    assert "no longer than its signal_delay_s of 90 s" in capsys.readouterr().err
    wait_for(lambda: "ask for less in the executor's settings" in cli("status", "out").stdout)


def test_a_dry_run_sends_nothing_and_gives_a_handle_on_the_jobs_that_there_are(capsys):
    hpcepi.submit("small.toml", "out", dry_run=True)
    assert "#SBATCH --array=0-3" in capsys.readouterr().out
    assert not Path("out").exists()
    submit(HELD)
    assert hpcepi.submit("out", dry_run=True).cancel() == 7


def test_a_job_that_has_got_the_id_of_an_executors_is_left_alone():
    hpcepi.submit("small.toml", "out", executor=held_executor(), points_per_task=6)
    (job,) = queued()
    shell("scontrol", "update", f"JobId={job}", "JobName=another")
    assert "has no queued or running jobs" in cli("cancel", "out").stderr
    assert queued() == [job]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_task_at_its_time_limit_is_requeued_through_the_checkpoint(monkeypatch, ranks):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    write("slow.toml", SLOW)
    executor = own_executor(ntasks_per_node=ranks, srun_args=["--mpi=pmi2", "--kill-on-bad-exit=1"])
    jobs = hpcepi.submit("slow.toml", "out", executor=executor, points_per_task=2)
    wait_for(lambda: jobs.status()["done"])
    shell("scancel", "--signal=USR2", *queued())
    jobs.wait()
    assert "Calling checkpoint method" in "".join(path.read_text() for path in Path("logs").glob("*.out"))
    assert "were done before" in errors_logged()
    assert len(list(Path("out/slurm").glob("submission-*.json"))) == 1


def test_a_cancelled_task_saves_its_work_and_is_not_requeued(monkeypatch):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    write("slow.toml", SLOW)
    jobs = hpcepi.submit("slow.toml", "out", executor=own_executor(), points_per_task=2)
    wait_for(lambda: jobs.status()["done"])
    assert jobs.cancel() == 1
    wait_for(lambda: not queued())
    status = jobs.status()
    assert 0 < status["done"] < status["total"]
    assert "you have cancelled 1. Finished work is kept" in str(status)
    assert "hpcepi: stopped by SIGTERM. Finished work is saved" in errors_logged()
    assert "Traceback" not in errors_logged()
    assert status["next"] == f"hpcepi.submit({str(jobs.folder)!r}, executor=executor).wait()"


def test_an_executor_that_is_refused_leaves_the_folder_as_it_was():
    hpcepi.run("small.toml", "out", replicates=4, workers=1)
    with pytest.raises(hpcepi.RunError, match=r"(?s)Invalid partition.*0 of 6 tasks"):
        hpcepi.submit("small.toml", "out", executor=own_executor(partition="nowhere"))
    assert state()["gathered"]


def test_a_fit_goes_through_an_executor_from_inside_a_step_of_another_shape():
    write_small_fit("home", SMALL_FIT)
    cli("run", "home/fit.toml", "-o", "alone", "--workers", 1)
    program = """import os, hpcepi, submitit
if os.environ["SLURM_PROCID"] == "0":
    hpcepi.submit("home/fit.toml", "out", executor=submitit.SlurmExecutor("logs"))"""
    shell("srun", "--ntasks=2", sys.executable, "-c", program)
    hpcepi.submit("out", executor=own_executor()).wait()
    assert contents("out") == contents("alone")
    assert len(json.loads(Path("out/slurm/submission-1.json").read_text())["arrays"]) == 1
    assert len(list(Path("logs").glob("*.err"))) == 1
