import hpcepi


class Census(hpcepi.Model):
    parameters = {"every": hpcepi.Parameter(1), "scale": hpcepi.Parameter(1.0)}
    outcomes = ["draw"]
    series = ["counted"]

    def simulate(self, shared, batch):
        for i, stream in enumerate(batch.streams):
            for day in range(0, 7, shared.every):
                hpcepi.record(batch, i, day, (day + 1.0,))
            batch.outcomes[i, 0] = shared.scale * hpcepi.rng.uniform(stream)
