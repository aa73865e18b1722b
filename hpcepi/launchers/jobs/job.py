"""One job as squeue shows it, and what its state and its reason to wait mean."""

import re
from dataclasses import dataclass

_ARRAY_TASK = re.compile(r"\d+_")
_ENDED_STATES = (
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)
# Reasons for which a job waits until somebody changes it.
_HOPELESS_REASONS = re.compile(
    r"Per(Job|Node)(Limit)?$|QOSMin|Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)"
    r"|NotAllowed|DependencyNeverSatisfied|^Job's (QOS|account) not permitted"
    r"|MaxMemPerLimit|ReservationDeleted|launch failure limit exceeded"
)
# The first pattern that is found in the reason counts.
_REMEDIES = {
    "Reservation": "name another reservation in {}, or none",
    "launch failure": "ask the cluster's support why its nodes could not start it",
    "Wall|Time": "lower time in {}",
    "Min": "ask for more nodes or cores in {}, or for another qos",
    "Mem": "lower memory in {}",
    "Per|NodeLimit|Config": "ask for less in {}, or for another partition or qos",
    "Account|account|QOS": "correct account or qos in {}",
}


@dataclass(frozen=True)
class Job:
    id: str  # "12" or, for an array's task, "12_3"
    state: str
    user: str = ""
    account: str = ""
    qos: str = ""
    partition: str = ""
    host: str = ""
    reason: str = ""
    name: str = ""
    settings: str = "the profile"  # where the user has said what it asks for

    @property
    def parent(self) -> str:
        """The id of its array, or its own."""
        return self.id.partition("_")[0] if self.is_array_task else self.id

    @property
    def is_array_task(self) -> bool:
        return bool(_ARRAY_TASK.match(self.id))

    @property
    def is_live(self) -> bool:
        return self.state not in _ENDED_STATES

    @property
    def is_waiting(self) -> bool:
        return self.state == "PENDING"

    @property
    def has_started(self) -> bool:
        return self.host not in ("", "n/a")

    @property
    def can_never_start(self) -> bool:
        return self.is_waiting and bool(_HOPELESS_REASONS.search(self.reason))

    @property
    def remedy(self) -> str:
        """What to do about a job that can never start."""
        for pattern, remedy in _REMEDIES.items():
            if re.search(pattern, self.reason):
                return remedy.format(self.settings)
        return f"correct {self.settings}"

    def describe_wait(self) -> str:
        """Why a waiting job waits, in words that follow "the job is"."""
        if self.can_never_start:
            return f"queued: {self.reason}, which it will never get past. Cancel it, and {self.remedy}"
        if self.reason == "BeginTime":
            return "queued: BeginTime, as for some minutes after a requeue. It starts by itself"
        return "queued" if self.reason in ("", "None") else f"queued: {self.reason}"
