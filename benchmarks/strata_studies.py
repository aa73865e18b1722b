"""The models with strata that the benchmarks run, and their made-up inputs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

AGES = 16

REGIONS_MODEL = """
replicates = 20

[model]
method = "binomial"
step = 0.25
days = 300

[model.strata]
region = { file = "regions.csv", column = "region" }
age = { file = "ages.csv", column = "age" }
dose = ["none", "one"]

[model.inputs]
residents = { file = "regions.csv", column = "population", over = ["region"] }
commuters = { file = "trips.csv", column = "n", over = ["region", "region"], labels = ["from", "to"], missing = 0 }
pyramid = { file = "ages.csv", column = "population", over = ["age"] }
contacts = { file = "contacts.csv", over = ["age", "age"] }

[model.values]
people = "round(residents * pyramid / sum(pyramid))"
seeds = "500 * (region == '0') * (age == '6')"
away = "commuters / residents / 3"
prevalence = "sum(I, dose) / people"
met = "(1 - away @ 1) * prevalence + away @ prevalence"

[model.compartments]
S = "(people - seeds) * (dose == 'none')"
E = 0
I = "seeds * (dose == 'none')"
R = 0

[model.flows]
infection = { from = "S", to = "E", rate = "transmission * susceptibility * (contacts @ met) * S" }
onset = { from = "E", to = "I", stay = { mean = 3.7, shape = 2 } }
recovery = { from = "I", to = "R", rate = "I / 4.3" }

[model.moves]
vaccination = { along = "dose", only = ["S", "R"], rate = "uptake if t >= 60 else 0" }

[model.outcomes]
infected = "sum(total(infection))"
first_region = "sum(total(infection)[region = '0'])"
peak = "max(sum(I))"

[parameters]
transmission = 0.035
uptake = 0.004
susceptibility = { none = 1, one = 0.3 }

[record]
by = ["region"]
trajectories = 5
"""

AGES_MODEL = """
[model]
method = "ode"
start = 2020-03-01
days = 365

[model.strata]
age = { file = "ages.csv", column = "age" }

[model.inputs]
people = { file = "ages.csv", column = "population", over = ["age"] }
contacts = { file = "contacts.csv", over = ["age", "age"] }
mixing = { days = [2020-03-01, 2020-05-01, 2020-07-01], values = [1, 0.55, 0.8] }

[model.values]
seeds = "100 * (age == '6')"
force = "transmission * mixing * (contacts @ (I / people))"
severe = "0.002 * exp(0.25 * index(age))"

[model.compartments]
S = "people - seeds"
E = 0
I = "seeds"
H = 0
R = 0

[model.flows]
infection = { from = "S", to = "E", rate = "force * S" }
onset = { from = "E", to = "I", stay = { mean = 3.7, shape = 2 } }
illness = { from = "I", stay = { mean = 4.3, shape = 2 }, shares = { H = "severe", R = "1 - severe" } }
discharge = { from = "H", to = "R", rate = "H / 10" }

[model.outcomes]
infected = "sum(total(infection))"
attack = "total(infection) / people"
peak_beds = "max(sum(H))"

[sweep]
"""


class Data(NamedTuple):
    pyramid: np.ndarray
    contacts: np.ndarray
    residents: np.ndarray | None = None
    commuters: np.ndarray | None = None


def _write_ages(folder):
    folder.mkdir(exist_ok=True)
    pyramid = np.linspace(700_000, 500_000, AGES).round()
    distance = np.abs(np.subtract.outer(range(AGES), range(AGES)))
    contacts = ((0.5 + 4 * np.exp(-1.5 * distance)) * np.linspace(1.3, 0.6, AGES)[:, None]).round(4)
    pd.DataFrame({"age": range(AGES), "population": pyramid}).to_csv(folder / "ages.csv", index=False)
    np.savetxt(folder / "contacts.csv", contacts, "%.4f", ",")
    return Data(pyramid, contacts)


def write_ages(folder, transmissions):
    study = folder / "ages.toml"
    data = _write_ages(folder)
    study.write_text(f"{AGES_MODEL}transmission = {transmissions.tolist()}")
    return study, data


def write_regions(folder, regions, neighbours):
    """Regions of 0.6 to 30 million people, about 2% of whom commute to some others."""
    data = _write_ages(folder)
    rng = np.random.default_rng(1)
    residents = np.exp(rng.uniform(np.log(6e5), np.log(3e7), regions)).round()
    commuters = np.zeros((regions, regions))
    for region in range(regions):
        others = (region + 1 + rng.choice(regions - 1, neighbours, replace=False)) % regions
        commuters[region, others] = np.ceil(0.02 * residents[region] * rng.dirichlet(np.full(neighbours, 0.3)))
    origins, destinations = commuters.nonzero()
    trips = {"from": origins, "to": destinations, "n": commuters[origins, destinations]}
    pd.DataFrame(trips).to_csv(folder / "trips.csv", index=False)
    pd.DataFrame({"region": range(regions), "population": residents}).to_csv(folder / "regions.csv", index=False)
    study = folder / "regions.toml"
    study.write_text(REGIONS_MODEL)
    return study, data._replace(residents=residents, commuters=commuters)
