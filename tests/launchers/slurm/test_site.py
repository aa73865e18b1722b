"""Two real clusters with a real accounting database, caps and preemption."""

from pathlib import Path

import pytest
import submitit

import hpcepi
from hpcepi.store.folder import Folder
from hpcepi.store.shard import read_header
from tests.launchers.slurm.jobs import HELD, SLOW, TIMED_OUT, logs, queued, queued_tasks, state, submit
from tests.support import cli, contents, shell, wait_for, write

pytestmark = [pytest.mark.usefixtures("site"), pytest.mark.xdist_group("site")]


def modify(change):
    shell("sacctmgr", "-i", "modify", *change.split())


def await_cap(*options):
    """Controllers hear of a change a moment later."""
    probe = ["bash", "-c", 'sbatch --test-only --array=0-20 "$@" --wrap true 2>&1 || true', "-", *options]
    wait_for(lambda: "policy" in shell(*probe).stdout)


def refusals(wrap):
    """A file that gets a line for each job that sbatch refuses."""
    wrap("sbatch", 'real "$@" || { echo refused >>refusals; exit 1; }')
    return Path("refusals")


@pytest.mark.parametrize(
    ("change", "owner"),
    [
        ("qos normal set MaxSubmitJobsPerUser=5", "the QOS normal"),
        ("qos normal set MaxSubmitJobsPerAccount=5", "the QOS normal"),
        ("qos normal set GrpSubmitJobs=5", "the QOS normal"),
        (
            "user root where account=project cluster=first set MaxSubmitJobs=5",
            "your association with the account project",
        ),
    ],
)
def test_a_cap_is_read_and_jobs_that_are_queued_count_towards_it(change, owner, wrap):
    modify(change)
    await_cap()
    shell("sbatch", "--hold", "--output=/dev/null", "--wrap", "true")
    refused = refusals(wrap)
    assert f"packed into 3 tasks, since {owner} allows 5 jobs" in submit(HELD).stderr
    assert len(queued()) == 5
    assert not refused.exists()


def test_the_cap_of_a_partitions_qos_comes_before_that_of_the_jobs(wrap):
    shell("sacctmgr", "-i", "add", "qos", "of-partition", "MaxSubmitJobsPerUser=4")
    modify("qos normal set MaxSubmitJobsPerUser=2")
    wait_for(lambda: "of-partition" in shell("scontrol", "show", "assoc_mgr", "flags=qos").stdout)
    shell("scontrol", "create", "PartitionName=capped", "Nodes=ALL", "QOS=of-partition")
    refused = refusals(wrap)
    assert "3 tasks, since the QOS of-partition allows 4 jobs" in submit(f'partition = "capped"\n{HELD}').stderr
    assert not refused.exists()


def test_caps_of_another_account_or_cluster_do_not_count(monkeypatch):
    modify("user root where account=other set MaxSubmitJobs=0")
    modify("user root where account=project cluster=second set MaxSubmitJobs=3")
    await_cap("-M", "second")
    assert "as 6 tasks" in submit(HELD).stderr
    assert "as 2 tasks" in submit(f'cluster = "second"\n{HELD}', folder="there").stderr
    monkeypatch.setenv("SBATCH_ACCOUNT", "other")
    assert "the account other allows no jobs" in submit(HELD, folder="closed", status=1).stderr
    assert "as 6 tasks" in submit(f'account = "project"\n{HELD}', folder="closed").stderr


def test_a_hidden_cap_of_one_job_still_finishes_the_study(local, wrap):
    modify("qos normal set MaxSubmitJobsPerUser=1")
    await_cap()
    wrap("sacctmgr", "echo 'Access/permission denied' >&2; exit 1")
    assert "as 1 task of 1 rank in 1 array, of which the last to end gathers" in submit("", "--wait").stderr
    assert contents("out") == local


@pytest.mark.parametrize(
    ("profile", "variables"),
    [
        (f'cluster = "second"\n{HELD}', {"SLURM_CLUSTERS": "first"}),
        (f'{HELD}\nclusters = "second"', {}),
        (HELD, {"SLURM_CLUSTERS": "second"}),
        (HELD, {"SBATCH_CLUSTERS": "absent,second"}),
    ],
)
def test_jobs_on_the_second_cluster_are_found_and_cancelled_from_anywhere(profile, variables, monkeypatch):
    with monkeypatch.context() as submitting:
        for name, value in variables.items():
            submitting.setenv(name, value)
        assert "on the cluster second" in submit(profile).stderr
    assert (len(queued_tasks("-M", "second")), queued()) == (6, [])
    assert (state()["tasks"]["queued"], state()["cluster"]) == (6, "second")
    assert "has jobs on second" in submit('cluster = "first"', "--replicates", 301, status=1).stderr
    assert "on the cluster second" in submit(HELD, "--replicates", 301).stderr
    cli("cancel", "out")
    assert queued("%i", "-M", "second") == []


def test_jobs_are_found_from_the_other_clusters_login_node(site_sandbox, monkeypatch):
    submit(HELD)
    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("SLURM_CONF", str(site_sandbox.with_name("second.conf")))
        assert state()["tasks"]["queued"] == 6
        cli("cancel", "out")
    assert queued() == []


def test_a_wrapper_that_chooses_the_cluster_is_followed(wrap):
    wrap("sbatch", 'real -M second "$@"')
    submit(HELD)
    assert (state()["tasks"]["queued"], state()["cluster"]) == (6, "second")


