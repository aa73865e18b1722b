"""What a function holds between its calls, or finds around it, must not change a study's results unnoticed."""

import sys

import numpy as np
import pytest
from scipy import stats

import hpcepi
from hpcepi.study.warnings import study_warnings
from tests.models.simulators.support import study_of
from tests.models.simulators.test_functions import read, runs
from tests.support import assert_distribution, cli, shell, write

HIDDEN_GENERATORS = """
import functools
import random
from dataclasses import dataclass
from numpy.random import default_rng, rand
from scipy import stats

class Town:
    of_all = default_rng(1)

    def __init__(self):
        self.rng = random.Random(1)

@dataclass(slots=True)
class Settings:
    rng: object

def make():
    rng = default_rng(1)
    return lambda: rng.random()

towns = {"north": [Town(), Town()]}
settings = Settings(default_rng(1))
enclosed = make()
method = default_rng(1).random
frozen = stats.uniform()
frozen.random_state = default_rng(1)

def draw(bound, default=default_rng(1)):
    first, second = towns["north"]
    held = [Town.of_all, first.rng, second.rng, settings.rng, bound, default]
    draws = [*(rng.random() for rng in held), enclosed(), method(), frozen.rvs(), rand()]
    return {f"y{place}": value for place, value in enumerate(draws)}

simulate = functools.partial(draw, default_rng(1))
"""


def test_a_generator_follows_the_replicate_wherever_it_is_held():
    content = study_of(HIDDEN_GENERATORS)
    found = runs(content, 0, 1000)
    assert len(found) == 10
    for name, values in runs(content, 500, 503).items():
        assert values.tolist() == found[name][500:503].tolist(), name
        assert_distribution(found[name], stats.uniform())
    assert np.abs(np.corrcoef(list(found.values())) - np.eye(10)).max() < 4.5 / np.sqrt(1000)


ODD_VARIABLES = """
import collections, ctypes, enum, logging, re, threading, typing, weakref
import numpy as np, pandas as pd, scipy.sparse, xarray as xr

class State(enum.Enum):
    ILL = 1

class Touchy:
    def __getattr__(self, name):
        raise RuntimeError(name)

circle = []
circle.append(circle)
things = [
    weakref.proxy(Touchy()), Touchy(), State.ILL, ctypes.CDLL(None), ctypes.c_int(1), logging.getLogger(),
    re.compile("a"), threading.local(), typing.Optional[int], collections.defaultdict(list), 10**5000, "\\udc80",
    np.ma.masked_invalid([np.nan]), np.array(1), np.empty((0, 2)), np.array([None]), np.zeros(2, "i4,f8"), iter([1]),
    pd.DataFrame({"a": [[1]]}), pd.DataFrame(), scipy.sparse.eye(3).tocsr(), xr.DataArray([1]), list(range(300_000)),
]

def simulate(rng):
    logging.getLogger().info("running")
    return {"y": rng.random()}
"""


def test_no_kind_of_variable_gets_in_the_way():
    assert study_warnings(read(study_of(ODD_VARIABLES, replicates=1))) == []


POOL = """
import time
from multiprocessing import get_context
import numpy as np

def town(seed):
    time.sleep(0.6)
    return np.random.default_rng(seed).random()

def simulate(rng):
    time.sleep(0.5)
    with get_context(METHOD).Pool(2) as pool:
        return dict(zip("ab", pool.map(town, SEEDS)))
"""


@pytest.mark.parametrize(("seeds", "warnings"), [("[None, None]", 1), ("rng.integers(2**32, size=2)", 0)])
@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
def test_the_processes_of_a_pool_draw_numbers_of_their_own(seeds, warnings, method):
    results = hpcepi.run(study_of(POOL.replace("SEEDS", seeds).replace("METHOD", repr(method)), replicates=1))
    assert results.raw().a[0] != results.raw().b[0]
    assert ["Hand each task of its own processes a seed" in said for said in results.warnings] == [True] * warnings


