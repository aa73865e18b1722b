"""The SEIQRD study against the paper's algorithm. `--many-ranks` adds mpirun -n 256, which needs about 6 GB."""

import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import algorithm1
import numpy as np
from harness import (
    HPCEPI,
    MPIRUN,
    cost_of_a_run,
    folder_megabytes,
    machine_memory,
    measure,
    run_study,
    scratch,
    show,
    show_machine,
)

RUNS = 1_210_000
ROUNDS = 3


def baseline():
    rng = np.random.default_rng(1)
    algorithm1.run(rng, 0.0, 0.0)
    grid = [(v / 1000, q / 50) for v in range(11) for q in range(11)] * 2
    began = time.process_time()
    for vaccination, quarantine in grid:
        algorithm1.run(rng, vaccination, quarantine)
    return (time.process_time() - began) / len(grid)


def two_at_once():
    """Two whole studies side by side show what this machine's second core is worth."""
    with ThreadPoolExecutor() as pool:
        return max(cost.wall for cost in pool.map(lambda _: run_study("seiqrd", "--workers", 1), range(2)))


show_machine()
show("hpcepi --help", statistics.median(measure(HPCEPI, "--help").wall for _ in range(5)), "s", at_most=0.3)
with scratch() as cache:
    cold = run_study("seiqrd", "--replicates", 1, env={"HPCEPI_CACHE": str(cache)})
show("first run, which compiles", cold.wall, "s", at_most=20)
run_study("seiqrd", "--replicates", 1)
with scratch() as folder:
    cost = measure(HPCEPI, "run", "seiqrd", "-o", folder)
    show("the study's folder", folder_megabytes(folder), "MB", at_most=150)
    show("the largest process", cost.megabytes, "MB", at_most=400)

launches = {
    "baseline": baseline,  # just before one worker, so that both meet the same load
    "1 worker": lambda: run_study("seiqrd", "--workers", 1),
    "2 workers": lambda: run_study("seiqrd", "--workers", 2),
    "1 rank": lambda: run_study("seiqrd", launcher=[MPIRUN, "-n", 1]),
    "2 ranks": lambda: run_study("seiqrd", launcher=[MPIRUN, "-n", 2]),
}
rounds = [{name: launch() for name, launch in launches.items()} | {"pair": two_at_once()} for _ in range(ROUNDS)]
wall = {name: statistics.median(costs[name].wall for costs in rounds) for name in launches if name != "baseline"}
ours = statistics.median(costs["1 worker"].cpu for costs in rounds) / RUNS
theirs = statistics.median(costs["baseline"] for costs in rounds)
show("Algorithm 1 in numba, a run", theirs * 1e3, "ms")
show("hpcepi, a run, with start-up, shards and gather", ours * 1e6, "µs")
show("ratio", theirs / ours, "times", at_least=3000)
for name in wall:
    show(f"the study on {name}", wall[name], "s")
show("2 workers against 1", wall["1 worker"] / wall["2 workers"], "times", at_least=1.8)
show("2 ranks against 1", wall["1 rank"] / wall["2 ranks"], "times", at_least=1.8)
ceiling = 2 * wall["1 worker"] / statistics.median(costs["pair"] for costs in rounds)
show("the machine's ceiling: 2 separate studies against 1", ceiling, "times")

for periods in ("published", "exponential"):
    point = ["--set", "quarantine=0.1", "--set", "vaccination=0", "--set", f"periods={periods}"]
    town = cost_of_a_run("seiqrd", 100, 100_000, *point)
    nation = cost_of_a_run("seiqrd", 100, 5_000, *point, "--set", "population=20e6")
    show(f"20 million people against 20,000, {periods} periods", nation / town, "times", at_most=100)

if "--many-ranks" in sys.argv:
    with machine_memory() as used:
        cost = run_study("seiqrd", launcher=[MPIRUN, "-n", 256])
    show("the study on 256 ranks", cost.wall, "s")
    show("its memory, all ranks together", used[-1], "GB", at_most=8)
