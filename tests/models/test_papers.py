import hashlib
import sys

import pytest

from tests.support import cli, contents, generic_cpu, shell, write


@pytest.mark.parametrize("study", ["seiqrd", "seihrd", "queue", "delhi", "suqihr"])
def test_each_study_agrees_with_its_paper_or_says_why_not(study):
    cli("run", study)
    assert "agrees" in cli("compare", f"results/{study}").stdout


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
