"""Each page of the manual runs from top to bottom, in a folder of its own."""

import re
import shutil
import sys
from pathlib import Path

import pytest

import hpcepi
from hpcepi.inputs.values import show
from hpcepi.study.models import BUILT_IN, load_model
from hpcepi.study.spec import ModelSource
from tests.support import ROOT, assert_mean, shell, warnings_of, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The image fixture runs the first, and the others set up and run these very tests or the benchmarks.
RUN_ELSEWHERE = ("apptainer build", "make ", "pip install", "python3 -m venv")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def needs_cluster(page):
    return any(re.search(r"submit|sbatch", text) for kind, text in blocks(page) if kind == "sh")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.xdist_group("cluster")] * needs_cluster(page), id=page.stem)
        for page in PAGES
        if blocks(page)
    ],
)
def test_every_command_works(page, request):
    if needs_cluster(page):
        request.getfixturevalue("slurm")
        shutil.copytree(ROOT / "slurm", "slurm")
    for kind, text in blocks(page):
        if kind == "toml":
            path = write(text.split()[1], text)  # its first line is a comment with its name
            if path.stem != "site":
                assert warnings_of("check", path) == []
        elif kind == "csv":
            write("reference.csv", text)
        elif kind == "python":
            assert "warning: " not in shell(sys.executable, "-c", text).stderr
        elif kind == "sh":
            if "apptainer" in text:
                Path("hpcepi.sif").symlink_to(request.getfixturevalue("image"))
            for line in text.splitlines():
                if not line.startswith(RUN_ELSEWHERE):
                    assert "warning: " not in shell("bash", "-euo", "pipefail", "-c", line).stderr


def test_the_tutorials_durations_and_its_warning_are_as_it_says():
    found = blocks(ROOT / "docs/tutorial.md")
    study, quoted = (next(text for kind, text in found if kind == wanted) for wanted in ("toml", "text"))
    results = hpcepi.run(write("town.toml", study))
    assert results.warnings == []
    for distancing, days in ((0, 140), (0.6, 570)):
        assert_mean(results.raw({"beta": 0.5, "distancing": distancing}).duration, days)
    cut_off = warnings_of("run", write("town.toml", study.replace("days = 3000", "days = 365")), "--overwrite")[0]
    assert cut_off.startswith(quoted.removesuffix("…\n"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)]+)\)", page.read_text()):
        file, _, anchor = target.partition("#")
        path = page.parent / (file or page.name)
        assert path.exists()
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_papers_page_lists_the_models_parameters(name):
    page = (ROOT / f"docs/papers/{name}.md").read_text()
    for key, parameter in load_model(ModelSource("builtin", name)).parameters.items():
        assert f"| `{key}` | {show(parameter.default)[:6] if not isinstance(parameter.default, tuple) else ''}" in page
