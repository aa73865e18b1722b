"""Models for the tests of the language and the lanes."""

import tomllib

import numpy as np

from hpcepi.models.toml.lanes.layout import Recording
from hpcepi.models.toml.parse.description import Description
from hpcepi.rng.generator import streams
from tests.released.pins import HERE

KEY = bytes(range(32))
# For each released model, two values of the parameters that its study varies.
_VARIED = {
    "exits": {"N": [30, 3000]},
    "groups": {"start": [12, 600]},
    "noise": {"volatility": [0.1, 1.5]},
    "stays": {"beta": [0.15, 0.6]},
    "switches": {"lock_at": [20, 90]},
}


def released(name, runs):
    """The description of a released model under one method, and parameter values that alternate between two points."""
    model, method = name.split("-")
    study = tomllib.loads((HERE / "models" / f"{model}.toml").read_text())
    values = study.get("parameters", {}) | _VARIED[model]
    columns = [np.resize(values[parameter], runs) for parameter in sorted(values)]
    return Description(study["model"] | {"method": method}, list(values)), np.array(columns, float).T


def seir(method, **changes):
    flows = {
        "infection": {"from": "S", "to": "E", "rate": "beta * S * I / N"},
        "onset": {"from": "E", "to": "I", "rate": "E / 3.7"},
        "recovery": {"from": "I", "to": "R", "rate": "I / 4.3"},
    }
    compartments = {"S": "N - 10", "E": 0, "I": 10, "R": 0}
    return {"method": method, "days": 60, "step": 0.5, "compartments": compartments, "flows": flows} | changes


def ring_of_towns(towns, method="exact"):
    """Each town infects itself and its neighbour. A switch and the season act on a few of the rates."""
    compartments = {}
    flows = {}
    for town in range(towns):
        S, I, R = (f"{letter}{town}" for letter in "SIR")
        compartments |= {S: 40, I: 3, R: 0}
        factor = {0: "(0.1 if closed else 1) * ", 1: "(1 + t / 9) * "}.get(town, "")
        flows[f"infection{town}"] = {
            "from": S,
            "to": I,
            "rate": f"{factor}beta * {S} * ({I} + I{(town + 1) % towns}) / 80",
        }
        flows[f"recovery{town}"] = {"from": I, "to": R, "stay": {"mean": 3, "shape": 1 + town % 2}}
    switches = {"closed": {"on": "I2 > 5", "off": "I2 < 4"}}
    return {
        "method": method,
        "days": 15,
        "step": 0.5,
        "compartments": compartments,
        "flows": flows,
        "switches": switches,
    }


def model(method, compartments, flows=None, outcomes=None, days=50, **more):
    parts = {"compartments": compartments, "flows": flows or {}, "outcomes": outcomes or {}}
    return {"method": method, "days": days} | parts | more


def flow(source, destination, rate):
    return {key: value for key, value in (("from", source), ("to", destination), ("rate", rate)) if value}


def new_streams(runs):
    return streams(KEY, 0, runs)


def tracing_all(runner, runs, days=151):
    series = sum(map(runner.program.size_of, runner.program.series))
    return Recording(np.empty(0, np.int64), np.empty((0, 0, 0)), np.arange(runs), np.full((runs, days, series), np.nan))


def everything(runner, parameters, pauses=()):
    """The bytes of the runs' outcomes, trajectories, statuses and streams."""
    recording = tracing_all(runner, len(parameters))
    runs = runner.start(parameters, new_streams(len(parameters)), recording)
    for day in pauses:
        runner.advance(runs, day, recording)
    runner.advance(runs, recording=recording)
    arrays = (runner.read(runs, runner.program.outcomes), recording.trajectories, runs.status, runs.streams)
    return [array.tobytes() for array in arrays]


def kitchen_sink(method, towns):
    """All parts of the language, with strata unless there are no towns. Its parameters are beta, delay and k."""
    flows = {
        "infection": flow("S", "E", "beta * season * (0.3 if closed else 1) * met * S"),
        "onset": {"from": "E", "to": "I", "stay": {"mean": 2, "shape": "k"}},
        "illness": {"from": "I", "stay": {"mean": 3, "shape": 1.5}, "shares": {"H": 0.3, "R": 0.7}},
        "stay_in_hospital": {"from": "H", "stay": {"exactly": "delay"}, "shares": {"S": 0.5, "R": 0.5}},
        "doses": flow("S", "R", "each(9) if S >= 1 and t > 8 else 0"),
    }
    events = {
        "imports": {"at": 0.6, "every": 3, "to": "E", "count": "each(2)"},
        "campaign": {"at": "delay", "from": "S", "to": "R", "share": 0.1},
        "tracing": {"when": "recent(onset, 2) > 4", "from": "I", "to": "H", "count": "each(3)"},
    }
    table = model(
        method,
        {"S": "each(60)", "E": 0, "I": "each(3)", "H": 0, "R": 0},
        flows,
        {"imported": "sum(total(imports))", "peak": "max(I)", "beds": "mean(sum(H))", "ill": "total(illness.H, 2, 9)"},
        days=14,
        step=0.25,
        events=events,
        inputs={"season": {"days": [0, 5, 20], "values": [1, 1.4, 0.5], "between": "linear"}},
        values={"met": "I / (S + E + I + R)"},
        switches={"closed": {"on": "infection > 3", "off": "I < 4", "at_least": 2}},
        noise={"beta": {"process": "white", "sigma": 0.1}},
    )
    if not towns:
        return table
    ring = np.roll(np.eye(towns), 1, axis=1) + 2 * np.roll(np.eye(towns), -1, axis=1)
    table["strata"] = {"town": list(range(towns)), "age": ["young", "old"]}
    table["inputs"]["roads"] = {"over": ["town", "town"], "values": (ring / 20).tolist()}
    table["inputs"]["air"] = {"over": ["town", "town"], "values": ((ring + 0.1) / 50).tolist()}  # without zeros
    table["values"]["met"] = "(I + roads @ I + air @ I + E @ air) / (S + E + I + R)"
    table["moves"] = {"travel": {"across": "town", "rate": "roads"}, "ageing": {"along": "age", "rate": 0.02}}
    table["events"]["birthday"] = {"at": 4, "along": "age", "share": 0.5}
    table["noise"]["beta"] = {"sigma": 0.1, "over": ["town"]}
    return table
