"""A fit's slots are sliced, saved and shared as replicates are, and its bits stay those of one worker."""

import json
import os
import signal
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import msgspec
import pytest

import hpcepi
from hpcepi.engine.messages import Report
from hpcepi.engine.signals import Interrupted
from hpcepi.engine.stages import OpenFit
from hpcepi.launchers.jobs.task import run_task
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.study.contexts import PointFit
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides
from tests.inference.support import SMALL_FIT, fit, steady, with_data, write_slow_fit, write_small_fit
from tests.support import cli, contents, wait_for
from tests.whole_studies.running import ShufflingLauncher, divide_among


def small_study(algorithm):
    if algorithm == "IF2":
        return write_small_fit(text=SMALL_FIT.replace("effort = 0.3", 'effort = 0.1\nmethod = "maximum"'))
    study = with_data(steady({}), [1, 2, 3], {"y": "poisson(m + s)"}, y=[0, 2, 1])  # which fails for m + s < 0
    method = "posterior" if algorithm == "SMC" else "maximum"
    return study | {"fit": {"method": method, "effort": 0.1, "priors": {"m": "normal(1, 2)", "s": "normal(0, 1)"}}}


@pytest.mark.parametrize("algorithm", ["SMC", "Nelder-Mead", "IF2"])
def test_a_fit_that_is_reopened_after_every_few_orders_repeats_no_step_and_keeps_its_bits(algorithm):
    content = small_study(algorithm)
    study = read_study(content, Overrides())
    model = study.load_model()
    worker = PointFit(study, model, 0)
    steps_made = Counter()
    with tempfile.TemporaryDirectory() as place:
        folder = Folder(Path(place))
        leader = OpenFit(folder, study, model, 0, team=None)
        orders = 0
        while not leader.is_finished:
            work = leader.deal(1 + orders % 3, has_lanes=True)
            steps_made.update((work.number, slot, work.slots.step) for slot in work.slots.ids.tolist())
            worker.step(work.number, work.stage, work.slots)
            leader.accept(work, Report(slots=work.slots, steps=1, seconds=1e-9))
            orders += 1
            if orders % 23 == 0 and not leader.is_finished:
                leader.save()
                leader = OpenFit(folder, study, model, 0, team=None)
        outcome = FitFiles(folder, study, 0).read_outcome()
    assert orders > 23
    assert max(steps_made.values()) == 1
    assert msgspec.json.encode(outcome) == msgspec.json.encode(fit(content))
    assert ("the model failed in" in "".join(outcome.warnings)) == (algorithm != "IF2")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The results of the slow fit on one worker, and its calls."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("alone"))
        patch.setenv("CALLS", str(Path("calls").absolute()))
        patch.setenv("SECONDS_A_CALL", "0")
        hpcepi.run(write_slow_fit(), "out", workers=1)
        return contents("out"), len(calls())


def calls():
    return Path("calls").read_text().split() if Path("calls").exists() else []


def start(*command, seconds_a_call, **variables):
    variables |= {"CALLS": str(Path("calls").absolute()), "SECONDS_A_CALL": str(seconds_a_call)}
    return subprocess.Popen(["hpcepi", *command], env=os.environ | variables, stderr=subprocess.PIPE, text=True)


@pytest.mark.xdist_group("slow fit")
def test_a_search_that_is_killed_in_its_first_stages_has_saved_its_slots_and_says_how_far_it_is(alone):
    run = start("run", write_slow_fit(), "-o", "out", "--workers", "1", seconds_a_call=0.02)
    wait_for(lambda: list(Path("out").glob("fit/*/slots-1/[!.]*")) and len(calls()) > 200)
    run.kill()
    run.communicate()
    fits = json.loads(cli("status", "out", "--json").stdout)["fits"]
    saved = int(fits["note"].split(", ")[1].split()[0])
    assert 50 < saved < 384
    assert fits["share_done"] == pytest.approx(0.05 * saved / 384)
    assert -4 < fits["best"] < -3.1  # the maximum is -3.11
    assert f"{saved} of 384 slots done; best log-likelihood so far -3." in cli("status", "out").stdout

    Path("calls").unlink()
    assert start("run", "out", "--workers", "1", seconds_a_call=0).wait() == 0
    assert contents("out") == alone[0]
    assert len(calls()) <= alone[1] - saved


def start_task(task, seconds_a_call, **variables):
    return start("task", "out", "1", str(task), seconds_a_call=seconds_a_call, TASK=str(task), **variables)


@pytest.mark.xdist_group("slow fit")
def test_tasks_that_start_late_are_stopped_or_die_share_a_fit_and_do_little_twice(alone):
    assert divide_among(write_slow_fit(), "out", tasks_per_point=4) == 4
    dying, stopped = start_task(0, 0.05), start_task(1, 0.05)
    wait_for(lambda: min(calls().count("0"), calls().count("1")) > 10)
    stopped.send_signal(signal.SIGTERM)
    stopped.communicate()
    dying.kill()
    dying.communicate()
    claims = list(Path("out/.scratch").glob("claims-*/*"))
    assert claims  # only those of the dead one
    for claim in claims:
        os.utime(claim, (0, 0))  # as they will be after half a minute

    late = [start_task(task, 0.001) for task in (2, 3)]
    assert [task.wait() for task in late] == [0, 0]
    cli("gather", "out")
    assert contents("out") == alone[0]
    assert min(calls().count("2"), calls().count("3")) > alone[1] / 10
    assert len(calls()) < alone[1] + 100


@pytest.mark.xdist_group("slow fit")
def test_a_task_leaves_only_while_another_is_at_work_on_all_that_is_left(alone):
    divide_among(write_slow_fit(), "out", tasks_per_point=2)
    holder = start_task(0, 1000, HPCEPI_IDLE_SECONDS="0.5")
    wait_for(calls)
    helper = start_task(1, 0, HPCEPI_IDLE_SECONDS="0.5")
    assert "gives its allocation back" in helper.communicate()[1]
    assert (helper.returncode, holder.poll()) == (0, None)
    holder.terminate()
    holder.communicate()

    last = start_task(0, 0, HPCEPI_IDLE_SECONDS="0")  # as after a requeue
    assert "Gathered" in last.communicate()[1]
    assert contents("out") == alone[0]


def test_a_fit_outlasts_a_few_brief_turns_without_progress_but_not_many():
    divide_among(write_slow_fit(), "out", tasks_per_point=1)
    said = []
    for _ in range(4):
        launcher = ShufflingLauncher(workers=1)
        launcher.stop.request(signal.SIGUSR2)
        with pytest.raises(Interrupted) as interruption:
            run_task(Folder(Path("out")), 1, 0, launcher)
        said.append(interruption.value.advice)
    assert ["asks to be requeued" in advice for advice in said] == [True, True, True, False]
    assert "raise time" in said[-1]
