"""What --overwrite does."""

import shlex
from dataclasses import replace

from hpcepi.api.request import Request
from hpcepi.engine.admission import check_can_run_afresh
from hpcepi.errors import listing
from hpcepi.helpers.display import say
from hpcepi.launchers.jobs.folder_jobs import require_no_jobs
from hpcepi.store import overwrite
from hpcepi.store.folder import Folder


def check_can_make_room(request: Request) -> None:
    """Refuse to move a folder that is not hpcepi's alone, or for a study that could not run."""
    overwrite.check_ours(request.folder, request.study_file)
    check_can_run_afresh(request.study, request.folder)


def make_room(request: Request) -> Request:
    """Move the folder aside if anything is in it, and say where it has gone. Returns the request to go on with."""
    folder = request.folder
    if not overwrite.is_occupied(folder):
        return request
    check_can_make_room(request)
    with folder.claimed():
        require_no_jobs(folder, trusts_results=False)
        users_files = overwrite.files_of_user(folder)
        aside = overwrite.move_aside(folder)
    message = f"Moved the earlier {folder.path} to {shlex.quote(str(aside))}."
    if users_files:
        message += f" Your {listing(users_files)} went with it."
    say(message)
    if request.study == folder.with_own_files(request.study):  # a simulator's files have moved with the folder
        return replace(request, study=Folder(aside).with_own_files(request.study))
    return request
