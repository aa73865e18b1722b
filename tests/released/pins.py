"""The bits of TOML models as the first release gave them.

`pinned/` and `digests.json` were written by that release, through `python -m tests.released.pins` with its checkout
first on PYTHONPATH. Never write them with a later one.
"""

import hashlib
import json
import tempfile
from itertools import product
from pathlib import Path

import hpcepi

HERE = Path(__file__).parent
MODELS = sorted(path.stem for path in (HERE / "models").glob("*.toml"))
METHODS = ("exact", "binomial", "ode")
NAMES = [f"{model}-{method}" for model, method in product(MODELS, METHODS)]
MANY = 300  # replicates behind a digest, enough to reach the samplers' rare branches


def write_study(name, folder):
    model, method = name.split("-")
    text = (HERE / "models" / f"{model}.toml").read_text()
    path = Path(folder, f"{name}.toml")
    path.write_text(text.replace('method = "exact"', f'method = "{method}"'))
    return path


def digests(results):
    """Of every outcome, recorded day and trajectory. Summaries are left out, since NumPy may round them otherwise."""
    days = json.loads((results.path.parent / "study.json").read_text())["record"]["days"]
    frames = {"outcomes": results.raw(), "trajectories": results.trajectories()}
    frames |= {f"day {day}": results.raw(day=day) for day in days}
    return {part: digest(frame) for part, frame in frames.items()}


def digest(frame):
    text = frame.to_csv(index=False, float_format=float.hex, lineterminator="\n")
    return hashlib.sha256(text.encode()).hexdigest()[:16]


if __name__ == "__main__":
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in NAMES:
            study = write_study(name, scratch)
            few = hpcepi.run(study, HERE / "pinned" / name, workers=1)
            many = hpcepi.run(study, Path(scratch, name), replicates=MANY)
            found[name] = {"stored": digests(few), "many": digests(many)}
            (HERE / "pinned" / name / ".lock").unlink()
    (HERE / "digests.json").write_text(json.dumps(found, indent=1) + "\n")
