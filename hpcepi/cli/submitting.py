"""The command `submit`."""

from argparse import Namespace

from hpcepi.api.request import Request
from hpcepi.api.submitting import send, show_dry_run, wait_for_results
from hpcepi.cli.studies import request_of, run_command
from hpcepi.errors import RunError
from hpcepi.helpers.display import say, warn
from hpcepi.launchers.slurm import submit as slurm
from hpcepi.launchers.slurm.site import Site, read_site
from hpcepi.study.warnings import study_warnings


def submit(arguments: Namespace) -> None:
    site = read_site(arguments.site)
    request = request_of(arguments)
    warn(study_warnings(request.study))
    if arguments.dry_run:
        show_dry_run(request, site, overwrite=arguments.overwrite)
        return
    slurm.require_slurm(instead=run_command(arguments))
    _send(request, site, overwrite=arguments.overwrite)
    if arguments.wait:
        _wait_for_results(request)
    else:
        say(f"Next: hpcepi status {request.folder}")


def _send(request: Request, site: Site, *, overwrite: bool) -> None:
    folder = request.folder
    try:
        say(send(request, site, overwrite=overwrite))
    except KeyboardInterrupt:
        raise RunError(f"stopped by SIGINT. Jobs may be queued already; `hpcepi status {folder}` shows them.") from None


def _wait_for_results(request: Request) -> None:
    folder = request.folder
    try:
        wait_for_results(folder, quiet=False)
    except KeyboardInterrupt:
        raise RunError(f"no longer waiting. The jobs go on; `hpcepi cancel {folder}` stops them.") from None
