"""The results of any study follow from the study alone, and not from how it is run."""

import copy
import os
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import hpcepi
from hpcepi.jit.width import WIDTH
from tests.support import contents, write
from tests.whole_studies.models import FEWEST_DAYS, models
from tests.whole_studies.observations import with_observations
from tests.whole_studies.poison import poisoned
from tests.whole_studies.python_models import interpreted
from tests.whole_studies.running import in_lanes, run, run_as_tasks, step_by_step
from tests.whole_studies.spellings import spell
from tests.whole_studies.studies import LISTED_DESIGNS, studies
from tests.whole_studies.support import for_any

CHANGES = ("days", "days", "outcomes", "record")  # those that may keep a fit


def assert_same(folder, other):
    first, second = contents(folder), contents(other)
    assert [name for name in first | second if first.get(name) != second.get(name)] == []


@for_any(studies(), st.sampled_from([np.nan, 1e300, -7.0]))
def test_nothing_is_read_that_was_never_written(study, poison):
    run(study.write(), "clean")
    with poisoned(poison):
        run(study.write(), "poisoned")
    assert_same("clean", "poisoned")


@for_any(studies(), st.sampled_from([1, 3, 16, 40]), st.integers(1, 4), st.lists(st.integers(1, 12), max_size=3))
def test_lanes_workers_and_pauses_change_nothing(study, lanes, workers, pauses):
    run(study.write(), "plain")
    with in_lanes(lanes), step_by_step() if pauses else nullcontext():
        run(study.write(), "other", workers, pauses)
    assert_same("plain", "other")


@for_any(
    studies(uses=["posterior", "maximum", "search"]),
    st.integers(2, 3),
    st.lists(st.integers(2, 30), max_size=2),
    share=0.2,
)
def test_a_fit_or_search_that_tasks_share_is_that_of_one_worker(study, tasks_per_point, pauses):
    run(study.write(), "plain")
    run_as_tasks(study.write(), "shared", tasks_per_point, pauses)
    assert_same("plain", "shared")


@for_any(studies(), share=0.3)
def test_processes_with_the_other_width_of_packs_give_the_same(study):
    run(study.write(), "plain")
    with patch.dict(os.environ, HPCEPI_PACK_WIDTH="4" if WIDTH == 8 else "8"):
        hpcepi.run(study.write(), "other", workers=2, quiet=True)
    assert_same("plain", "other")


@for_any(studies(designs=LISTED_DESIGNS))
def test_the_order_of_points_changes_none_of_them(study):
    def by_point(results):
        runs = results.raw().drop(columns="point")
        return runs[sorted(runs)].sort_values(
            [*sorted(set(runs) & {*study.varied, *study.searched, "round"}), "replicate"], ignore_index=True
        )

    shortest = min(map(len, study.varied.values()), default=0)
    study.varied = {name: values[:shortest] for name, values in study.varied.items()}
    backwards = copy.deepcopy(study)
    backwards.varied = {name: values[::-1] for name, values in reversed(study.varied.items())}
    first, second = by_point(run(study.write(), "forwards")), by_point(run(backwards.write(), "backwards"))
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@for_any(studies())
def test_a_folder_that_has_grown_is_the_same_as_a_new_one(study):
    smaller = copy.deepcopy(study)
    if "precision" not in study.keys:  # whose rounds start from that number
        smaller.keys["replicates"] = 3
    if study.design in LISTED_DESIGNS:
        first_name = next(iter(study.varied))
        if first_name != "last_day" or not study.seen or "fit" in study.keys:  # a longer forecast is another study
            smaller.varied[first_name] = study.varied[first_name][:1]
    if not study.varied and study.way != "swept":  # only the first axis can grow, if the points are to keep their order
        smaller.places = study.places[:1]
        if "forecast" in study.keys and not study.places:
            smaller.keys["forecast"]["as_of"] = study.keys["forecast"]["as_of"][:1]
    run(smaller.write(), "grown")
    for folder in ("grown", "new"):
        run(study.write(), folder)
    assert_same("grown", "new")


@for_any(
    studies(uses=["posterior", "maximum"], designs=["one point"]), st.sampled_from(CHANGES), st.booleans(), share=0.6
)
def test_a_kept_fit_is_the_fresh_one(study, change, has_late_imports):
    def lasting(days):
        changed = copy.deepcopy(study)
        where = changed.model.parameters if "last_day" in study.model.parameters else changed.model.table
        where["last_day" if "last_day" in where else "days"] = days
        return changed

    study = copy.deepcopy(study)
    study.keys["fit"].pop("targets", None)  # which are of whole runs, so that no such fit is kept
    if "last_day" in study.model.parameters:  # then the earlier fit has another fixed value, and is no start
        study.keys["fit"].pop("continue_from", None)
    if has_late_imports and study.model.table and not study.seen.blocks:
        study.model.wait_for_late_imports()
    shortest = 8 if "forecast" in study.keys else FEWEST_DAYS
    earlier, later = lasting(shortest if change == "days" else 9), lasting(9)
    if change == "outcomes" and earlier.model.table:
        earlier.model.table["outcomes"] = {"peak": earlier.model.table["outcomes"]["peak"]}
    elif change != "days":
        earlier.keys["record"] = {"days": [1]}
    run(earlier.write(), "kept")
    for folder in ("kept", "fresh"):
        run(later.write(), folder)
    assert_same("kept", "fresh")


@for_any(with_observations(models(methods=["ode"], strata=[[]])), st.booleans(), share=0.3)
def test_a_model_in_toml_is_the_same_as_a_function_and_as_a_class(case, has_data):
    model, seen = case
    write("same.py", interpreted(model))
    study = {"replicates": 1, "sweep": {"k0": [0.3, 0.5]}, "record": {"days": [0, 3, FEWEST_DAYS], "trajectories": 1}}
    study |= seen.as_keys(particles=1) if has_data else {}
    usual = run(spell(model) | study, "toml")
    function = run(study | {"model": "same.py:simulate", "daily_counts": ["onset"]}, "function")
    of_class = run(study | {"model": "same.py:Interpreted"}, "class")
    for results in (function, of_class):
        for read in (hpcepi.Results.raw, hpcepi.Results.trajectories, lambda one: one.raw(day=FEWEST_DAYS)):
            ours = read(results)
            pd.testing.assert_frame_equal(ours, read(usual)[ours.columns], rtol=1e-8, check_dtype=False)
