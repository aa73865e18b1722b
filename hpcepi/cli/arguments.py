"""The commands and their options. A command's `handler` names its function as "module:function" within cli/."""

from argparse import ArgumentParser, _SubParsersAction
from typing import Any

from hpcepi import __version__


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="hpcepi",
        description="Large stochastic epidemic studies: one study file, the same bits everywhere.",
        epilog="Start with `hpcepi run seiqrd`. Exit status: 0 done, 1 failed or incomplete, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hpcepi {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    # The list of commands keeps this order.
    _add_running(commands)
    _add_answers(commands)
    _add_others(commands)
    return parser


def _command(commands: _SubParsersAction, name: str, handler: str, summary: str) -> ArgumentParser:
    sentence = f"{summary[0].upper()}{summary[1:]}."
    command = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
    command.set_defaults(handler=handler)
    return command


def _folder_command(commands: _SubParsersAction, name: str, handler: str, summary: str) -> ArgumentParser:
    command = _command(commands, name, handler, summary)
    command.add_argument("folder", metavar="DIR", help="a results folder")
    return command


def _study_command(commands: _SubParsersAction, name: str, handler: str, summary: str) -> ArgumentParser:
    command = _command(commands, name, handler, summary)
    command.add_argument(
        "study", metavar="STUDY", help="a study file, a built-in name, or a results folder to continue"
    )
    return command


def _add_output(command: ArgumentParser) -> None:
    command.add_argument("-o", "--output", metavar="DIR", help="the results folder (default: results/NAME)")
    command.add_argument("--overwrite", action="store_true", help="first move that folder aside, to DIR.old-N")


def _add_overrides(command: ArgumentParser) -> None:
    command.add_argument("--replicates", metavar="N", help="runs at each point")
    command.add_argument("--seed", metavar="N", help="the seed of all random streams")
    command.add_argument("--set", metavar="K=V", action="append", default=[], help="fix a parameter; may be repeated")


def _add_running(commands: _SubParsersAction) -> None:
    """The commands that make results, and look after their folder."""
    run = _study_command(commands, "run", "studies:run", "run what is missing of a study, and gather it")
    _add_output(run)
    _add_overrides(run)
    run.add_argument("--workers", metavar="N", help="processes to use (default: one for each core)")
    run.add_argument(
        "--oversubscribe", action="store_true", help="under MPI, make every rank compute, even with too few cores"
    )

    summary = "run a study through SLURM, as a job array and a gather job"
    submit = _study_command(commands, "submit", "submitting:submit", summary)
    _add_output(submit)
    _add_overrides(submit)
    submit.add_argument("--site", metavar="FILE", help="a site profile, or the name of a built-in one")
    submit.add_argument("--dry-run", action="store_true", help="show the plan and the scripts, and submit nothing")
    submit.add_argument("--wait", action="store_true", help="show progress, and exit with the study's status")

    status = _folder_command(commands, "status", "folders:status", "show how far a study is")
    status.add_argument("--json", action="store_true", help="print it as JSON")

    _folder_command(commands, "cancel", "folders:cancel", "stop a study's SLURM jobs")

    gather = _folder_command(commands, "gather", "folders:gather", "consolidate the shards into results.h5")
    gather.add_argument("--partial", action="store_true", help="even if replicates are missing")
    gather.add_argument("--compact", action="store_true", help="also merge the shards into few files")
    gather.add_argument("--workers", metavar="N", help="processes to use (default: one for each core, if that pays)")


