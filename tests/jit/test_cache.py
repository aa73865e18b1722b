import os
import sys
import time
from pathlib import Path

import pytest

import hpcepi
from hpcepi.jit import cache_folder
from tests.support import cli, shell, write

MODEL = """import collections, os
import numba, numpy as np
import hpcepi

DATA = np.loadtxt("data.txt", ndmin=1)
{setup}

class M(hpcepi.Model):
    outcomes = ["x"]

    def simulate(self, shared, batch):
        fill(batch.outcomes)

{decorator}
def fill(outcomes):
    outcomes[0, 0] = {value}
"""
STUDY = {"model": "m.py:M", "replicates": 1}
SECONDS_A_DAY = 86_400


@pytest.fixture(autouse=True)
def own_cache(monkeypatch):
    monkeypatch.setenv("HPCEPI_CACHE", str(Path("cache").absolute()))  # for the workers


def model(value="DATA[0]", setup="", decorator="@hpcepi.kernel"):
    write("m.py", MODEL.format(value=value, setup=setup, decorator=decorator))


def cached_kernels():
    return list(Path("cache").glob("*.kernel"))


def result(output):
    return hpcepi.run(STUDY, output, workers=1).raw().x[0]


@pytest.mark.parametrize("decorator", ["@hpcepi.kernel", "@numba.njit(cache=True)"])
def test_new_data_give_new_numbers_and_never_join_the_old_ones(decorator):
    model(decorator=decorator)
    write("data.txt", "3")
    assert result("first") == 3
    write("data.txt", "4")
    assert result("second") == 4
    with pytest.raises(hpcepi.InputError, match=r"data\.txt, which m\.py reads, has been edited"):
        result("first")
    assert "data.txt, which m.py reads" in cli("run", "first", "--replicates", 2, status=2).stderr


def test_data_that_are_read_in_a_run_are_never_mixed_either():
    model("np.loadtxt('later.txt')", decorator="")
    write("data.txt", "0")
    write("later.txt", "3")
    first_runs = hpcepi.run(STUDY, "out").raw()
    more_runs = hpcepi.run(STUDY, "out", replicates=2).raw()
    assert len(first_runs) < len(more_runs)
    write("later.txt", "4")
    with pytest.raises(hpcepi.InputError, match=r"Data that m\.py reads have changed"):
        hpcepi.run(STUDY, "out", replicates=3)


@pytest.mark.parametrize(
    ("setup", "value", "is_cached"),
    [
        ("", "K", True),
        ("TABLE = collections.namedtuple('Table', 'a')(np.full(5000, K))", "TABLE.a[2500]", True),
        ("@numba.njit\ndef inner():\n    return K", "inner()", True),
        ("inner = (lambda k: numba.njit(lambda: k))(K)", "inner()", True),
        ("other = type(os)('other')\nother.K = K", "other.K", True),
        ("@numba.extending.register_jitable\ndef inner():\n    return K", "inner()", False),
    ],
    ids=["number", "array in a tuple", "callee", "closure", "module", "unknown"],
)
def test_whatever_a_kernel_freezes_is_part_of_its_key(setup, value, is_cached, monkeypatch):
    """The number comes from the environment, so nothing but the kernel's key can notice it."""
    model(value, f"K = float(os.environ['K'])\n{setup}")
    write("data.txt", "0")
    for turn, number in enumerate((3, 4, 3)):
        monkeypatch.setenv("K", str(number))
        assert result(f"out-{turn}") == number
    assert len(cached_kernels()) == (2 if is_cached else 0)


@pytest.mark.parametrize(
    "breakage",
    [
        "del compiler.CompileResult._rebuild",
        "del compiler.CompileResult._reduce",
        "sys.modules['hpcepi.jit.cache'] = None",  # as when a name that it imports has gone
    ],
)
def test_kernels_still_compile_if_numbas_private_parts_change(breakage):
    kernel = "import hpcepi\n@hpcepi.kernel\ndef double(x):\n    return 2 * x\n"
    write("kernels.py", kernel)
    use = "import kernels; print(kernels.double(21), len(kernels.double.signatures))"
    if "_rebuild" in breakage:
        shell(sys.executable, "-c", use)
        assert len(cached_kernels()) == 1
    broken = f"import sys; from numba.core import compiler; {breakage}; {use}"
    assert shell(sys.executable, "-c", broken).stdout == "42 1\n"


def test_the_entries_used_longest_ago_go_once_the_cache_is_full():
    Path("cache").mkdir()
    old = [Path("cache", f"old-{days:032x}.kernel") for days in range(1, 11)]
    for days, path in enumerate([*old, Path("cache/someone-elses.kernel")], 1):
        path.touch()
        os.truncate(path, cache_folder.MOST_BYTES // 4)
        last_used = time.time() - days * SECONDS_A_DAY
        os.utime(path, (last_used, last_used))
    model()
    write("data.txt", "3")
    assert result("out") == 3
    assert [path.exists() for path in old] == [True] * 3 + [False] * 7
    assert Path("cache/someone-elses.kernel").exists()