SLOW = """
import time
import numpy as np
import pandas as pd

CONTACTS = np.array([10.0, 5.0])
TABLE = pd.DataFrame({"rate": [1.0]})
SETTINGS = {"rate": 1}
cache = {}

def simulate(k=1):
    if not cache:
        time.sleep(1.1)
        cache["loaded"] = True
    BODY
    return {"y": CONTACTS.sum() * TABLE.rate[0] * SETTINGS["rate"], "asked": k}
"""


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ("CONTACTS[0] *= 0.5", "sim.CONTACTS"),
        ("TABLE.loc[0, 'rate'] += 1", "sim.TABLE"),
        ("if k == 2: SETTINGS['rate'] = 0.5", "sim.SETTINGS['rate']"),
        ("SETTINGS['rate'] = k", None),
    ],
)
def test_a_slow_run_that_spoils_the_next_is_warned_of(body, named):
    warnings = study_warnings(read(study_of(SLOW.replace("BODY", body), sweep={"k": [1, 2]})))
    assert [named in said and "results may be wrong" in said for said in warnings] == ([True] if named else [])


def test_each_call_gets_its_own_copy_of_a_default_list():
    code = (
        "import numpy as np\ndef simulate(a=np.ones(2), b=[1]):\n    a *= 2; b += [1]\n    return {'y': a[0] + sum(b)}"
    )
    assert runs(study_of(code), 0, 4)["y"].tolist() == [4] * 4


@pytest.mark.parametrize(
    ("arguments", "is_warned"),
    [("random_state=42", True), ("random_state=None", False), ("random_state=42, seed=1", False)],
)
def test_a_seed_under_another_name_is_warned_of(arguments, is_warned):
    draw = "np.random.default_rng(random_state).random()"
    code = f"import numpy as np\ndef simulate({arguments}):\n    return {{'y': {draw}}}"
    warnings = study_warnings(read(study_of(code)))
    assert ["random_state has the same value in every replicate" in said for said in warnings] == [True] * is_warned


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ("os.path.exists('data/a.csv')", "data/a.csv"),
        ("(pathlib.Path(__file__).parent / 'data/a.csv').is_file()", "data/a.csv"),
        ("glob.glob('data/*.csv')", "data"),
        ("list(pathlib.Path().glob('*/a.csv'))", "data/a.csv"),
        ("with contextlib.suppress(OSError): open('data/a.csv')", "data/a.csv"),
        ("os.path.exists('data/b.csv')", None),
        ("os.path.exists('data') or os.mkdir('data')", None),
    ],
)
def test_a_file_that_it_looks_for_in_vain_is_named(body, named):
    write("data/a.csv", "1")
    content = study_of(f"import contextlib, glob, os, pathlib\ndef simulate():\n    {body}\n    return {{'y': 1}}")
    warnings = study_warnings(read(content))
    assert [f'files = ["{named}"]' in said for said in warnings] == ([True] if named else [])
    assert study_warnings(read(content | {"files": ["data"]})) == []


NOTEBOOK = """
import functools, hpcepi, numpy as np, sim
own = np.random.default_rng()

def wrapper(k):
    return sim.simulate() | {"z": own.random()}

for model, folder in [(sim.simulate, "file"), (functools.partial(wrapper, k=2), "wrapped")]:
    for sim.AGES["risk"] in (0.1, 0.0):
        print(hpcepi.run(model=model, output=folder, replicates=2, quiet=True).warnings)
"""


def test_a_module_that_the_notebook_has_changed_is_warned_of():
    write("sim.py", "AGES = {'risk': 0.1}\ndef simulate():\n    return {'y': AGES['risk']}")
    printed = shell(sys.executable, "-c", NOTEBOOK).stdout.splitlines()
    assert printed[0::2] == ["[]", "[]"]
    assert all("sim.AGES['risk']" in line for line in printed[1::2])


def test_status_does_not_send_a_failed_point_to_fail_again():
    write("sim.py", "def simulate(k=1):\n    return {'y': 1 / k}")
    cli("run", write("s.toml", 'model = "sim.py:simulate"\nreplicates = 2\nsweep = { k = [1, 0] }'), status=1)
    assert "Next: hpcepi gather results/s --partial" in cli("status", "results/s").stdout
