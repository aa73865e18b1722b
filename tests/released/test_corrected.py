"""`corrected/` holds folders that the first release wrote, most of them with results that were wrong."""

import shutil
from pathlib import Path

import pytest

import hpcepi
from tests.released.pins import HERE, write_study
from tests.support import cli, files_in, table, warnings_of


@pytest.fixture(autouse=True)
def copied(tmp_path):
    shutil.copytree(HERE / "corrected", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("percent-range", "read the percentages of capacity a hundred times too small"),
        ("percent-file", "read the percentages of uptake a hundred times too small"),
        ("skipped-days", "census.py records only some days"),
        ("stale-kernel", "a kernel that it had compiled with older data"),
        ("late-switch", "updated a switch before another that it names"),
        ("empty-day-0", "took day 0 for a day without events in trough"),
        ("long-step", "took too long a step under ode"),
    ],
)
def test_a_folder_with_wrong_runs_opens_but_is_not_extended(name, reason):
    printed = cli("table", name, "--raw").stdout
    cli("gather", name)
    cli("run", name)
    before = files_in(name)
    for study in (name, f"{name}.toml"):
        refusal = cli("run", study, "-o", name, "--replicates", 3, status=2).stderr
        assert f"{name} still opens, but is not extended" in refusal
        assert reason in refusal
    assert files_in(name) == before
    assert cli("table", name, "--raw").stdout == printed
    assert warnings_of("run", f"{name}.toml", "-o", name, "--overwrite") == []


def test_misread_percentages_are_warned_of_when_they_are_read():
    assert "a hundred times too small" in warnings_of("table", "percent-range")[0]


def test_a_sound_python_model_is_extended():
    assert hpcepi.run("every-day", replicates=3).raw().equals(hpcepi.run("every-day.toml", replicates=3).raw())


def test_a_python_model_whose_data_are_as_they_were_is_extended():
    Path("people.txt").write_text("10 20")
    assert hpcepi.run("stale-kernel", replicates=3).raw().people.tolist() == [30] * 3


def test_days_that_a_model_passes_over_are_empty():
    days = hpcepi.run("skipped-days.toml", "out").trajectories({"point": 0})
    assert days.counted.fillna(-1).tolist() == [1, -1, -1, 4, -1, -1, 7] * 2
    assert cli("replay", "out", "--point", 0, "--replicate", 0).stdout.startswith("day,counted\n0,1\n1,\n2,\n3,4\n")


@pytest.mark.parametrize("keeps_results", [True, False])
@pytest.mark.parametrize(
    ("stored", "old", "new"),
    [
        (HERE / "pinned/stays-exact", '"N":600.0', '"N":700.0'),
        (HERE.parent / "store/format-1/built-in", '"population":5000', '"population":6000'),
        (HERE / "corrected/every-day", '"scale":2.5', '"scale":3.5'),
    ],
)
def test_an_edited_manifest_of_format_1_is_refused_too(stored, old, new, keeps_results):
    manifest = shutil.copytree(stored, Path("out")) / "study.json"
    manifest.write_text(manifest.read_text().replace(old, new))
    if not keeps_results:
        Path("out/results.h5").unlink()
    assert "is damaged or has been edited" in cli("run", "out", "--replicates", 9, status=2).stderr


def test_a_folder_of_format_1_takes_a_harmless_edit():
    shutil.copytree(HERE / "pinned/groups-exact", "out")
    before, study = table("out", "--raw"), write_study("groups-exact", ".")
    study.write_text(study.read_text().replace("0.05 * Pair", "0.05*Pair") + '[model.units]\nsingles = "cells"')
    assert "Nothing was left to run" in cli("run", study, "-o", "out").stderr
    assert table("out", "--raw").equals(before)
