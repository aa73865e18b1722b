from pathlib import Path

import numpy as np

from hpcepi.store.shard import Provenance, read_blocks, read_header, write_shard
from tests.support import simulation

TRAJECTORIES = 7


def test_blocks_that_continue_one_another_are_stored_as_one():
    point = simulation("seiqrd", record={"days": [3], "trajectories": TRAJECTORIES}, population=100)
    blocks = [point.run(start, stop) for start, stop in [(20, 22), (0, 3), (3, 9), (9, 10), (22, 25)]]
    header = read_header(write_shard(Path("shards"), Provenance.of(point.study), blocks))

    stored_blocks = list(read_blocks(header, TRAJECTORIES))
    assert [(block.start, block.stop) for block in stored_blocks] == [(20, 22), (0, 10), (22, 25)]
    for stored in stored_blocks:
        direct = point.run(stored.start, stored.stop)
        for field in ("outcomes", "derived", "recorded", "lengths", "trajectories", "cut_off"):
            np.testing.assert_array_equal(getattr(stored, field), getattr(direct, field))
