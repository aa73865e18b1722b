"""Each page of the manual runs from top to bottom, in a folder of its own."""

import doctest
import re
import shutil
import sys
from pathlib import Path

import pytest

from hpcepi.inputs.values import show
from hpcepi.models.kinds import ModelSource, kind_of
from hpcepi.models.papers import BUILT_IN
from tests.support import ROOT, on_terminal, shell, warnings_of, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The image fixture runs the first, and the others set up and run these very tests or the benchmarks.
RUN_ELSEWHERE = ("apptainer build", "make ", "pip install", "python3 -m venv")


# What differs from one machine or moment to the next: times, sizes, and the numbers of cores, workers and shards.
VARYING = re.compile(r"\b[\d.,]+ (s|min|h|kB|MB|workers?|cores?|shards?)\b")
PASSING_NOTICE = re.compile(r"^(Compiling|Running \w+ by itself first).*\n", re.MULTILINE)


def blocks(page):
    """The kind of each, the name of the file that it is if it has one, and its text."""
    found = re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(kind, name or file_name_in(text), text) for kind, name, text in found]


def file_name_in(text):
    comment = re.match(r"# (\w+\.\w+)\n", text)
    return comment[1] if comment else ""


def needs_cluster(page):
    commands = [text for kind, _, text in blocks(page) if kind in ("sh", "console", "pycon", "python")]
    return any(re.search(r"submit|sbatch|--site", text) for text in commands)


def assert_shown(printed, shown):
    """In the manual, … stands for any text in a line. On a line of its own it stands for any lines."""
    pattern = ""
    for line in VARYING.sub("#", shown).splitlines():
        pattern += r"(.*\n)*" if line == "…" else ".*".join(map(re.escape, line.split("…"))) + r"\n"
    assert re.fullmatch(pattern, VARYING.sub("#", printed)), f"The page shows\n{shown}but it prints\n{printed}"


def check_console(text):
    for line, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        assert_shown(PASSING_NOTICE.sub("", on_terminal(line)), shown)


def check_python_session(text, names):
    session = doctest.DocTestParser().get_doctest(text, names, "the page", None, 0)
    assert doctest.DocTestRunner().run(session, clear_globs=False).failed == 0
    return session.globs


def run_lines(text):
    for line in text.splitlines():
        if not line.startswith(RUN_ELSEWHERE):
            assert "warning: " not in shell("bash", "-euo", "pipefail", "-c", line).stderr


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.xdist_group("cluster")] * needs_cluster(page), id=page.stem)
        for page in PAGES
        if blocks(page)
    ],
)
def test_every_command_works_and_prints_what_the_page_shows(page, request):
    if needs_cluster(page):
        request.getfixturevalue("slurm")
        shutil.copytree(ROOT / "slurm", "slurm")
    if "```r\n" in page.read_text() and not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    names = {"__name__": "__main__"}
    printed = ""
    for kind, name, text in blocks(page):
        if name:
            write(name, text)
            if kind == "toml" and name not in page.read_text().partition(text)[2]:  # no command of the page tries it
                assert warnings_of("check", name) == []
        elif kind == "console":
            check_console(text)
        elif kind == "pycon":
            names = check_python_session(text, names)
        elif kind == "python":
            assert "warning: " not in shell(sys.executable, "-c", text).stderr
        elif kind == "r":
            printed = shell("Rscript", write("block.R", text)).stdout
        elif kind == "text":
            assert_shown(re.sub(r" +\n", "\n", printed), text)
        else:
            if "apptainer" in text:
                Path("hpcepi.sif").symlink_to(request.getfixturevalue("image"))
            run_lines(text)


def test_output_that_has_changed_is_noticed():
    assert_shown("Ran 5 runs in 2.1 s.\na\nb\nend\n", "Ran 5 … in 10 s.\n…\nend\n")
    for printed in ("Ran 6 runs in 2 s.\n", "Ran 5 runs in 2 s.\nwarning: more\n"):
        with pytest.raises(AssertionError):
            assert_shown(printed, "Ran 5 runs in 2 s.\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text()):
        file, _, anchor = target.partition("#")
        path = page.parent / (file or page.name)
        assert path.exists()
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_papers_page_lists_the_models_parameters(name):
    page = (ROOT / f"docs/papers/{name}.md").read_text()
    for key, parameter in kind_of(ModelSource("builtin", name)).load().parameters.items():
        assert f"| `{key}` | {show(parameter.default)[:6] if not isinstance(parameter.default, tuple) else ''}" in page
