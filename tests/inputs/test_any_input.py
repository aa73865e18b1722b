"""Whatever a study holds, it is either read or refused with an InputError."""

from contextlib import suppress
from pathlib import Path

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hpcepi import InputError
from hpcepi.study.reader import Overrides, read_study

KEYS = """
    model replicates seed reference points parameters sweep cases record sample precision beta population name
    start stop step days trajectories method ranges log outcome half_width compartments flows outcomes rate from X
"""
WORDS = st.sampled_from([*KEYS.split(), "seiqrd", "queue", "lhs", "major", "X + 1", "latent"])
SINGLE_VALUES = st.one_of(
    WORDS,
    st.text(max_size=5),
    st.integers(-2, 9),
    st.integers(),
    st.floats(),
    st.booleans(),
    st.dates(),
)


def lists_or_tables_of(items):
    return st.lists(items, max_size=3) | st.dictionaries(WORDS, items, max_size=3)


VALUES = st.recursive(SINGLE_VALUES, lists_or_tables_of, max_leaves=8)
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


@st.composite
def damaged(draw, content):
    """`content` with one part, at any depth, replaced or added."""
    if not isinstance(content, dict | list) or draw(st.integers(0, 5)) == 0:
        return draw(VALUES)
    if isinstance(content, list):
        return [draw(damaged(content[0])), *content[1:]]
    key = draw(st.sampled_from(list(content)) | st.sampled_from(list(content)) | WORDS)  # mostly a key that it has
    new_value = draw(damaged(content.get(key)))
    return content | {key: new_value}


DAMAGED_STUDIES = st.sampled_from(VALID).flatmap(damaged).filter(lambda content: isinstance(content, dict))
LIKELY_BYTES = st.text('beta,;\t"\n019.%- e=[]{}', max_size=30).map(str.encode)


@settings(max_examples=1500, suppress_health_check=list(HealthCheck))
@given(DAMAGED_STUDIES)
def test_any_study_is_read_or_raises_input_error(content):
    with suppress(InputError):
        assert len(read_study(content, Overrides()).points) > 0


@settings(max_examples=500, suppress_health_check=list(HealthCheck))
@given(st.binary(max_size=30) | LIKELY_BYTES)
def test_any_bytes_are_read_or_raise_input_error(content):
    Path("a.toml").write_bytes(b'model = "seiqrd"\n' + content)
    Path("p.csv").write_bytes(b"beta\n" + content)
    for source in ("a.toml", {"model": "seiqrd", "points": "p.csv"}):
        with suppress(InputError):
            assert len(read_study(source, Overrides()).points) > 0
