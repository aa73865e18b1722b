"""What the tests on a cluster share."""

import json
from pathlib import Path

from tests.launchers.slurm.conftest import REAL
from tests.support import cli, shell, write

HOSTILE = "a b'c\"d %j %A $HOME `id` $(touch hacked);#,:"
HELD = "[sbatch]\nhold = true"
TIMED_OUT = 'echo "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation" >&2; exit 1'
SLOW = 'model = "seiqrd"\nreplicates = 6000\n[parameters]\npopulation = 5e6\n[sweep]\nbeta = [0.4, 0.5]\n'


def submit(profile, *options, study="small.toml", folder="out", status=0):
    return cli("submit", study, "-o", folder, "--site", write("site.toml", profile), *options, status=status)


def state(folder="out"):
    return json.loads(cli("status", folder, "--json").stdout)


def queued(field="%i", *options):
    return shell(REAL["squeue"], "--noheader", "--array", f"--format={field}", *options).stdout.splitlines()


def queued_tasks(*options):
    return [job for job in queued("%i", *options) if "_" in job]


def logs(folder="out"):
    return "".join(log.read_text() for log in sorted(Path(folder, "slurm/logs").iterdir()))
