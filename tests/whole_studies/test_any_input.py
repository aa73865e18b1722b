"""Whatever a study or its files hold, it is run or refused with a message, and never ends in a traceback."""

import copy
import re
from contextlib import suppress
from pathlib import Path

from hypothesis import strategies as st

from hpcepi import InputError, RunError
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides
from tests.support import cli
from tests.whole_studies.damage import damage_file, damage_study
from tests.whole_studies.running import run
from tests.whole_studies.studies import TOML_KINDS, studies
from tests.whole_studies.support import for_any

VALID = [
    {
        "model": "queue",
        "parameters": {"latent": [1]},
        "sweep": {"r0": {"start": 1, "stop": 2, "step": 1}},
        "record": {"days": [1]},
    },
    {
        "model": "seiqrd",
        "cases": [{"name": "a", "beta": 1}],
        "precision": {"outcome": "major", "half_width": 1},
        "seed": 1,
    },
    {
        "model": "seiqrd",
        "sample": {"method": "lhs", "points": 2, "ranges": {"beta": {"log": [1, 2]}}},
        "reference": "r.csv",
    },
    {
        "model": {
            "days": 3,
            "step": 1,
            "compartments": {"X": "k"},
            "switches": {"s": {"on": "X"}},
            "noise": {"k": {"sigma": 1}},
            "flows": {"f": {"from": {"X": 1}, "stay": {"mean": 1, "shape": 2}}},
            "outcomes": {"o": "last(X)"},
            "units": {"o": "m"},
        },
        "parameters": {"k": 1},
    },
]
LIKELY_BYTES = st.text('beta,;\t"\n019.%- e=[]{}', max_size=30).map(str.encode)


def assert_run_or_refused(study):
    """A worker turns any exception into a message, which then begins with the name of its class."""
    try:
        run(study, "out")
    except (InputError, RunError) as error:
        message = str(error)
    else:
        message = cli("table", "out").stderr
    assert not re.search(r"\b[A-Z]\w+Error\b|Traceback", message)


@for_any(studies(kinds=TOML_KINDS), st.data(), share=10)
def test_a_damaged_study_is_run_or_refused(study, data):
    content = study.write()
    if isinstance(content["model"], dict):
        content["model"]["max_events"] = 10_000  # since a huge rate would take minutes to reach the default
    damage_study(data.draw, content)
    assert_run_or_refused(content)


@for_any(studies(kinds=TOML_KINDS), st.data(), share=3)
def test_a_study_with_a_damaged_file_is_run_or_refused(study, data):
    content = study.write()
    files = [path for path in sorted(Path().glob("*.csv")) if path.name in str(content)]
    if files:
        damage_file(data.draw, data.draw(st.sampled_from(files)))
    assert_run_or_refused(content)


@for_any(st.sampled_from(VALID), st.data(), share=60)
def test_a_damaged_design_is_read_or_refused(valid, data):
    content = copy.deepcopy(valid)
    damage_study(data.draw, content)
    with suppress(InputError):
        assert len(read_study(content, Overrides()).points) > 0


@for_any(st.binary(max_size=30) | LIKELY_BYTES, share=30)
def test_any_bytes_are_read_or_refused(content):
    Path("a.toml").write_bytes(b'model = "seiqrd"\n' + content)
    Path("p.csv").write_bytes(b"beta\n" + content)
    for source in ("a.toml", {"model": "seiqrd", "points": "p.csv"}):
        with suppress(InputError):
            assert len(read_study(source, Overrides()).points) > 0
