from pathlib import Path

import hpcepi
from hpcepi import Parameter, rng

FIRST_CASES = int(Path("first-cases.txt").read_text())


class Generations(hpcepi.Model):
    parameters = {"reproduction": Parameter(1.5, "mean offspring of a case", min=0)}
    outcomes = ["size"]
    series = ["cases"]

    def simulate(self, shared, batch):
        simulate(shared, batch, FIRST_CASES)


@hpcepi.kernel
def simulate(p, batch, first_cases):
    for i in range(len(batch.streams)):
        cases = size = first_cases
        for day in range(6):
            hpcepi.record(batch, i, day, (cases,))
            cases = rng.poisson(batch.streams[i], p.reproduction * rng.gamma(batch.streams[i], cases + 0.5))
            size += cases
        batch.outcomes[i, 0] = size
