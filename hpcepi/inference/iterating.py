"""A block of iterated filtering, IF2 (Ionides, Nguyen, Atchadé, Stoev and King, 2015)."""

from dataclasses import dataclass

import numpy as np

from hpcepi.inference.jobs import Errors, Job, Output
from hpcepi.inference.likelihood import Likelihood
from hpcepi.inference.space import Space
from hpcepi.rng import algebra


@dataclass(frozen=True, kw_only=True)
class Iterate(Job):
    """A swarm climbs from each place. Its numbers are the swarm's mean over the later half of the passes."""

    jitter: np.ndarray  # [slot, coordinate]; of the first pass. A coordinate with 0 is held.
    passes: int
    cooling: float  # from one pass to the next

    by_slot = ("places", "jitter")  # type: ignore[assignment]

    def run(self, likelihood: Likelihood, space: Space, streams: np.ndarray) -> Output:
        ends = np.empty_like(self.places)
        for group in likelihood.in_groups(len(self), self.particles):
            swarms = np.repeat(self.places[group, None], self.particles, axis=1)
            jitter = self.jitter[group]
            means = []
            for _ in range(self.passes):
                swarms = likelihood.iterate(swarms, jitter, space, streams[group])
                means.append(algebra.mean(swarms, axis=1))
                jitter = jitter * self.cooling
            ends[group] = algebra.mean(np.array(means[self.passes // 2 :]))
        return Output(np.where(self.jitter == 0, self.places, ends), Errors())
