"""What the tests of whole studies share. HPCEPI_TEST_STUDIES says how many each of them tries."""

import os
import tempfile
from contextlib import chdir
from functools import wraps

import numpy as np
from hypothesis import HealthCheck, given, settings

from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides
from tests.support import PointRuns

_STUDIES = int(os.environ.get("HPCEPI_TEST_STUDIES", 10))


def for_any(*strategies, share=1.0):
    """Try a test on made-up studies, each in a folder of its own. A slow test takes only a share of their number."""

    def decorate(test):
        @wraps(test)
        def in_own_folder(*arguments, **named):
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                test(*arguments, **named)

        many = settings(max_examples=round(share * _STUDIES), suppress_health_check=list(HealthCheck))
        return many(given(*strategies)(in_own_folder))

    return decorate


def outcomes_of(content, stop, start=0, point=0):
    """Return [run, outcome]: the model's own, and then any drawn values and the log-likelihood."""
    study = read_study(content, Overrides())
    return PointRuns(study, point, None).run(start, stop).outcomes


def differing_means(first, second, errors):
    """The outcomes whose means, or whose shares of empty runs, lie further apart than so many standard errors."""
    runs = len(first)
    ours, plain = (np.hstack([np.nan_to_num(outcomes), np.isnan(outcomes)]) for outcomes in (first, second))
    error = np.sqrt((ours.var(axis=0) + plain.var(axis=0)) / (runs - 1))
    is_apart = np.abs(ours.mean(axis=0) - plain.mean(axis=0)) > errors * error + 1e-9
    return [(place, ours[:, place].mean(), plain[:, place].mean()) for place in np.flatnonzero(is_apart)]


def assert_alike(model, first, second):
    """Two functions, which take a number of runs, agree: to rounding under `ode`, and in distribution otherwise."""
    if model.table["method"] == "ode":
        np.testing.assert_allclose(first(1), second(1), rtol=1e-8, atol=1e-9)
    elif differing_means(first(300), second(300), errors=3):
        # Among thousands of outcomes some differ by chance, so a difference must show again in many more runs.
        assert not differing_means(first(3000), second(3000), errors=5)
