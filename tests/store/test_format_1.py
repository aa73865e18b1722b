"""tests/store/format-1 was written by the first release, and every later one must open it. Never regenerate it."""

import json
import shutil
from pathlib import Path

import pytest

import hpcepi
from tests.support import cli

STORED = Path(__file__).parent / "format-1"
PRINTED = json.loads((STORED / "printed.json").read_text())


@pytest.mark.parametrize("name", PRINTED)
def test_a_format_1_folder_opens_gathers_and_grows(name):
    def printed():
        return {options: cli("table", name, *options.split()).stdout for options in PRINTED[name]}

    shutil.copytree(STORED / name, name)
    assert printed() == PRINTED[name]
    before = hpcepi.load(name).trajectories()
    cli("gather", name, "--compact")
    assert printed() == PRINTED[name]
    assert "Nothing was left to run" in cli("run", STORED / f"{name}.toml", "-o", name).stderr
    assert hpcepi.run(name, replicates=7).trajectories().equals(before)
