"""The command `submit`."""

from argparse import Namespace

from hpcepi.api.submitting import send, show_dry_run, wait_for_results
from hpcepi.cli.studies import request_of, run_command
from hpcepi.errors import RunError
from hpcepi.helpers.display import say, warn
from hpcepi.launchers.slurm import submit as slurm
from hpcepi.launchers.slurm.site import read_site
from hpcepi.study.warnings import study_warnings


def submit(arguments: Namespace) -> None:
    site = read_site(arguments.site)
    request = request_of(arguments)
    warn(study_warnings(request.study))
    if arguments.dry_run:
        show_dry_run(request, site, overwrite=arguments.overwrite)
        return
    slurm.require_slurm(instead=run_command(arguments))
    folder = request.folder
    try:
        say(send(request, site, overwrite=arguments.overwrite))
    except KeyboardInterrupt:
        raise RunError(f"stopped by SIGINT. Jobs may be queued already; `hpcepi status {folder}` shows them.") from None
    if not arguments.wait:
        say(f"Next: hpcepi status {folder}")
        return
    try:
        wait_for_results(folder, quiet=False)
    except KeyboardInterrupt:
        raise RunError(f"no longer waiting. The jobs go on; `hpcepi cancel {folder}` stops them.") from None
