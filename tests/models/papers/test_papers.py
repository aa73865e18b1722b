import hashlib
import sys

import pytest

from hpcepi.helpers.shipped import shipped_files
from hpcepi.study.reader import read_study
from hpcepi.study.reference import parse_reference
from hpcepi.study.written import Overrides
from tests.support import cli, contents, generic_cpu, shell, warnings_of, write

AGREEING = {"seiqrd": 6, "seihrd": 262, "queue": 30, "delhi": 1, "suqihr": 156}


@pytest.mark.parametrize(("study", "agreeing"), AGREEING.items())
def test_each_study_agrees_with_its_paper_or_says_why_not(study, agreeing):
    assert warnings_of("run", study) == []
    compared = cli("compare", f"results/{study}")
    assert compared.stdout.count(",agrees,") == agreeing
    assert "warning" not in compared.stderr


RUN_BY_THE_MANUAL = {"flu", "frontier", "queue-thresholds", "school"}  # whose test minds warnings too


@pytest.mark.parametrize("study", sorted(shipped_files("jobs").keys() - AGREEING.keys() - RUN_BY_THE_MANUAL))
def test_the_other_shipped_studies_get_no_warning(study):
    assert warnings_of("run", study) == []


@pytest.mark.parametrize("study", AGREEING)
def test_every_note_has_its_expected_result(study):
    references = parse_reference((found := read_study(study, Overrides())).reference, found)
    assert [row.expected is not None for row in references] == [bool(row.note) for row in references]


def test_a_note_does_not_excuse_a_study_without_control():
    cli("run", "delhi", "--set", "max_control=0", "--replicates", 100)
    printed = cli("compare", "results/delhi", status=1).stdout
    assert printed.count(",differs,") == 3
    assert "its note explains only a result near 24150" in printed


CASES = {
    "seiqrd": ["quarantine = 0.1, vaccination = 0.002", 'population = 2e6, periods = "published"'],
    "seihrd": ["sigma = 0.1", "sigma = 0.8", "sigma = 1.5"],
    "queue": ['policy = "optimal"', 'flows = "published", policy = "target", start_day = 99'],
    "suqihr": ["quarantine = 0.3, theta = 0.5", "population = 1e6"],
}
PINS = {
    "seiqrd": "9383275e27fb0f38",
    "seihrd": "7d23c98a816e902d",
    "queue": "0e48ea6ac64443c1",
    "suqihr": "5fef808c932b9dfc",
}


@pytest.mark.parametrize("model", CASES)
def test_the_bits_are_pinned_and_the_same_on_a_generic_cpu_under_mpi(model):
    """If a pin has to change, raise that model's version too."""
    cases = ", ".join(f'{{ name = "{name}", {values} }}' for name, values in zip("abc", CASES[model], strict=False))
    write(
        "s.toml",
        f'model = "{model}"\nreplicates = 150\ncases = [{cases}]\nrecord = {{ days = [30], trajectories = 3 }}',
    )
    cli("run", "s.toml", "-o", "here")
    shell("mpirun", "-n", 2, sys.executable, "-m", "hpcepi", "run", "s.toml", "-o", "generic", env=generic_cpu())
    assert contents("generic") == contents("here")
    printed = cli("table", "here", "--raw").stdout + cli("table", "here", "--raw", "--day", 30).stdout
    assert hashlib.sha256(printed.encode()).hexdigest()[:16] == PINS[model]
