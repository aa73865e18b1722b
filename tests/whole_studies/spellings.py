"""The ways in which a study can give a model its numbers. All must come to the same."""

import copy
import json
import re

from tests.support import write

WAYS = ("number", "parameter", "derived", "inline input", "input from a file", "swept")


def spell(model, way="parameter"):
    """Return a study. All ways have the same streams, since those then do not follow from the parameters."""
    table = copy.deepcopy(model.table)
    study = {"model": table, "parameters": dict(model.parameters), "common_random_numbers": True}
    if way == "number":
        text = re.sub(r"\bk\d+\b", lambda name: str(model.numbers.get(name[0], name[0])), json.dumps(table))
        return study | {"model": json.loads(text)}
    for name, number in model.numbers.items():
        if way == "parameter":
            study["parameters"][name] = number
        elif way == "derived":
            study["parameters"] |= {name: f"twice_{name} / 2", f"twice_{name}": 2 * number}
        elif way == "swept":
            study.setdefault("sweep", {})[name] = [number]
        elif way == "inline input":
            table.setdefault("inputs", {})[name] = {"days": [0], "values": [number]}
        else:
            table.setdefault("inputs", {})[name] = {"file": "numbers.csv", "column": "value", "where": {"name": name}}
    write("numbers.csv", "name,value\n" + "".join(f"{name},{number}\n" for name, number in model.numbers.items()))
    return study
