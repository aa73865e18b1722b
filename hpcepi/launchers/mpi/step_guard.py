"""When a rank is killed, plain srun lets the others wait for ever. So a shell watches over each rank."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

# It waits for a line. If the pipe closes without one, the rank has died, and the shell ends the step that $0 names.
_WATCH = 'trap "" INT TERM USR1 USR2; read _ || { scancel --signal=TERM "$0"; sleep 5; scancel --signal=KILL "$0"; }'


@contextmanager
def ending_step_on_death() -> Iterator[None]:
    """If this process dies within the `with` block, its SLURM step is ended."""
    step = f"{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID')}"
    with subprocess.Popen(
        ["/bin/sh", "-c", _WATCH, step],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as guard:
        try:
            yield
        finally:
            guard.communicate(b"\n")
