"""What users stored in format 2 opens whole, and goes on to the bits that its release gave."""

import json
from pathlib import Path

import pytest

import hpcepi
from tests.released.pins_2 import FITS, HERE, MANY, SWEEPS, UNFINISHED, copy_studies, digests
from tests.support import cli, files_in

PINNED = json.loads((HERE / "digests.json").read_text())


@pytest.fixture(autouse=True)
def studies(in_empty_folder):
    copy_studies(".")


@pytest.mark.parametrize("name", SWEEPS + FITS)
def test_a_released_folder_opens_gathers_and_grows_to_the_released_bits(name):
    folder = Path("folders", name)
    fits = files_in(folder / "fit")
    assert digests(folder) == PINNED[name]["stored"]
    assert "Nothing was left to run" in cli("run", f"studies/{name}.toml", "-o", folder).stderr
    (folder / "results.h5").unlink()
    cli("gather", folder)
    assert digests(folder) == PINNED[name]["stored"]

    Path("studies").rename("gone")  # the folder has all that it needs
    said = cli("run", folder, "--replicates", MANY, "--workers", 1).stderr
    assert "were done before" in said
    assert "fitting" not in said
    assert files_in(folder / "fit") == fits
    assert digests(folder) == PINNED[name]["many"]


@pytest.mark.parametrize("name", SWEEPS)
def test_a_released_study_gives_the_released_bits_in_a_new_folder(name):
    hpcepi.run(f"studies/{name}.toml", "new", workers=1)
    assert digests("new") == PINNED[name]["stored"]


@pytest.mark.parametrize("name", FITS)
def test_a_fit_gives_the_released_bits_while_its_method_has_the_released_version(name):
    hpcepi.run(f"studies/{name}.toml", "new", workers=1)
    assert digests("new") == PINNED[name]["stored"]


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_fit_goes_on_from_its_stages(name):
    folder = f"folders/{name}-unfinished"
    assert "Its last saved stage was" in cli("status", folder).stdout
    assert "done again" not in cli("run", folder, "--workers", 1).stderr
    assert digests(folder) == PINNED[name]["stored"]
