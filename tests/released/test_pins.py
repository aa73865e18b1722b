import json
import shutil
import sys
from pathlib import Path

import pytest

import hpcepi
from hpcepi.jit.width import WIDTH
from tests.models.support import kitchen_sink
from tests.released.pins import HERE, MANY, METHODS, MODELS, NAMES, digests, write_study
from tests.support import cli, generic_cpu, shell

PINNED = json.loads((HERE / "digests.json").read_text())


@pytest.mark.parametrize("name", NAMES)
def test_a_released_folder_opens_and_grows_to_the_released_bits(name):
    shutil.copytree(HERE / "pinned" / name, "stored")
    assert digests(hpcepi.load("stored")) == PINNED[name]["stored"]
    cli("gather", "stored")
    assert digests(hpcepi.load("stored")) == PINNED[name]["stored"]

    study = write_study(name, ".")
    assert digests(hpcepi.run(study, "stored", replicates=MANY, workers=1)) == PINNED[name]["many"]
    assert digests(hpcepi.run(study, "fresh", workers=1)) == PINNED[name]["stored"]


@pytest.mark.parametrize(
    "name", [f"{model}-{method}" for model, method in zip(("stays", "exits", "noise"), METHODS, strict=True)]
)
def test_the_released_bits_come_on_a_generic_cpu_under_mpi(name):
    run = ["run", write_study(name, "."), "-o", "out", "--replicates", MANY]
    shell("mpirun", "-n", 2, sys.executable, "-m", "hpcepi", *run, env=generic_cpu())
    assert digests(hpcepi.load("out")) == PINNED[name]["many"]


@pytest.mark.parametrize("method", METHODS)
def test_the_released_bits_come_with_the_other_width_of_packs(method):
    """AVX-512 has wider packs and other masks than the rest. This runs the code for the kind that this CPU is not."""
    other = {"HPCEPI_PACK_WIDTH": "4" if WIDTH == 8 else "8"}
    for name in (
        f"{model}-{method}" for model in list(MODELS)[METHODS.index(method) :: 2]
    ):  # each takes long to compile
        shell(
            sys.executable, "-m", "hpcepi", "run", write_study(name, "."), "-o", name, "--replicates", MANY, env=other
        )
        assert digests(hpcepi.load(name)) == PINNED[name]["many"]

    parameters = {"beta": 0.8, "delay": 2, "k": 2.5}
    study = {"model": kitchen_sink(method, 3), "parameters": parameters, "replicates": 9, "record": {"trajectories": 2}}
    expected = digests(hpcepi.run(study, "strata", workers=1))
    Path("other").mkdir()
    shutil.copy("strata/study.json", "other")
    shell(sys.executable, "-m", "hpcepi", "run", "other", "--workers", 1, env=other)
    assert digests(hpcepi.load("other")) == expected
