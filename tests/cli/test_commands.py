import io
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import hpcepi
from tests.support import SMALL, cli, shell, table, write

HEADER = "where,outcome,day,statistic,value,tolerance,source,note\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("results")
    hpcepi.run(write(home / "small.toml", SMALL), home)
    return home


@pytest.mark.parametrize(
    ("row", "verdict", "status"),
    [
        ("point=0,r0,,mean,2.07,0.01,,", "agrees", 0),
        ("point=0,r0,,mean,2.09,0.01,,", "differs", 1),
        ("point=0,r0,,mean,2.09,0.01,,a misprint", "differs, explained", 0),
        ("quarantine=0 vaccination=0,V,40,max,0,0,,", "agrees", 0),
        ("point=0 major=1,infected,,run,400,0,,", "agrees", 0),
        ("point=0 major=1,infected,,run,499,0,,", "differs", 1),
        ("quarantine=0.3 vaccination=0,major,,mean,0,1,,a note", "not run", 1),
    ],
)
def test_compare(folder, row, verdict, status):
    printed = cli("compare", folder, write("reference.csv", HEADER + row), status=status).stdout
    assert pd.read_csv(io.StringIO(printed)).verdict.tolist() == [verdict]


def test_a_reference_must_name_one_point(folder):
    error = cli("compare", folder, write("r.csv", HEADER + "quarantine=0,major,,mean,0,1,,"), status=2).stderr
    assert "r.csv: line 2: where: it fits 3 points" in error


def test_new_gives_a_study_that_checks_and_never_overwrites():
    cli("new", "seiqrd", "mine.toml")
    assert "1,210,000 runs at 121 points" in cli("check", "mine.toml").stdout
    assert "mine.toml exists" in cli("new", "seiqrd", "mine.toml", status=2).stderr
    assert not Path("results").exists()


def test_list_shows_studies_and_parameters():
    assert "Balsa et al." in cli("list").stdout
    assert "exponential or published" in cli("list", "seiqrd").stdout


def test_an_ascii_locale_still_gets_every_letter():
    assert (
        "Vázquez" in shell("hpcepi", "list", env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}).stdout
    )


def test_help_loads_nothing_heavy():
    imports = shell(sys.executable, "-X", "importtime", "-m", "hpcepi", "--help").stderr
    assert "hpcepi.cli" in imports
    assert not any(name in imports for name in ("numpy", "numba", "mpi4py", "h5py", "pandas"))


def test_case_names_stay_text_in_a_spreadsheet():
    names = ["=1+1", "@cmd", 'a,"b"', "plain"]
    hpcepi.run({"model": "seiqrd", "replicates": 1, "cases": [{"name": name} for name in names]}, "out")
    assert table("out", "--raw").case.tolist() == ["'=1+1", "'@cmd", 'a,"b"', "plain"]


def on_terminal(*command):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "110"}
    with subprocess.Popen(list(map(str, command)), stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        output = b""
        with suppress(OSError):
            while chunk := os.read(ours, 65536):
                output += chunk
    os.close(ours)
    return output.decode()


def test_a_terminal_gets_a_bar_and_an_aligned_table():
    shown = on_terminal("hpcepi", "run", "seiqrd", "--replicates", 1000)
    assert "━" in shown
    assert " a second, " in shown
    assert "Next: hpcepi compare results/seiqrd" in shown
    shown = on_terminal("hpcepi", "table", "results/seiqrd", "--where", "point=0")
    assert "──" in shown
    assert "1,000" in shown


def test_a_closed_pipe_is_no_error(folder):
    done = shell("bash", "-c", 'set -o pipefail; hpcepi table "$0" --raw | head -1', folder)
    assert (done.stdout.startswith("point,quarantine"), done.stderr) == (True, "")
