"""Ten times the SEIQRD study, a gather of 10,000 shards, and the costs that limit a run on many cores."""

import pickle
import resource
import time

from harness import HPCEPI, measure, scratch, show, show_machine

from hpcepi.engine.leader import lead
from hpcepi.engine.messages import Closed, Report
from hpcepi.engine.plan import Plan
from hpcepi.engine.signals import Stop
from hpcepi.engine.simulation import Simulation
from hpcepi.ranges import Range
from hpcepi.store.folder import Folder
from hpcepi.store.shard import point_marks, write_shard
from hpcepi.study.models import load_model
from hpcepi.study.reader import Overrides, read_study


def whole_study(replicates):
    with scratch() as folder:
        run = measure(HPCEPI, "run", "seiqrd", "-o", folder, "--replicates", replicates)
        return run, measure(HPCEPI, "gather", folder)


def many_shards(folder, count=10_000):
    study = read_study({"model": "seiqrd", "replicates": count, "sweep": {"beta": [0.1, 0.2]}}, Overrides())
    points = [Simulation(study, load_model(study.model), point) for point in range(2)]
    folder.write_study(study)
    for replicate in range(count):
        blocks = [point.run(replicate, replicate + 1) for point in points]
        write_shard(folder.shards, study.fingerprint(), point_marks(study), blocks)


class InstantCrew:
    """Answers each order at once, through pickle as MPI would, so that only the leader's own work is timed."""

    members, noun = [0], "rank"

    def __init__(self):
        self.answer, self.orders = Report(), 0

    def send(self, member, order):
        self.orders += 1
        self.answer = (
            pickle.loads(pickle.dumps(order and Report(pickle.loads(pickle.dumps(order)).ranges, seconds=0.25)))
            or Closed()
        )

    def receive(self, timeout):
        return 0, self.answer


show_machine()
whole_study(1)  # compiles
(run, gather), (larger_run, larger_gather) = whole_study(10_000), whole_study(100_000)
show("1.21 million runs", run.wall, "s")
show("12.1 million runs", larger_run.wall, "s")
show("growth of the time", larger_run.wall / run.wall, "times", at_most=11)
show(
    f"growth of a worker's memory, from {run.megabytes:.0f} MB",
    larger_run.megabytes / run.megabytes,
    "times",
    at_most=1.5,
)
show(
    f"growth of gather's memory, from {gather.megabytes:.0f} MB",
    larger_gather.megabytes / gather.megabytes,
    "times",
    at_most=1.5,
)
show("gather, for each further million runs", (larger_gather.wall - gather.wall) / 10.89, "s")

with scratch() as path:
    many_shards(Folder(path))
    resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))
    show("gathering 10,000 shards with 32 file handles", measure(HPCEPI, "gather", path).wall, "s")

crew, began = InstantCrew(), time.process_time()
lead(Plan([Range(0, 0, 10**6)]), crew, Stop(), lambda: None)
show("the leader's work for one order, without MPI's", (time.process_time() - began) / crew.orders * 1e6, "µs")
