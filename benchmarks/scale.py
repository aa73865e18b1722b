"""Ten times the SEIQRD study, and the leader's own costs, which limit a run on many cores.

The serial part is what the leader spends while two workers do the rest: its processor time, and its wait for the disk.
The cost of a further run, point or shard is the difference between a small study and a large one.
"""

import json
import pickle
import resource
import statistics
import sys
import time
from pathlib import Path

from harness import HPCEPI, measure, scratch, show, show_machine

from hpcepi.design.ranges import Range
from hpcepi.engine.agenda import Agenda
from hpcepi.engine.interface import Received
from hpcepi.engine.leader import deal_out
from hpcepi.engine.messages import Report
from hpcepi.engine.progress import read_progress
from hpcepi.engine.simulation import Simulation
from hpcepi.helpers.display import ProgressDisplay
from hpcepi.store.folder import Folder
from hpcepi.store.shard import Provenance, write_shard
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides

LEADER_COST = Path(__file__).with_name("leader_cost.py")
ROUNDS = 5
FURTHER_RUNS = 12_100_000 - 1_210_000
SAMPLE = """
model = "seiqrd"
replicates = 10
parameters = {{ population = 500 }}
sample = {{ method = "lhs", points = {points}, ranges = {{ beta = [0.2, 0.7], quarantine = [0, 0.2] }} }}
"""


def serial_seconds(*command):
    with scratch() as folder:
        measure(sys.executable, LEADER_COST, folder / "cost", *command, "--workers", 2)
        return sum(json.loads((folder / "cost").read_text()).values())


def serial_gather(folder):
    return statistics.median(serial_seconds("gather", folder) for _ in range(ROUNDS))


def lone_gather(folder):
    costs = [measure(HPCEPI, "gather", folder, "--workers", 1) for _ in range(ROUNDS)]
    return sorted(costs, key=lambda cost: cost.wall)[ROUNDS // 2]


def more_runs(home):
    small = home / "small"
    large = home / "large"
    small_run = measure(HPCEPI, "run", "seiqrd", "-o", small)
    large_run = measure(HPCEPI, "run", "seiqrd", "-o", large, "--replicates", 100_000)
    show("1.21 million runs", small_run.wall, "s")
    show("12.1 million runs", large_run.wall, "s")
    show("growth of the time", large_run.wall / small_run.wall, "times", at_most=11)
    growth = large_run.megabytes / small_run.megabytes
    show(f"growth of a worker's memory, from {small_run.megabytes:.0f} MB", growth, "times", at_most=1.5)

    small_gather = lone_gather(small)
    large_gather = lone_gather(large)
    growth = large_gather.megabytes / small_gather.megabytes
    show(f"growth of gather's memory, from {small_gather.megabytes:.0f} MB", growth, "times", at_most=1.5)
    show("gather in one process, a further run", (large_gather.wall - small_gather.wall) / FURTHER_RUNS * 1e6, "µs")
    serial = (serial_gather(large) - serial_gather(small)) / FURTHER_RUNS
    show("the serial part of gather, a further run", serial * 1e6, "µs", at_most=0.1)


def whole_runs(home):
    def serial_run(name, *options):
        costs = [serial_seconds("run", "seiqrd", "-o", home / f"{name}-{n}", *options) for n in range(ROUNDS)]
        return statistics.median(costs)

    show("the serial part of a run with one replicate a point", serial_run("one", "--replicates", 1), "s")
    show("the serial part of the whole SEIQRD study", serial_run("whole"), "s")


def more_points(home):
    seconds = {}
    for points in (5_000, 55_000):
        study = home / f"{points}.toml"
        study.write_text(SAMPLE.format(points=points))
        seconds[points] = serial_seconds("run", study, "-o", home / str(points))
    show("the serial part of a run, a further point", (seconds[55_000] - seconds[5_000]) / 50_000 * 1e6, "µs")


def write_shards(path, count):
    """Each holds one replicate of two points."""
    folder = Folder(path)
    study = read_study({"model": "seiqrd", "replicates": count, "sweep": {"beta": [0.1, 0.2]}}, Overrides())
    points = [Simulation(study, study.load_model()) for _ in range(2)]
    folder.write_study(study)
    for replicate in range(count):
        blocks = [next(one.run_all(Range(point, replicate, replicate + 1))) for point, one in enumerate(points)]
        write_shard(folder.shards, Provenance.of(study), blocks)


def more_shards(home):
    write_shards(home / "few", 1000)
    write_shards(home / "many", 10_000)
    resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))
    show("gathering 10,000 shards with 32 file handles", measure(HPCEPI, "gather", home / "many").wall, "s")
    serial = (serial_gather(home / "many") - serial_gather(home / "few")) / 9000
    show("the serial part of gather, a further shard", serial * 1e6, "µs")


class InstantPool:
    """Answers each order at once, through pickle as MPI would, so that only the leader's own work is timed."""

    workers = [0]

    def __init__(self):
        self.report = Report()
        self.orders = 0

    def send(self, worker, order):
        self.orders += 1
        received = pickle.loads(pickle.dumps(order))
        report = Report(received.ranges, seconds=received.seconds)
        self.report = pickle.loads(pickle.dumps(report))

    def receive(self):
        return Received(0, self.report)


def orders():
    pool = InstantPool()
    study = read_study({"model": "suqihr", "replicates": 10**6}, Overrides())
    agenda = Agenda(read_progress(Folder(Path("nowhere")), study))
    began = time.process_time()
    deal_out(agenda, pool, ProgressDisplay())
    show("the leader's work for one order, without MPI's", (time.process_time() - began) / pool.orders * 1e6, "µs")


show_machine()
with scratch() as warm_up:
    measure(HPCEPI, "run", "seiqrd", "-o", warm_up, "--replicates", 1)  # compiles
for part in (more_runs, whole_runs, more_points, more_shards):
    with scratch() as home:
        part(home)
orders()
