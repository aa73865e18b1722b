"""Programs as models: one in R, one in C, and what programs print."""

import shutil
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest

import hpcepi
from hpcepi.models.simulators.printed import read_printed
from tests.models.simulators.support import study_of
from tests.support import assert_mean, cli, marked_processes, shell, wait_for, write

IN_R = """
arguments <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(arguments[2]))
source("helpers.R")
cat("starting\\n")
write.csv(data.frame(day = 1:5, new = arrivals(as.numeric(arguments[1])), seed = as.integer(arguments[2])))
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_script_in_r():
    write("model.R", IN_R)
    write("helpers.R", "arrivals <- function(rate) rpois(5, rate)")
    code = 'import hpcepi\nsimulate = hpcepi.command(["Rscript", "model.R", "{rate}", "{seed}"], rate=5)'
    results = hpcepi.run(study_of(code, files=["helpers.R"], sweep={"rate": [2.5, 90]}, record={"trajectories": 3}))
    assert results.warnings == []
    days = results.trajectories({"rate": 90}).query("replicate == 2")
    by_hand = shell("Rscript", "-e", f"set.seed({int(days.seed.max())}); cat(rpois(5, 90))").stdout
    np.testing.assert_array_equal(days.new, [np.nan, *map(int, by_hand.split())])


IN_C = r"""
#include <stdio.h>
#include <stdlib.h>
int main(int count, char **words) {
    FILE *own = fopen("state", "wx");  /* which fails if another run has used this folder */
    if (!own) return 1;
    srand48(atoi(words[2]));
    printf("{\"y\": %.17g}\n", atof(words[1]) * drand48());
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_a_compiled_program_is_kept_and_each_run_has_its_own_folder():
    shell("cc", write("model.c", IN_C), "-o", "model")
    study = study_of('import hpcepi\nsimulate = hpcepi.command(["./model", "{max}", "{seed}"])', parameters={"max": 3})
    hpcepi.run(study, "out")
    write("model", "changed")
    with pytest.raises(hpcepi.InputError, match=r"model, which sim\.py uses, has been edited"):
        hpcepi.run(study, "out")
    assert_mean(hpcepi.run("out", replicates=400).raw().y, 1.5)


def python(code, *words, **settings):
    return hpcepi.command([sys.executable, "-c", code.replace("{", "{{").replace("}", "}}"), *words], **settings)


def test_words_stay_words_and_values_are_spelled_as_programs_read_them():
    code = "import sys; print({'words': sys.argv[1:]}, file=sys.stderr); sys.exit(2)"
    program = python(code, "{text}", "--n={n}", "{x:.2f}", "{on}", "{some}", "{lambda}", n=1e3, x=0.1, on=True)
    with pytest.raises(hpcepi.RunError) as failure:
        program(text="$(touch made); `a` *", some=[1, 0.1], lambda_=1 / 3)
    assert "exited with status 2. The end of its error output was:" in str(failure.value)
    assert "['$(touch made); `a` *', '--n=1000', '0.10', 'true', '1,0.1', '0.3333333333333333']" in str(failure.value)


def test_a_timeout_ends_the_program_and_its_children():
    program = hpcepi.command(["sh", "-c", "env {mark} sleep 600 & env {mark} setsid sleep 600 & wait"], timeout=0.5)
    mark = uuid.uuid4().hex
    with pytest.raises(hpcepi.RunError, match=r"was ended after its timeout of 0\.5 s"):
        program(mark=f"HPCEPI_TEST_MARK={mark}")
    wait_for(lambda: not marked_processes(mark), seconds=10)


def test_a_failure_shows_the_command_and_fails_only_its_point():
    write("run.sh", 'seq 50 >&2; [ "$1" = 1 ] && printf "y\\n7\\n"')
    write("sim.py", 'import hpcepi\nsimulate = hpcepi.command(["sh", "run.sh", "{k}"])')
    error = cli(
        "run", write("s.toml", 'model = "sim.py:simulate"\nreplicates = 2\nsweep = { k = [2, 1] }'), status=1
    ).stderr
    assert "`sh run.sh 2` exited with status 1. The end of its error output was:\n  | 41\n" in error
    assert "failed at 1 of 2 points" in error
    assert Path("results/s/model/run.sh").exists()


@pytest.mark.parametrize(
    ("words", "settings", "said"),
    [
        ("Rscript model.R", {}, "as a list of words"),
        (["a", "{beta}"], {"bta": 1}, "Did you mean beta?"),
        (["awk", "{print $1}"], {}, "write a brace that is meant for the program twice"),
        (["a"], {"timeout": 0}, "seconds above 0"),
    ],
)
def test_a_wrong_command_is_refused(words, settings, said):
    with pytest.raises(hpcepi.InputError, match=said):
        hpcepi.command(words, **settings)


def test_a_file_that_is_named_by_its_full_path_is_kept_too():
    script = write("elsewhere/run.sh", 'printf "y\\n7\\n"').absolute()
    write("mine/sim.py", f'import hpcepi\nsimulate = hpcepi.command(["sh", "{script}"])')
    hpcepi.run(write("mine/s.toml", 'model = "sim.py:simulate"\nreplicates = 1'), "out")
    write(script, 'printf "y\\n8\\n"')
    assert hpcepi.run("out", replicates=3).raw().y.tolist() == [7, 7, 7]


def test_a_missing_program_is_named():
    with pytest.raises(hpcepi.RunError, match="`no-such-program` cannot start: No such file"):
        hpcepi.command(["no-such-program"])()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('loading\n{\n  "a": [1, "NA"],\n  "b": null\n}\ndone\n', {"a": [1, np.nan], "b": None}),
        ('"","a","b"\r\n"1",1.5,TRUE\r\n', {"a": [1.5], "b": [1]}),
        ("run 1 of 1\na\tb\n1\tNA\n2\t3\nfinished\n", {"a": [1, 2], "b": [np.nan, 3]}),
        ("peak\n12\n", {"peak": [12]}),
        ("time,I\n0,1\n0.5,2\n1,3\n3,4\n", {"time": [0, 1, 2, 3], "I": [1, 3, np.nan, 4]}),
        ("T,I\n5,1\n4,2\n", {"T": [5, 4], "I": [1, 2]}),
        ("a;b\n1,5;2\n", {"a": [1.5], "b": [2]}),
        ('{"a": 1}\n{"a": 2}\n', "2 JSON objects"),
        ('{"a": 1, "b": nan}', "JSON that is not valid"),
        ("a;b\n1,5;1.200\n", "with points and with commas"),
        ("a,b\n1,2\n3,oops\n", '"oops" among the numbers of b'),
        ("1,2\n3,4\n", "no results with names"),
        ("", "no results with names"),
        ("a,b\n1,2\nwarning, again\n3,4\n", "does not fit the header"),
        ("a,b\n1,2\n3\n", "does not fit the header"),
        ("day,I\n0,1\n1,2\n0,3\n", "does not rise"),
    ],
)
def test_what_programs_print(text, expected):
    if isinstance(expected, str):
        with pytest.raises(hpcepi.RunError, match=expected):
            read_printed(text)
    else:
        np.testing.assert_equal(read_printed(text), expected)
