"""Searches whose answers are known exactly."""

import copy

# N is Poisson with the mean 10 x, and M with the mean 10 y.
ARRIVALS = {
    "method": "binomial",
    "step": 1,
    "days": 10,
    "compartments": {"N": 0, "M": 0},
    "flows": {"first": {"to": "N", "rate": "x"}, "second": {"to": "M", "rate": "y"}},
    "outcomes": {"few": "last(N)", "many": "last(M)"},
}
SMALL = {
    "model": ARRIVALS,
    "replicates": 400,
    "parameters": {"y": 1},
    "search": {"maximise": "few", "subject_to": ["mean(few > 20) <= 0.1"], "ranges": {"x": [0.1, 4]}, "budget": 2400},
}


def small(search=(), **keys):
    study = copy.deepcopy(SMALL) | keys
    study["search"] = {key: value for key, value in (study["search"] | dict(search)).items() if value is not None}
    return study


def without_chance(outcomes, search, **keys):
    """Its outcomes are expressions on x and y."""
    model = ARRIVALS | {
        "method": "ode",
        "days": 1,
        "outcomes": {name: f"0 * last(N) + {text}" for name, text in outcomes.items()},
    }
    model["flows"] = {"first": {"to": "N", "rate": "x * x + y * y"}, "second": {"to": "M", "rate": 1}}
    return {"model": model, "search": {"ranges": {"x": [-2, 2], "y": [-2, 2]}} | search, **keys}


def answer(results, *names):
    return results.best().drop_duplicates("point")[list(names)].to_numpy()
