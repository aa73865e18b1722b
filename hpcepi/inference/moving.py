"""Pseudo-marginal Metropolis moves at a temperature (Andrieu and Roberts, 2009)."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hpcepi.inference.jobs import Errors, Job, Output
from hpcepi.inference.likelihood import Likelihood
from hpcepi.inference.proposals import KINDS, Chance, Proposal
from hpcepi.inference.space import Space
from hpcepi.rng import algebra, bulk
from hpcepi.rng.generator import STATE_WORDS


class Moved(NamedTuple):
    """The numbers of a `Move`, by slot."""

    places: np.ndarray
    log_likelihoods: np.ndarray
    accepted: np.ndarray
    tried: np.ndarray  # [slot, kind of move]
    travelled: np.ndarray  # [slot, kind of move]; the squares of the accepted moves, in the population's own units

    @classmethod
    def read(cls, numbers: np.ndarray) -> "Moved":
        places, counts, tried, travelled = np.split(numbers, [-2 * KINDS - 2, -2 * KINDS, -KINDS], axis=1)
        return cls(places, counts[:, 0], counts[:, 1], tried, travelled)


@dataclass(frozen=True, kw_only=True)
class Move(Job):
    """A place keeps the estimate with which it was accepted. That makes the moves exact despite its noise."""

    log_likelihoods: np.ndarray
    temperatures: np.ndarray
    moves: np.ndarray
    proposal_of_slot: np.ndarray  # a key of `proposals`
    proposals: dict[int, Proposal]

    by_slot = ("places", "log_likelihoods", "temperatures", "moves", "proposal_of_slot")  # type: ignore[assignment]

    def part(self, start: int, stop: int) -> Self:
        needed = np.unique(self.proposal_of_slot[start:stop]).tolist()
        return replace(super().part(start, stop), proposals={key: self.proposals[key] for key in needed})

    def run(self, likelihood: Likelihood, space: Space, streams: np.ndarray) -> Output:
        by_kind = np.zeros((len(self), KINDS))
        state = Moved(self.places.copy(), self.log_likelihoods.copy(), np.zeros(len(self)), by_kind, by_kind.copy())
        errors = Errors()
        for turn in range(self.moves.max()):
            proposed, kinds, log_ratios, lengths = self._propose(state.places, Chance.draw(streams, len(space)))
            log_ratios += space.log_prior(proposed) - space.log_prior(state.places)

            # The uniform draw comes first, so that a filter can stop once it has no way of being accepted.
            log_uniforms = bulk.log(bulk.uniforms(streams, 1)[:, 0])
            needed = state.log_likelihoods + (log_uniforms - log_ratios) / self.temperatures
            filter_streams = bulk.words(streams, STATE_WORDS)
            is_due = turn < self.moves
            state.tried[is_due, kinds[is_due]] += 1
            tried = np.flatnonzero(is_due & (needed < math.inf))
            if not len(tried):
                continue
            values = space.to_values(proposed[tried])
            estimates = likelihood.estimate(values, self.particles, filter_streams[tried], at_least=needed[tried])
            errors.note(estimates, self.slots[tried], turn)

            is_accepted = estimates.log_likelihoods > needed[tried]
            accepted = tried[is_accepted]
            state.places[accepted] = proposed[accepted]
            state.log_likelihoods[accepted] = estimates.log_likelihoods[is_accepted]
            state.accepted[accepted] += 1
            state.travelled[accepted, kinds[accepted]] += lengths[accepted]
        return Output(np.column_stack(state), errors)

    def _propose(self, places: np.ndarray, chance: Chance) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        proposed = np.empty_like(places)
        kinds = np.empty(len(self), int)
        log_ratios = np.empty(len(self))
        lengths = np.empty(len(self))
        for key, proposal in self.proposals.items():
            own = np.flatnonzero(self.proposal_of_slot == key)
            proposed[own], kinds[own], log_ratios[own] = proposal.propose(places[own], chance.of(own))
            steps = algebra.solve_lower(proposal.wide.roots[0], proposed[own] - places[own])
            lengths[own] = algebra.total(steps * steps, axis=1)
        return proposed, kinds, log_ratios, lengths
