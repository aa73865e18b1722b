"""How long a TOML model keeps its user waiting, on one core: compiling, a new model, and a sweep of many points.

The sweep's baseline is the first release, which is taken from this repository's history.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from harness import measure, run_study, scratch, show, show_machine, use_one_core
from strata_studies import write_regions
from toml_studies import ode_sweep, ring_of_towns, seir

FIRST_RELEASE = "c2741a5"
TURNS = 5


def one_run(folder, text):
    path = folder / "study.toml"
    path.write_text(text)
    return run_study(path, "--replicates", 1, env={"HPCEPI_CACHE": str(folder / "cache")}).wall


def first_and_second_run(folder, make_model):
    """The medians over some models that differ in a constant, so that no cache can have seen them."""
    models = [make_model(latent_days=3.71 + turn / 100) for turn in range(TURNS)]
    return np.median([(one_run(folder, text), one_run(folder, text)) for text in models], axis=0)


def sweep_against_release(folder):
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=Path(__file__).parent.parent, capture_output=True)
    if archive.returncode:
        print("The sweep is left out, since this checkout lacks the first release.")
        return
    release = folder / "release"
    release.mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=release, check=True)
    study = folder / "sweep.toml"
    study.write_text(ode_sweep())

    def wall(env):
        with scratch() as output:
            return measure(sys.executable, "-P", "-m", "hpcepi", "run", study, "-o", output, env=env).wall

    ours = {"HPCEPI_CACHE": str(folder / "cache")}
    theirs = {"HPCEPI_CACHE": str(folder / "its-cache"), "PYTHONPATH": str(release)}
    wall(theirs)  # compiles
    turns = np.array([(wall(ours), wall(theirs)) for _ in range(TURNS)])
    show("10,000 points of an ode SEIR, the whole command", np.median(turns[:, 0]), "s")
    show("  the first release", np.median(turns[:, 1]), "s")
    show("  ratio", np.median(turns[:, 1] / turns[:, 0]), "times", at_least=1.5)


show_machine()
use_one_core()
with scratch() as folder:
    for method in ("exact", "binomial", "ode"):
        compiling = one_run(folder, seir(method)) - one_run(folder, seir(method))
        show(f"compiling {method}, once", compiling, "s", at_most=30)
        first, second = first_and_second_run(folder, lambda method=method, **constant: seir(method, **constant))
        show("  a model never seen before, the whole command", first, "s")
        show("  its second run", second, "s")
        first, _ = first_and_second_run(folder, lambda method=method, **constant: ring_of_towns(method, 16, **constant))
        show("  a new model with 64 compartments", first, "s", at_most=3)
    with_strata = write_regions(folder, regions=3, neighbours=1)[0].read_text()
    compiling = one_run(folder, with_strata) - one_run(folder, with_strata)
    show("compiling binomial for models with strata, once", compiling, "s", at_most=30)
    sweep_against_release(folder)
