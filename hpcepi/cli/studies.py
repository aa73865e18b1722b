"""The commands that take a study. Each imports what it needs, since a rank that only sleeps must stay light."""

from __future__ import annotations

import shlex
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from hpcepi.errors import counted, located
from hpcepi.helpers.display import describe_bytes, describe_duration, warn
from hpcepi.inputs.values import assignments
from hpcepi.launchers.choice import open_launcher
from hpcepi.launchers.host import physical_memory, usable_cores
from hpcepi.launchers.starter import check_ranks

if TYPE_CHECKING:
    from hpcepi.api.request import Request
    from hpcepi.engine.cost import StudyCost
    from hpcepi.study.spec import Study


def request_of(arguments: Namespace, heed: Callable[[], None] = lambda: None) -> Request:
    """`heed` raises an error once a signal has come."""
    from hpcepi.api.request import read_request
    from hpcepi.models.simulators.first_runs import FirstRuns
    from hpcepi.study.written import Overrides

    with located("--set"):
        parameters = assignments(arguments.set)
    overrides = Overrides(arguments.replicates, arguments.seed, parameters)
    afresh = getattr(arguments, "overwrite", True)  # `check` has no such option, and always tries the model
    first_runs = FirstRuns(heed=heed, quiet=False)
    return read_request(arguments.study, arguments.output, overrides, afresh=afresh, first_runs=first_runs)


def run_command(arguments: Namespace) -> str:
    """The command to suggest where there is no SLURM."""
    return f"hpcepi run {shlex.quote(arguments.study)}"


def run(arguments: Namespace) -> None:
    with open_launcher(arguments.workers, oversubscribe=arguments.oversubscribe) as launcher:
        if not launcher.is_leader:
            launcher.serve()
            return

        from hpcepi.api.running import run_study

        request = request_of(arguments, launcher.stop.check)
        run_study(request, launcher, quiet=False, overwrite=arguments.overwrite)
        launcher.announce(request.folder.path)


def task(arguments: Namespace) -> None:
    check_ranks(arguments.ranks)
    with open_launcher() as launcher:
        if not launcher.is_leader:
            launcher.serve()
            return

        from hpcepi.launchers.jobs.task import run_task
        from hpcepi.store.folder import Folder

        folder = Folder(Path(arguments.folder))
        run_task(folder, arguments.submission, arguments.task, launcher)
        launcher.announce(folder.path)


def check(arguments: Namespace) -> None:
    from hpcepi.launchers.slurm.site import read_site
    from hpcepi.study.warnings import study_warnings

    site = read_site(arguments.site)
    request = request_of(arguments)
    warn(study_warnings(request.study))
    if arguments.explain:
        part = request.study.first_part()
        print(part.kind.explain(part.use_of_model()), end="\n\n", flush=True)
    _print_estimate(request, arguments.study)
    if arguments.site:
        from hpcepi.launchers.slurm.site_check import check_site
        from hpcepi.launchers.slurm.submit import require_slurm

        require_slurm(instead=run_command(arguments))
        for finding in check_site(request.study, request.folder, site):
            print(f"{arguments.site}: {finding}", flush=True)


def _print_estimate(request: Request, name: str) -> None:
    from hpcepi.engine.admission import check_memory
    from hpcepi.engine.cost import estimate_cost
    from hpcepi.results.run_warnings import warn_of_trial

    study = request.study
    check_memory(study, physical_memory())
    cost = estimate_cost(study, request.first_runs)
    if not study.search:  # which is tried only where it begins
        warn(warn_of_trial(study, {point: tried.blocks for point, tried in cost.tried.items()}))

    runs = counted(sum(map(study.first_target, range(len(study.points)))), "run")
    points = counted(len(study.points), "point")
    of_fit = f"a fit of {counted(len(study.fit.priors), 'parameter')} and " if study.fit else ""
    if study.search:
        of_points = f" at each of {points}" if len(study.points) > 1 else ""
        print(f"{name} is valid: a search over {counted(len(study.search.ranges), 'range')}{of_points}.")
    else:
        print(f"{name} is valid: {of_fit}{runs} at {points}.")

    cores = usable_cores()
    total = cost.fits + cost.replicates
    on_one_core = describe_duration(cost.own_seconds + max(total.seconds, cost.least_seconds))
    on_all_cores = describe_duration(cost.own_seconds + max(total.seconds / cores, cost.least_seconds))
    print(
        f"From a short trial, expect about {on_one_core} on one core, "
        f"{on_all_cores} on the {counted(cores, 'core')} here, and {describe_bytes(cost.bytes)} of disk."
    )
    if study.fit:
        print(f"The fit takes about {describe_duration(cost.fits.seconds)} of that, to within a factor of three.")
    if study.kind.runs_users_code:
        print(_describe_calls(study, cost))
    for remark in cost.remarks:
        print(remark)
    method = study.replicates_method
    if method.watched:
        print(f"{method.heading} may raise that, up to {method.most_growth:,.0f} times.")


def _describe_calls(study: Study, cost: StudyCost) -> str:
    if study.fit and study.budgets:
        of_fit, of_replicates = (counted(round(one.runs), "call") for one in (cost.fits, cost.replicates))
        return f"That is {of_fit} of {study.model.name} for the fit, and {of_replicates} for the replicates."
    calls = (cost.fits + cost.replicates).runs
    if (study.data or study.staged_method) and not study.budgets:
        return f"That is about {counted(round(float(f'{calls:.2g}')), 'call')} of {study.model.name}."
    return f"That is {counted(round(calls), 'call')} of {study.model.name}."