def _add_answers(commands: _SubParsersAction) -> None:
    """The commands that read results."""
    table = _folder_command(commands, "table", "answers:table", "print results: a table on a terminal, CSV when piped")
    table.add_argument(
        "--where", metavar="K=V", action="append", default=[], help="pick by point, case, parameter, outcome or label"
    )
    of_day = "the series on this recorded day or date, in place of the outcomes; it may be repeated"
    table.add_argument("--day", metavar="D", action="append", help=of_day)
    table.add_argument("--raw", action="store_true", help="one row for each replicate; it goes with --forecast too")
    table.add_argument("--trajectories", action="store_true", help="one row for each day of each kept trajectory")
    table.add_argument("--histogram", metavar="OUTCOME", help="counts on bins that all points share")
    table.add_argument("--survival", metavar="OUTCOME", help="the share of runs in which this time exceeds each value")
    table.add_argument(
        "--difference", metavar=("P", "BASE"), nargs=2, help="point P less point BASE, each by its number or its case"
    )
    table.add_argument("--fit", action="store_true", help="the fitted parameters, with their intervals")
    table.add_argument(
        "--forecast", action="store_true", help="simulated observations, beside the data and beyond them"
    )
    table.add_argument("--runs", action="store_true", help="one row for each run of a fit on a budget")
    table.add_argument("--best", action="store_true", help="the answer of a search, from the runs of its last check")
    table.add_argument("--limits", action="store_true", help="whether that check shows each limit of a search to hold")
    table.add_argument("--series", metavar="NAME", help="the statistics of a series by day, from the kept trajectories")
    table.add_argument(
        "--quantiles", metavar="LEVELS", help='such as 0.1,0.5,0.9, or "hub" for the 23 of forecast hubs'
    )
    table.add_argument("--extra", metavar="NAME", help="a table that the model made for each point")

    score = _folder_command(commands, "score", "forecasts:score", "score forecasts against the truth and a baseline")
    score.add_argument("--log", action="store_true", help="take log(1 + x) of the quantiles and the truth first")
    of_repeats: dict[str, Any] = {"action": "append", "default": []}
    score.add_argument("--by", metavar="NAME", help="horizon, as_of, a parameter or a stratum", **of_repeats)
    score.add_argument("--against", metavar="FOLDER", help="another model's hub files; may be repeated", **of_repeats)
    score.add_argument("--baseline", metavar="FOLDER", help="hub files that replace the built-in baseline")
    score.add_argument("--truth", metavar="FILE", help="final counts (default: the study's, or the newest vintage)")

    export = _folder_command(commands, "export", "forecasts:export", "write a forecast hub's file for each round")
    export.add_argument("target", metavar="FOLDER", help="where they go, such as a hub's model-output")
    export.add_argument(
        "--as-of", metavar="DATE", help='only this round, or the "latest"; may be repeated', **of_repeats
    )
    export.add_argument("--case", metavar="NAME", help="which one, if the study has several")

    compare = _folder_command(commands, "compare", "answers:compare", "set results beside reference values")
    compare.add_argument("reference", metavar="CSV", nargs="?", help="reference values (default: the study's own)")

    report = _folder_command(commands, "report", "answers:report", "write DIR/report.html and DIR/figures/")
    report.add_argument("--point", metavar="P", help="the point whose details come first, and are saved as figures")
    report.add_argument("--against", metavar="P", help="a second point, to lay over the first")

    summary = "show which parameters matter for an outcome"
    sensitivity = _folder_command(commands, "sensitivity", "answers:sensitivity", summary)
    sensitivity.add_argument("outcome", metavar="OUTCOME", help="an outcome or, with --day, a series")
    sensitivity.add_argument("--day", metavar="D", action="append", help="a recorded day or date")

    replay = _folder_command(commands, "replay", "answers:replay", "print one run, day by day")
    replay.add_argument("--point", metavar="P", required=True, help="the point's number, from 0, or its case")
    replay.add_argument("--replicate", metavar="R", required=True, help="the replicate's number, from 0")
    replay.add_argument("--debug", action="store_true", help="run the model in this process, with its full traceback")


def _add_others(commands: _SubParsersAction) -> None:
    show = _command(commands, "list", "catalogue:show", "show the built-in studies and models")
    show.add_argument("name", metavar="NAME", nargs="?", help="one of them, in detail")

    new = _command(commands, "new", "catalogue:new", "copy a built-in study or site profile to start from")
    new.add_argument("name", metavar="NAME", help="a name from `hpcepi list`")
    new.add_argument("file", metavar="FILE", help="the file to write")

    check = _study_command(commands, "check", "studies:check", "validate a study, and estimate its time and disk")
    _add_overrides(check)
    check.add_argument("--explain", action="store_true", help="also print the program that a TOML model is run as")
    check.add_argument("--site", metavar="FILE", help="also try this site profile with small jobs")
    check.add_argument(
        "-o", "--output", metavar="DIR", help="with --site, where the results would go (default: results/NAME)"
    )

    # This one has no `help`, so the list of commands leaves it out.
    task = commands.add_parser("task", description="One task of a job array. Only the scripts of `submit` call it.")
    task.set_defaults(handler="studies:task")
    task.add_argument("folder")
    task.add_argument("submission", type=int)
    task.add_argument("task", type=int)
    task.add_argument("--ranks", type=int, help="how many the script has asked srun for")