@pytest.mark.parametrize("profile", ['nodes = 2\nmpi = "pmi2"', "[sbatch]\ncpus-per-task = 2"])
def test_a_study_is_gathered_where_small_jobs_are_not_allowed(profile, local):
    modify("qos normal set MinTRESPerJob=cpu=2")
    submit(f"points_per_task = 3\n{profile}", "--wait")
    assert contents("out") == local


def test_check_reports_the_account_and_the_cap():
    modify("qos normal set MaxSubmitJobsPerUser=3 MinTRESPerJob=cpu=4")
    await_cap("-M", "second", "-n4")
    profile = write("site.toml", 'cluster = "second"\nnodes = 2\ntasks_per_node = 2\nmpi = "pmi2"')
    found = cli("check", "small.toml", "--site", profile).stdout
    assert "cluster second (SLURM" in found
    assert "account project, QOS normal, partition main" in found
    assert (
        "cap is 3 jobs, from the QOS normal, with room for 3 more. The study would be packed: 1,800 runs as 3 tasks"
        in found
    )
    assert "on 4 MPI ranks in one world" in found  # since the QOS allows no smaller trial
    assert queued("%i", "-M", "second") == []


@pytest.mark.parametrize(
    ("profile", "message"),
    [('account = "absent"', "Invalid account"), ('time = "60"', "never start them: QOSMaxWallDurationPerJobLimit")],
)
def test_check_finds_what_would_be_refused_or_wait_for_ever(profile, message):
    modify("qos normal set MaxWall=30 MaxSubmitJobsPerUser=9")
    await_cap()
    assert message in cli("check", "small.toml", "--site", write("site.toml", profile), status=1).stderr
    assert queued() == []


def test_a_job_that_can_never_start_is_named_with_its_remedy():
    modify("qos normal set MaxWall=30 MaxSubmitJobsPerUser=19")
    await_cap()
    submit('time = "60"')
    wait_for(lambda: state()["next"] == "hpcepi cancel out")
    assert "lower time in the profile" in cli("status", "out").stdout
    assert "can never start" in submit('time = "20"', status=1).stderr


def test_an_extension_that_finds_no_room_leaves_the_study_as_it_was():
    modify("qos normal set MaxSubmitJobsPerUser=3")
    await_cap()
    submit(HELD)
    assert "takes not even one more job" in submit(HELD, "--replicates", 400, status=1).stderr
    assert state()["total"] == 1800
    assert "Would submit nothing" in submit(HELD, "--dry-run").stdout


def test_an_executors_task_on_the_second_cluster_is_capped_and_survives_a_preemption(monkeypatch, capsys):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    write("slow.toml", SLOW)
    modify("qos normal set MaxSubmitJobsPerUser=1")
    await_cap("-M", "second")
    executor = submitit.SlurmExecutor("logs")
    executor.update_parameters(additional_parameters={"clusters": "second"})
    jobs = hpcepi.submit("slow.toml", "out", executor=executor)
    assert "packed into 1 task, since the QOS normal allows 1 job" in capsys.readouterr().err

    wait_for(lambda: jobs.status()["done"])
    modify("qos normal set MaxSubmitJobsPerUser=2")
    urgent = "sbatch -M second --partition=urgent --nodes=2 --ntasks=4 --output=/dev/null --wrap true || true"
    wait_for(lambda: shell("bash", "-c", urgent).stdout)
    jobs.wait()
    assert "were done before" in next(Path("logs").glob("*.err")).read_text()
    assert jobs.status()["cluster"] == "second"
    assert len(list(Path("out/slurm").glob("submission-*.json"))) == 1


def test_a_capped_study_on_the_second_cluster_survives_a_time_out_and_a_preemption(wrap, monkeypatch):
    monkeypatch.setenv("HPCEPI_SHARD_SECONDS", "0.2")
    write("slow.toml", SLOW.replace("6000", "2500").replace("[0.4, 0.5]", "[0.4, 0.42, 0.44, 0.46, 0.48, 0.5]"))
    modify("qos normal set MaxSubmitJobsPerUser=3")
    await_cap("-M", "second")
    sbatch = wrap("sbatch", f'real "$@" | tee -a taken; if once; then {TIMED_OUT}; fi')
    said = submit('cluster = "second"', study="slow.toml").stderr
    sbatch.unlink()
    assert "Socket timed out" in said
    assert "packed into 2 tasks" in said
    assert len(Path("taken").read_text().split()) == 2  # one array and the gather job

    wait_for(lambda: state()["done"])
    modify("qos normal set MaxSubmitJobsPerUser=4")
    urgent = "sbatch -M second --partition=urgent --nodes=2 --ntasks=4 --output=/dev/null --wrap true || true"
    wait_for(lambda: shell("bash", "-c", urgent).stdout)
    cli("submit", "out", "--wait")
    assert "the task has been preempted" in logs()
    assert "were done before" in logs()
    assert len(list(Path("out/slurm").glob("submission-*.json"))) == 1

    cli("run", "slow.toml", "-o", "local")
    assert contents("out") == contents("local")
    folder = Folder(Path("out"))
    held = sum(piece.size for shard in folder.shards.iterdir() for piece in read_header(shard).pieces())
    assert held == state()["total"]  # no replicate was run twice
