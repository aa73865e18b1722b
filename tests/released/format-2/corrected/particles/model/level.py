import hpcepi


class Level(hpcepi.Model):
    parameters = {"level": hpcepi.Parameter(4.0), "spread": hpcepi.Parameter(0.0)}
    outcomes = ["x"]
    series = ["X"]

    def is_deterministic(self, p):
        return p["spread"] <= 0

    def last_day(self, p):
        return 1

    def simulate(self, shared, batch):
        for run, stream in enumerate(batch.streams):
            batch.outcomes[run, 0] = x = shared.level + max(shared.spread, 0) * hpcepi.rng.uniform(stream)
            for day in range(2):
                hpcepi.record(batch, run, day, (x,))
