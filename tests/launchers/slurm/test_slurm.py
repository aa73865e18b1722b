import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import tomli_w

from tests.forecasts import support as forecasts
from tests.inference.support import SMALL_FIT, write_slow_fit, write_small_fit
from tests.launchers.slurm.jobs import HELD, HOSTILE, SLOW, logs, queued, state, submit
from tests.methods.calibration import support as calibration
from tests.methods.search import support as search
from tests.models.simulators.support import write_outbreak
from tests.support import PRECISE, ROOT, cli, contents, marked_processes, shell, wait_for, write

pytestmark = [pytest.mark.usefixtures("slurm"), pytest.mark.xdist_group("cluster")]


def test_an_array_larger_than_max_array_size_on_a_cluster_without_sacct(local):
    shell("sacct", status="failure")
    assert "6 tasks of 1 rank in 2 arrays" in cli("submit", "small.toml", "-o", "out", "--wait").stderr
    assert contents("out") == local
    assert state()["tasks"] == {"done": 6, "running": 0, "queued": 0, "failed": 0}
    assert "it is complete" in cli("submit", "small.toml", "-o", "out").stderr


def test_a_function_with_a_neighbour_and_data_needs_only_its_folder():
    cli("run", write_outbreak("mine"), "-o", "here")
    profile = 'tasks_per_node = 2\nmpi = "pmi2"'
    assert "with this machine's bits" in cli("check", "mine/study.toml", "--site", write("site.toml", profile)).stdout
    submit(f"{profile}\n[sbatch]\nhold = true", study="mine/study.toml")
    shutil.rmtree("mine")
    shell("scontrol", "release", ",".join(queued()))
    submit(profile, "--wait", study="out")
    assert contents("out") == contents("here")


def test_a_multi_node_mpi_job(local):
    submit('nodes = 2\ntasks_per_node = 2\nmpi = "pmi2"\npoints_per_task = "all"', "--wait")
    assert contents("out") == local
    assert "ranks" in logs()
    assert "Gathered" in logs()  # by the task, which saves queueing for so large a job again


def test_a_point_split_over_tasks_from_inside_another_job(local, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "99")
    monkeypatch.setenv("SLURM_JOB_ID", "12345")
    point = ["--set", "quarantine=0", "--set", "vaccination=0"]
    assert "3 tasks" in submit("tasks_per_point = 3", "--wait", *point).stderr
    assert local["infected"].startswith(contents("out")["infected"])


@pytest.mark.parametrize("name", [HOSTILE, "back\\slash %j"])
def test_names_stay_text(name, local, monkeypatch):
    Path(name).mkdir()
    monkeypatch.chdir(name)
    shutil.copy("../small.toml", f"{name}.toml")
    profile = f'points_per_task = "all"\nsetup = ["pwd > where"]\n[sbatch]\ncomment = {json.dumps(name)}\nhold = true'
    submit(profile, study=f"{name}.toml", folder=name)
    assert queued("%k") == [name, name]
    shell("scontrol", "release", ",".join(queued()))
    submit(profile, "--wait", study=name, folder=name)
    assert contents(name) == local
    assert Path("where").read_text() == f"{Path.cwd()}\n"
    assert len(list(Path(name, "slurm/logs").iterdir())) == 2
    assert not list(Path("..").rglob("hacked"))


def test_cancel_stops_only_this_study_and_submitting_again_finishes_it(monkeypatch):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    write("slow.toml", SLOW)
    submit("[sbatch]\nhold = true", folder="other")
    others = queued()
    submit("max_running = 1", study="slow.toml")
    assert "the rest is queued or running" in submit("", study="slow.toml").stderr
    assert "SLURM jobs are at work" in cli("run", "out", status=1).stderr
    shutil.copytree("other", "copy")
    assert "no queued or running jobs" in cli("cancel", "copy").stderr

    running = wait_for(lambda: (now := state())["done"] and now)
    assert (running["tasks"]["running"], running["tasks"]["queued"]) == (1, 1)
    cli("cancel", "out")
    assert queued() == others
    stopped = state()
    assert running["done"] <= stopped["done"] < stopped["total"]
    assert stopped["next"] == f"hpcepi submit out --site {Path('site.toml').absolute()}"

    assert f"Submitted {stopped['total'] - stopped['done']:,} runs" in submit(HELD, study="out").stderr
    assert state()["tasks"]["done"] == stopped["tasks"]["done"]  # a task that was cancelled halfway is not done
    cli("cancel", "out")
    submit("", "--wait", study="out")
    cli("run", "slow.toml", "-o", "local")
    assert contents("out") == contents("local")


