"""How one cluster wants its jobs. A site profile is the file that says so."""

import re
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Site:
    """Each field but `source` is a key of a profile."""

    cluster: str | None = None  # or several, with commas
    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    time: str | None = None
    memory: str | None = None
    nodes: int | None = None
    tasks_per_node: int | None = None
    points_per_task: int = 1
    tasks_per_point: int = 1
    max_running: int | None = None
    mpi: str | None = None
    setup: list[str] = field(default_factory=list)
    container: str | None = None
    container_args: list[str] = field(default_factory=list)
    sbatch: dict[str, str | bool] = field(default_factory=dict)
    source: str | None = None  # the built-in name or the file's path

    @property
    def ranks(self) -> int:
        """Of each task. Where a range of nodes is asked for, the fewest."""
        if ranks := self._number_given("ntasks", default=0):
            return ranks
        nodes = self._number_given("nodes", default=1)
        return nodes * self._number_given("ntasks-per-node", default=1)

    @property
    def has_several_ranks(self) -> bool:
        return self.ranks > 1

    def directives(self) -> dict[str, Any]:
        """The options that the profile gives to sbatch, by their long names."""
        from_keys = {
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
            "time": self.time,
            "nodes": self.nodes,
            "mem-per-cpu": self.memory,
            "ntasks-per-node": self.tasks_per_node,
        }
        given = {}
        for option, value in (from_keys | self.sbatch).items():
            if value is not None and value is not False:
                given[option] = value
        return given

    def _number_given(self, option: str, default: int) -> int:
        """The number with which the value of this option begins."""
        value = str(self.directives().get(option))
        digits = re.match(r"\d+", value)
        return int(digits[0]) if digits else default
