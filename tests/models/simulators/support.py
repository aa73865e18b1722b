"""An ordinary function that imports a neighbour and reads a data file."""

from tests.support import write

OUTBREAK = '''"""A chain-binomial epidemic."""
import numpy as np

from mixing import force


def simulate(beta=0.4, n=500, days=30, town="north", rng=None):
    contacts = dict(np.loadtxt("data/contacts.csv", str, delimiter=","))
    S, I = n - 5, 5
    ill = [I]
    for _ in range(days):
        new = rng.binomial(S, force(beta * float(contacts[town]), I, n))
        I += new - rng.binomial(I, 0.2)
        S -= new
        ill.append(I)
    return {"size": n - S, "max": max(ill), "I": ill}
'''
MIXING = "import math\n\n\ndef force(beta, I, n):\n    return 1 - math.exp(-beta * I / n)\n"
STUDY = """
model = "sim.py:simulate"
files = ["data/contacts.csv"]
replicates = 60
cases = [{ name = "open" }, { name = "closed", beta = 0.2 }]
record = { days = [10], trajectories = 40 }
"""


def write_outbreak(folder=".", study=STUDY):
    write(f"{folder}/sim.py", OUTBREAK)
    write(f"{folder}/mixing.py", MIXING)
    write(f"{folder}/data/contacts.csv", "north,1.2\nsouth,0.8\n")
    return write(f"{folder}/study.toml", study)


def study_of(code, name="simulate", **settings):
    write("sim.py", code)
    return {"model": f"sim.py:{name}", "replicates": 3, **settings}
