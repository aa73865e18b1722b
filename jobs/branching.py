"""An outbreak in generations of one serial interval, with a negative binomial number of offspring."""

import hpcepi
from hpcepi import Parameter, rng


class Branching(hpcepi.Model):
    parameters = {
        "reproduction": Parameter(2.0, "mean offspring of a case", min=0),
        "dispersion": Parameter(0.3, "the smaller, the more superspreading", above=0),
        "serial_days": Parameter(5, "from one generation to the next", unit="days", min=1),
        "major_at": Parameter(1000, "a run stops once it has this many cases", unit="people", min=1),
    }
    outcomes = {"size": "people", "duration": "days", "major": ""}
    series = {"generation": "people", "cases": "people"}

    def simulate(self, shared, batch):
        simulate(shared, batch)


@hpcepi.kernel
def simulate(p, batch):
    for i in range(len(batch.streams)):
        stream = batch.streams[i]  # all of this replicate's randomness comes from here
        day, generation, cases = 0, 1, 1
        hpcepi.record(batch, i, day, (generation, cases))
        while generation > 0 and cases < p.major_at:
            day += 1
            if day % p.serial_days == 0:
                infectiousness = rng.gamma(stream, generation * p.dispersion) / p.dispersion
                generation = rng.poisson(stream, p.reproduction * infectiousness)
                cases += generation
            hpcepi.record(batch, i, day, (generation, cases))
        batch.outcomes[i, 0] = cases
        batch.outcomes[i, 1] = day
        batch.outcomes[i, 2] = cases >= p.major_at
