import tomllib
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support import ROOT, simulation

LOCKDOWN = tomllib.loads((ROOT / "jobs/seir-lockdown.toml").read_text())
POINTS = {
    "seiqrd": ("seiqrd", {"quarantine": 0.05, "vaccination": 0.001, "latent_days": 100, "population": 3000}),
    "seihrd": ("seihrd", {"sigma": 0.5}),
    "queue": ("queue", {"days": 60, "steps_per_day": 2, "policy": "target", "start_day": 20}),
    "suqihr": ("suqihr", {"quarantine": 0.3}),
    "own": (LOCKDOWN["model"], LOCKDOWN["parameters"] | {"N": 300}),
}


@cache
def point_and_whole(name):
    model, parameters = POINTS[name]
    point = simulation(model, record={"days": [0, 50], "trajectories": 37}, **parameters)
    return point, point.run(0, 150)


@pytest.mark.parametrize("name", POINTS)
@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(cuts=st.sets(st.integers(1, 149), max_size=8), order=st.randoms())
def test_any_split_in_any_order_gives_the_same_bits(name, cuts, order):
    (point, whole), spans = point_and_whole(name), list(pairwise([0, *sorted(cuts), 150]))
    parts = {span: point.run(*span) for span in order.sample(spans, len(spans))}
    for field in ("outcomes", "recorded", "lengths", "trajectories"):
        assert (
            np.concatenate([getattr(parts[span], field) for span in spans]).tobytes() == getattr(whole, field).tobytes()
        )
