"""Which ranks compute. Those for which their host has no core or no memory sleep."""

import socket
from collections import Counter, defaultdict
from dataclasses import dataclass

from hpcepi.errors import counted
from hpcepi.helpers.display import say
from hpcepi.launchers import host


@dataclass
class Resources:
    """What a rank may use."""

    host: str
    cores: set[int]
    core_quota: int | None
    memory: int
    physical_memory: int

    @classmethod
    def of_this_rank(cls) -> "Resources":
        return cls(
            host=socket.gethostname(),
            cores=host.affinity(),
            core_quota=host.core_quota(),
            memory=host.usable_memory(),
            physical_memory=host.physical_memory(),
        )


def place_all(ranks: dict[int, Resources]) -> list[int]:
    """Every rank computes, unless its host could not hold so many."""
    ranks_on_host = Counter(resources.host for resources in ranks.values())
    for resources in ranks.values():
        host.check_memory("--oversubscribe", ranks_on_host[resources.host], resources.physical_memory)
    return sorted(ranks)


def place_within_limits(ranks: dict[int, Resources], *, quiet: bool) -> list[int]:
    """Return the ranks that compute, of which 0 is always one, and say why any others sleep."""
    computing = []
    computing_on_host: Counter[str] = Counter()
    shortage = "There are more ranks than cores:"
    for rank in one_rank_for_each_core(ranks):
        resources = ranks[rank]
        taken = computing_on_host[resources.host]
        fitting = host.workers_that_fit(resources.memory)
        if taken >= fitting:
            shortage = f"{host.describe_memory_cap(fitting, resources.memory)} So"
        elif resources.core_quota is None or taken < resources.core_quota:
            computing_on_host[resources.host] += 1
            computing.append(rank)
    if len(computing) < len(ranks) and not quiet:
        say(
            f"{shortage} {len(computing)} of {counted(len(ranks), 'rank')} compute and the rest sleep. "
            "--oversubscribe makes all compute."
        )
    return computing


def one_rank_for_each_core(ranks: dict[int, Resources]) -> list[int]:
    """Among the ranks that may run on it. Rank 0 chooses first, and then those that have the least choice."""
    others = sorted(ranks)[1:]
    others.sort(key=lambda rank: len(ranks[rank].cores))
    taken_cores: dict[str, set[int]] = defaultdict(set)
    chosen = []
    for rank in [0, *others]:
        taken = taken_cores[ranks[rank].host]
        free = ranks[rank].cores - taken
        if free:
            taken.add(min(free))
            chosen.append(rank)
    return sorted(chosen)


def spare_memory(ranks: dict[int, Resources], computing: list[int]) -> int:
    """What the tightest host has left beside its computing ranks."""
    computing_on_host = Counter(ranks[rank].host for rank in computing)
    left = []
    for rank in computing:
        resources = ranks[rank]
        left.append(resources.memory - computing_on_host[resources.host] * host.WORKER_BYTES)
    return min(left)
