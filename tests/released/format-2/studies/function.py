"""It draws from each generator that hpcepi seeds, but only uniforms, which no version of NumPy has changed."""

import csv
import random
from pathlib import Path

import numpy as np
from chances import chance_of_infection

OWN = np.random.default_rng(1)


def simulate(seed, rng, beta=0.5, town="North", days=12):
    rows = csv.DictReader(Path("mixing.csv").read_text().splitlines())
    contacts = {row["town"]: float(row["contacts"]) for row in rows}
    susceptible, infectious = 195, 5
    ill = [infectious]
    for _ in range(days):
        chance = chance_of_infection(beta * contacts[town] * infectious / 200)
        new = int((rng.random(susceptible) < chance).sum())
        infectious += new - int((rng.random(infectious) < 0.2).sum())
        susceptible -= new
        ill.append(infectious)
    draws = {
        "python": random.random(),
        "numpy": np.random.random(),
        "own": OWN.random(),
        "fresh": np.random.default_rng().random(),
    }
    return {"size": 200 - susceptible, "given_seed": seed, "drawn": draws, "I": ill}
