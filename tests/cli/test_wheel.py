import sys
import sysconfig
from pathlib import Path

from tests.support import ROOT, shell


def test_an_installed_wheel_needs_nothing_from_the_checkout():
    shell(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", "site", ROOT)
    # Without `site`, Python does not see the editable install.
    paths = {"PYTHONPATH": f"{Path('site').absolute()}:{sysconfig.get_path('purelib')}"}
    hpcepi = [sys.executable, "-S", "-m", "hpcepi"]
    assert (
        str(Path("site").absolute())
        in shell(sys.executable, "-S", "-c", "import hpcepi; print(hpcepi)", env=paths).stdout
    )
    assert (
        "--nodes=8"
        in shell(*hpcepi, "submit", "seiqrd", "--site", "8x32", "--dry-run", env=paths | {"PATH": ""}).stdout
    )
    shell(*hpcepi, "new", "python-model", "mine.toml", env=paths)
    shell(*hpcepi, "run", "suqihr", "--replicates", 20, env=paths)
    shell(*hpcepi, "report", "results/suqihr", env=paths)
    assert "Comparison with reference values" in Path("results/suqihr/report.html").read_text()
