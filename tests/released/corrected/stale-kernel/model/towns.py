import numpy as np

import hpcepi

PEOPLE = np.loadtxt("people.txt")


class Towns(hpcepi.Model):
    outcomes = ["people"]

    def simulate(self, shared, batch):
        count(batch)


@hpcepi.kernel
def count(batch):
    for i in range(len(batch.streams)):
        batch.outcomes[i, 0] = PEOPLE.sum()
