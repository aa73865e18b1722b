"""Hypergeometric counts, by rounds of binomial draws: taking n people at random from two groups of a and b.

P(k from the first) = C(a, k) C(b, n − k) / C(a + b, n)
"""

from hpcepi.jit import rare_routine
from hpcepi.rng.binomial import binomial
from hpcepi.rng.generator import Stream


@rare_routine
def hypergeometric(stream: Stream, ours: int, others: int, wanted: int) -> int:
    """Draw how many of `ours` are among so many who are `wanted` from both groups together.

    Each round marks everybody with the same chance. If too few are marked, they are taken and the rest come from the
    unmarked. If too many are, the choice goes on among them. A few rounds do, however many people there are.
    """
    taken = 0
    while wanted > 0 and ours > 0:
        if wanted >= ours + others or others == 0:
            return taken + min(ours, wanted)
        chance = wanted / (ours + others)
        ours_marked = binomial(stream, ours, chance)
        others_marked = binomial(stream, others, chance)
        if ours_marked + others_marked > wanted:
            ours = ours_marked
            others = others_marked
        else:
            taken += ours_marked
            wanted -= ours_marked + others_marked
            ours -= ours_marked
            others -= others_marked
    return taken