def test_overwrite_leaves_a_folder_with_jobs_alone_and_moves_it_once_they_have_ended(local):
    submit("[sbatch]\nhold = true", "--seed", 1)
    for command in ("submit", "run"):
        assert "SLURM jobs are at work" in cli(command, "small.toml", "-o", "out", "--overwrite", status=1).stderr
    cli("cancel", "out")
    assert "Would first move out to out.old-1" in submit("", "--overwrite", "--dry-run").stderr
    assert not Path("out.old-1").exists()
    assert "to out.old-1" in submit('points_per_task = "all"', "--overwrite", "--wait").stderr
    assert contents("out") == local
    assert state("out.old-1")["done"] == 0


def test_only_new_work_is_sent_while_the_rest_is_queued():
    submit('points_per_task = "all"\n[sbatch]\nhold = true')
    assert "Submitted 60 runs" in submit('points_per_task = "all"', "--replicates", 310).stderr
    wait_for(lambda: state()["done"] == 60)
    assert sorted(wait_for(lambda: len(reasons := queued("%r")) == 2 and reasons)) == ["Dependency", "JobHeldUser"]


def test_a_task_at_its_time_limit_continues_by_itself(monkeypatch):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    write("slow.toml", SLOW)
    submit('points_per_task = "all"', study="slow.toml")
    wait_for(lambda: state()["done"])
    shell("scancel", "--signal=USR2", min(state()["live_jobs"], key=int))
    submit("", "--wait", study="out")
    assert "asks to be requeued" in logs()
    assert "were done before" in logs()
    assert len(list(Path("out/slurm").glob("submission-*.json"))) == 1


def test_without_requeue_a_task_at_its_time_limit_saves_and_says_so(monkeypatch):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    write("slow.toml", SLOW)
    submit('points_per_task = "all"\n[sbatch]\nno-requeue = true', study="slow.toml")
    saved = wait_for(lambda: state()["done"])
    shell("scancel", "--signal=USR2", min(state()["live_jobs"], key=int))
    wait_for(lambda: not queued())
    assert "does not requeue the task. Submit again" in logs()
    assert saved <= state()["done"] < state()["total"]
    assert state()["next"].startswith("hpcepi submit out")


def test_submitting_from_inside_a_real_step_of_another_shape(local):
    write("site.toml", 'points_per_task = "all"')
    inner = '[ "$SLURM_PROCID" != 0 ] || hpcepi submit small.toml -o out --site site.toml'
    shell("srun", "-N2", "-n4", "--mpi=pmi2", "--mem-per-cpu=50", "--distribution=cyclic", "bash", "-c", inner)
    cli("submit", "out", "--wait")
    assert contents("out") == local
    assert "memory limit" not in logs()


def test_precision_and_an_own_model_give_the_bits_of_a_local_run():
    for name, text in (("precise", PRECISE), ("own", (ROOT / "jobs/sir.toml").read_text())):
        cli("run", write(f"{name}.toml", text), "-o", f"{name}-here")
        submit("points_per_task = 6", study=f"{name}.toml", folder=name)
        write(f"{name}.toml", "An edit does not reach jobs that are queued.")
        submit("", "--wait", study=name, folder=name)
        assert contents(name) == contents(f"{name}-here")


@pytest.mark.parametrize("rank", ["0", "1"])
def test_a_killed_rank_does_not_hang_plain_srun(rank, tmp_path):
    command = [
        "srun",
        "--mpi=pmi2",
        "-N2",
        "hpcepi",
        "run",
        write("slow.toml", SLOW),
        "-o",
        "out",
        "--replicates=1000000",
    ]
    marks = {"HPCEPI_TEST_MARK": str(tmp_path), "HPCEPI_SHARD_SECONDS": "0.2"}
    with subprocess.Popen([*command, "--oversubscribe"], env=os.environ | marks) as step:
        try:
            wait_for(lambda: list(Path("out/shards").glob("*.h5")))
            processes = marked_processes(str(tmp_path)).items()
            (pid,) = [pid for pid, (names, line) in processes if names.get("PMI_RANK") == rank and "hpcepi" in line]
            os.kill(pid, signal.SIGKILL)
            assert step.wait(40) != 0
        finally:
            step.terminate()


def test_status_shows_a_failed_task_with_its_log():
    error = submit('points_per_task = "all"\nsetup = "echo no such module; exit 3"', "--wait", status=1).stderr
    (task,) = state()["failed_tasks"]
    assert f"Job {task['job']} ended before it was done (FAILED)" in error
    assert task["log_end"] == ["no such module"]
    assert "Next: hpcepi submit out --site" in error


