"""The queue and SUQIHR models against plain NumPy batched over replicates, and the time of their four studies."""

import sys
from pathlib import Path

import numpy as np
from harness import run_study, seconds, show, show_machine

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.models.papers import batched
from tests.support import simulation

POINTS = {
    "queue, case A": ("queue", 1000, {"flows": "published"}),
    "queue, case E": ("queue", 1000, {"flows": "published", "policy": "target", "start_day": 105}),
    "queue, case L": ("queue", 1000, {"flows": "published", "policy": "lockdown"}),
    "queue, case L with cohort flows": ("queue", 1000, {"flows": "cohort", "policy": "lockdown"}),
    "suqihr, no measures": ("suqihr", 10_000, {}),
    "suqihr, quarantine and theta 0.5": ("suqihr", 10_000, {"quarantine": 0.5, "theta": 0.5}),
}


def compare(label, model, runs, settings):
    point, rng = simulation(model, **settings), np.random.default_rng(1)
    ours, theirs = (
        seconds(lambda: point.run(0, runs), 5),
        seconds(lambda: getattr(batched, model)(rng, runs, **settings)),
    )
    show(
        f"{label}: {ours / runs * 1e6:.0f} µs against {theirs / runs * 1e6:.0f} µs", theirs / ours, "times", at_least=2
    )


show_machine()
for label, point in POINTS.items():
    compare(label, *point)
run_study("delhi", "--replicates", 1)  # compiles
total = sum(run_study(study, "--workers", 2).wall for study in ("queue", "delhi", "suqihr", "suqihr-r0"))
show("queue, delhi, suqihr and suqihr-r0 on 2 workers", total, "s", at_most=30)
