import os

import pytest
from hypothesis import settings

from tests.support import BIN

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ['PATH']}"
# MPI stays on loopback, and nothing inherits a job or a cluster from the machine.
os.environ.update(UCX_NET_DEVICES="lo", OMPI_MCA_btl_tcp_if_include="lo", OMPI_MCA_oob_tcp_if_include="lo")
for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
    del os.environ[name]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs every outside program, so there a skipped test is a failed one."""
    report = yield
    if report.skipped and os.environ.get("HPCEPI_TEST_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report
