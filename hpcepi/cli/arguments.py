"""The commands and their options."""

import argparse
from typing import Any

from hpcepi import __version__


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hpcepi",
        description="Large stochastic epidemic studies: one study file, the same bits everywhere.",
        epilog="Start with `hpcepi run seiqrd`. Exit status: 0 done, 1 failed or incomplete, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hpcepi {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: str, summary: str, *, on_folder: bool = False) -> Any:
        sub = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        sub.set_defaults(handler=handler)
        if on_folder:
            sub.add_argument("folder", metavar="DIR", help="a results folder")
        return sub.add_argument

    def study_options(add: Any, *, output: bool = True) -> None:
        add("study", metavar="STUDY", help="a study file, a built-in name, or a results folder to continue")
        if output:
            add("-o", "--output", metavar="DIR", help="the results folder (default: results/NAME)")
            add("--overwrite", action="store_true", help="first move that folder aside, to DIR.old-N")
        add("--replicates", metavar="N", help="runs at each point")
        add("--seed", metavar="N", help="the seed of all random streams")
        add("--set", metavar="K=V", action="append", default=[], help="fix a parameter; may be repeated")

    add = command("run", "running.run", "run what is missing of a study, and gather it")
    study_options(add)
    add("--workers", metavar="N", help="processes to use (default: one for each core)")
    add("--oversubscribe", action="store_true", help="under MPI, make every rank compute, even with too few cores")

    site = {"metavar": "FILE", "help": "a site profile, or the name of a built-in one"}
    add = command("submit", "running.submit", "run a study through SLURM, as a job array and a gather job")
    study_options(add)
    add("--site", **site)
    add("--dry-run", action="store_true", help="show the plan and the scripts, and submit nothing")
    add("--wait", action="store_true", help="show progress, and exit with the study's status")

    add = command("status", "folders.status", "show how far a study is", on_folder=True)
    add("--json", action="store_true", help="print it as JSON")

    command("cancel", "folders.cancel", "stop a study's SLURM jobs", on_folder=True)

    add = command("gather", "folders.gather", "consolidate the shards into results.h5", on_folder=True)
    add("--partial", action="store_true", help="even if replicates are missing")
    add("--compact", action="store_true", help="also merge the shards into few files")

    add = command("table", "answers.table", "print results: a table on a terminal, CSV when piped", on_folder=True)
    add("--where", metavar="K=V", action="append", default=[], help="pick by point, case, parameter or outcome")
    add("--day", metavar="D", help="the series on this recorded day, in place of the outcomes")
    add("--raw", action="store_true", help="one row for each replicate")
    add("--histogram", metavar="OUTCOME", help="counts on bins that all points share")
    add("--survival", metavar="OUTCOME", help="the share of runs in which this time exceeds each value")
    add("--difference", metavar=("P", "BASE"), nargs=2, help="point P less point BASE, paired by replicate")
    add("--extra", metavar="NAME", help="a table that the model made for each point")

    add = command("compare", "answers.compare", "set results beside reference values", on_folder=True)
    add("reference", metavar="CSV", nargs="?", help="reference values (default: the study's own)")

    add = command("report", "answers.report", "write DIR/report.html and DIR/figures/", on_folder=True)
    add("--point", metavar="P", help="the point whose details come first, and are saved as figures")

    add = command("sensitivity", "answers.sensitivity", "show which parameters matter for an outcome", on_folder=True)
    add("outcome", metavar="OUTCOME", help="an outcome or, with --day, a series")
    add("--day", metavar="D", help="a recorded day")

    add = command("replay", "answers.replay", "print one run, day by day", on_folder=True)
    add("--point", metavar="P", required=True, help="the point's number, from 0")
    add("--replicate", metavar="R", required=True, help="the replicate's number, from 0")

    add = command("list", "catalogue.show", "show the built-in studies and models")
    add("name", metavar="NAME", nargs="?", help="one of them, in detail")

    add = command("new", "catalogue.new", "copy a built-in study or site profile to start from")
    add("name", metavar="NAME", help="a name from `hpcepi list`")
    add("file", metavar="FILE", help="the file to write")

    add = command("check", "running.check", "validate a study, and estimate its time and disk")
    study_options(add, output=False)
    add("--site", **site | {"help": "also try this site profile with small jobs"})
    add("-o", "--output", metavar="DIR", help="with --site, where the results would go (default: results/NAME)")

    task = commands.add_parser("task", description="One task of a job array. Only the scripts of `submit` call it.")
    task.set_defaults(handler="running.task")
    task.add_argument("folder")
    task.add_argument("submission", type=int)
    task.add_argument("task", type=int)
    task.add_argument("--ranks", type=int, help="how many the script has asked srun for")
    return parser