def test_a_refused_sbatch_says_what_was_submitted():
    error = submit('partition = "absent"', status=1).stderr
    assert "invalid partition" in error
    assert "Submitted so far: 0 of 6 tasks" in error
    assert "Submitted 1,800 runs" in submit("[sbatch]\nhold = true").stderr


def test_the_plain_script_obeys_another_size(local):
    sbatch = ["sbatch", "--wait", "-N", "2", "--ntasks-per-node", "2", ROOT / "slurm/study.sbatch"]
    job = subprocess.run([*sbatch, "small.toml", "-o", "o u t", "--oversubscribe"], timeout=240)
    log = next(Path().glob("slurm-*.out")).read_text()
    assert job.returncode == 0, log
    assert "on 4 ranks" in log
    assert contents("o u t") == local


@pytest.mark.parametrize(
    ("profile", "status", "message"),
    [
        ('nodes = 2\nmpi = "pmi2"', 0, "a trial ran on 2 MPI ranks"),
        ("nodes = 2", 1, "Set mpi in the profile"),
        ("nodes = 9", 1, "SLURM would"),
        ('setup = "export A=1"\n[sbatch]\nexport = "NONE"\nhold = true', 0, "what it exports reaches the task"),
        ('setup = ["module load absent", "true"]', 1, "this line of setup failed: module load absent"),
    ],
)
def test_check_tries_the_profile(profile, status, message):
    done = cli("check", "small.toml", "--site", write("site.toml", profile), status=status)
    assert message in done.stdout + done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["site.toml", "small.toml"]


def test_jobs_that_the_first_release_queued_are_still_found():
    """Its record has no cluster, and all of its jobs share one name."""
    held = ["sbatch", "--parsable", "--hold", "--job-name=small-0a1b2c3d", "--output=/dev/null", "--wrap=true"]
    array, gather = (shell(*held, *more).stdout.strip() for more in (["--array=0-1"], []))
    shutil.copytree(ROOT / "tests/released/pinned/stays-exact", "out", ignore=shutil.ignore_patterns("*.h5"))
    record = {"format": 1, "number": 1, "folder": str(Path("out").resolve()), "job_name": "small-0a1b2c3d"}
    record |= {"site": None, "tasks": [[[0, 0, 4]], [[1, 0, 4]]], "gather_job": gather}
    write("out/slurm/submission-1.json", json.dumps(record | {"arrays": [{"job": array, "first_task": 0, "size": 2}]}))
    assert state()["tasks"]["queued"] == 2
    assert "the rest is queued or running" in cli("submit", "out").stderr
    assert "Cancelled 3 jobs" in cli("cancel", "out").stderr


def test_jobs_that_the_second_release_queued_are_still_found():
    """Its record names no executor, and no task's id."""
    held = ["sbatch", "--parsable", "--hold", "--output=/dev/null", "--wrap=true"]
    first = shell(*held, "--job-name=small-0a1b2c3d", "--array=0-0").stdout.strip()
    second = shell(*held, "--job-name=small-0a1b2c3d-1", "--array=0-0").stdout.strip()
    gather = shell(*held, "--job-name=small-0a1b2c3d-gather").stdout.strip()
    cli("run", "small.toml", "-o", "whole", "--replicates", 4, "--workers", 1)
    shutil.copytree("whole", "out", ignore=shutil.ignore_patterns("*.h5"))
    flags = {"size": 1, "is_given_up": False, "may_have_twin": False}
    record = {
        "format": 2,
        "number": 1,
        "folder": str(Path("out").resolve()),
        "job_name": "small-0a1b2c3d",
        "site": None,
        "tasks": [[[point, 0, 4] for point in points] for points in ([0, 1, 2], [3, 4, 5])],
        "arrays": [{"job": first, "first_task": 0} | flags, {"job": second, "first_task": 1} | flags],
        "gather_job": gather,
        "cluster": None,
        "has_ended": False,
    }
    write("out/slurm/submission-1.json", json.dumps(record))
    assert state()["tasks"]["queued"] == 2
    assert "the rest is queued or running" in cli("submit", "out").stderr
    assert "Cancelled 3 jobs" in cli("cancel", "out").stderr
    assert not queued()


def test_a_folder_with_inputs_runs_where_its_files_are_not():
    cli("new", "regions", "home/towns.toml")
    cli("run", "home/towns.toml", "-o", "alone", "--replicates", 9, "--workers", 1)
    cli("run", "home/towns.toml", "-o", "out", "--replicates", 2, "--workers", 1)
    shutil.rmtree("home")
    submit("tasks_per_point = 2", "--wait", "--replicates", 9, study="out")
    assert contents("out") == contents("alone")


