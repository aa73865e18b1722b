"""Folders of format 2, and their bits, as the release that brought that format gave them.

`format-2/folders/` and `format-2/digests.json` were written by commit 89a7198, through
`python -P tests/released/pins_2.py` with its checkout on PYTHONPATH. Never write them with a later one.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray

import hpcepi

HERE = Path(__file__).parent / "format-2"
STRATA = [f"strata-{method}" for method in ("exact", "binomial", "ode")]
FITS = [f"{method}-{kind}" for method in ("posterior", "maximum") for kind in ("stochastic", "deterministic")]
SWEEPS = [*STRATA, "filter", "scenarios", "counterfactual", "function", "program", "class"]
UNFINISHED = ["posterior-stochastic", "maximum-stochastic"]  # each is also stored as NAME-unfinished
MANY = 120  # replicates to which a stored folder is extended
_STAGES_OF_UNFINISHED = 4


def copy_studies(home):
    """Lay out `studies/` and `folders/` in a place where they may be changed."""
    shutil.copytree(HERE, home, dirs_exist_ok=True)
    text = Path(home, "studies/strata.toml").read_text()
    for name in STRATA:
        method = name.removeprefix("strata-")
        Path(home, f"studies/{name}.toml").write_text(text.replace('method = "exact"', f'method = "{method}"'))


def digests(folder):
    """Of all that was drawn, to the last bit, and of the tables, whose last digits NumPy may round otherwise."""
    results = hpcepi.load(folder)
    study = json.loads(Path(folder, "study.json").read_text())
    (day,) = study["record"]["days"]
    exact = {"outcomes": results.raw(), "day": results.raw(day=day), "trajectories": results.trajectories()}
    rounded = {"table": results.table(), "table of day": results.table(day=day)}
    if study.get("data"):
        exact["observations"] = observations(results)
        rounded["forecast"] = results.forecast()
    if study.get("fit"):
        rounded["fit"] = results.fit()
        if study["fit"].get("method") != "maximum":
            exact["posterior"] = results.posterior().to_dataframe()
    found = {part: digest(frame, float.hex) for part, frame in exact.items()}
    return found | {part: digest(frame, _few_digits) for part, frame in rounded.items()}


def observations(results):
    with xarray.open_dataset(results.path) as stored:
        names = [f"{column}_{kind}" for column in ("cases", "beds") for kind in ("observed", "predicted", "data")]
        return stored[names].to_dataframe(["point", "observed_day", "replicate"])


def _few_digits(number):
    return f"{round(number, 9) + 0.0:.7g}"  # the sd of equal values is 0 or nearly so


def digest(frame, float_format):
    text = frame.to_csv(index=False, float_format=float_format, lineterminator="\n")
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _run_until_some_stages_are_saved(name, folder):
    command = [sys.executable, "-P", "-m", "hpcepi", "run", f"studies/{name}.toml", "-o", folder, "--workers", "1"]
    with subprocess.Popen(command) as run:
        while not list(Path(folder).glob(f"fit/*/{_STAGES_OF_UNFINISHED}")):
            time.sleep(0.001)
        run.terminate()


def _write_folders_and_digests():
    found = {}
    for name in FITS + SWEEPS:
        hpcepi.run(f"studies/{name}.toml", f"folders/{name}", workers=1)
        hpcepi.run(f"studies/{name}.toml", f"many/{name}", replicates=MANY)
        found[name] = {"stored": digests(f"folders/{name}"), "many": digests(f"many/{name}")}
    for name in UNFINISHED:
        _run_until_some_stages_are_saved(name, f"folders/{name}-unfinished")
    shutil.copytree("folders", HERE / "folders", ignore=shutil.ignore_patterns(".*", "__pycache__"))
    (HERE / "digests.json").write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        copy_studies(scratch)
        os.chdir(scratch)
        _write_folders_and_digests()
