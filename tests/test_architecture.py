"""The pages for contributors are the map of the code, so all that they name must be there."""

import re

from tests.support import ROOT

ARCHITECTURE = (ROOT / "docs/architecture.md").read_text()
PAGES = ARCHITECTURE + (ROOT / "docs/contributing.md").read_text()


def test_every_path_is_there():
    paths = re.findall(r"`([a-z_/]+(?:/|\.py))`", PAGES)
    assert len(paths) > 50
    homes = [ROOT, ROOT / "hpcepi", ROOT / "hpcepi/launchers", ROOT / "hpcepi/models", ROOT / "hpcepi/results"]
    for path in paths:
        assert path.startswith("out/") or any((home / path).exists() for home in homes), path


def test_every_name_is_in_the_file_that_is_given_for_it():
    placed = re.findall(r"`(\w+)`,?\s+(?:in|from)\s+`([a-z_/]+\.py)`", PAGES)
    assert len(placed) > 15
    for name, path in placed:
        source = (ROOT / "hpcepi" / path).read_text()
        assert re.search(rf"^(def |class )?{name}\b", source, re.MULTILINE), (name, path)


def test_every_package_is_described():
    for package in (ROOT / "hpcepi").glob("*/__init__.py"):
        assert f"`{package.parent.name}/`" in ARCHITECTURE