def test_each_point_s_fit_is_spread_over_its_tasks_and_gives_the_bits_of_a_local_run():
    write_small_fit("home", SMALL_FIT + "[sweep]\ndistancing = [0, 0.1]\n")
    cli("run", "home/fit.toml", "-o", "alone", "--workers", 1)
    assert "240 runs as 4 tasks" in submit("tasks_per_point = 2", "--wait", study="home/fit.toml").stderr
    assert contents("out") == contents("alone")
    assert state()["tasks"] == {"done": 4, "running": 0, "queued": 0, "failed": 0}


def test_a_hierarchy_with_blocks_has_the_same_bits_in_an_array_of_mpi_tasks():
    cli("new", "districts", "fit.toml")
    text = Path("fit.toml").read_text().replace("replicates = 200", "replicates = 8")
    write("fit.toml", text + "[fit]\neffort = 0.1\n")
    cli("run", "fit.toml", "-o", "alone", "--workers", 1)
    submit('tasks_per_point = 2\ntasks_per_node = 2\nmpi = "pmi2"', "--wait", study="fit.toml")
    assert contents("out") == contents("alone")


@pytest.mark.parametrize("study", [calibration.SMALL, search.small({"budget": 300})], ids=["calibration", "search"])
def test_the_runs_that_a_study_chooses_are_spread_over_tasks_and_give_the_bits_of_a_local_run(study):
    write("slow.py", calibration.SLOW)
    write("s.toml", tomli_w.dumps(study))
    cli("run", "s.toml", "-o", "alone", "--workers", 1)
    assert "as 2 tasks" in submit("tasks_per_point = 2", "--wait", study="s.toml").stderr
    assert contents("out") == contents("alone")


def test_a_fit_that_goes_on_from_another_needs_only_its_own_folder():
    write_small_fit("home", SMALL_FIT)
    cli("run", "home/fit.toml", "-o", "home/earlier", "--workers", 1)
    write("home/fit.toml", SMALL_FIT.replace("effort = 0.3", 'effort = 0.3\ncontinue_from = "earlier"'))
    cli("run", "home/fit.toml", "-o", "alone", "--workers", 1)
    profile = "tasks_per_point = 2"
    submit(f"{profile}\n[sbatch]\nhold = true", study="home/fit.toml")
    shutil.rmtree("home")
    shell("scontrol", "release", ",".join(queued()))
    submit(profile, "--wait", study="out")
    assert contents("out") == contents("alone")


def test_a_slow_fit_goes_on_through_a_time_limit_within_a_stage_and_the_loss_of_a_task():
    cli("run", write_slow_fit(), "-o", "alone", "--workers", 1)
    calls = Path("calls").absolute()
    submit(f'tasks_per_point = 3\nsetup = "export CALLS={calls} SECONDS_A_CALL=$(cat pace)"', study=write_paced(0.1))
    wait_for(lambda: calls.exists() and min(map(calls.read_text().split().count, "012")) > 15)
    write_paced(0.001)
    array = min(state()["live_jobs"], key=int)
    shell("scancel", f"{array}_2")
    wait_for(lambda: "Other tasks take over" in cli("status", "out").stdout)
    shell("scancel", "--signal=USR2", array)
    submit("", "--wait", study="out")
    assert logs().count("the work so far is saved and the task asks to be requeued") == 2
    assert contents("out") == contents("alone")


def write_paced(seconds_a_call):
    write("pace", str(seconds_a_call))
    return "slow.toml"


def test_next_weeks_date_is_all_that_a_second_submission_computes():
    def publish(number):
        forecasts.write_files(last=number)
        return submit("", "--wait", study="weekly.toml").stderr

    forecasts.write_files(last=6)
    dates = {"start": forecasts.week(5), "stop": "latest", "step": 7}
    write("weekly.toml", tomli_w.dumps(forecasts.study(forecast={"as_of": dates})))
    assert "1,200 runs" in publish(6)
    assert "600 runs" in publish(7)
    assert sum(map(int, re.findall(r"Finished (\d+) runs", logs()))) == 1800
    cli("run", "weekly.toml", "-o", "here")
    shell("mpirun", "-n", 3, "hpcepi", "run", "weekly.toml", "-o", "ranks")
    assert contents("ranks") == contents("here")
    grown, fresh = (cli("score", folder, "--by", "as_of").stdout for folder in ("out", "here"))
    assert grown == fresh
