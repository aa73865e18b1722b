"""Whether figures can be drawn here.

vl-convert's JavaScript engine reserves far more address space than it uses. Under a limit such as `ulimit -v`, which
login nodes often have, it ends the whole process. So there a child process tries it first.
"""

import resource
import subprocess
from functools import cache

import vl_convert

from hpcepi.errors import RunError
from hpcepi.helpers.children import python_command


def require_drawing() -> None:
    if not can_draw():
        raise RunError(
            "figures cannot be drawn as files under this limit on virtual memory (ulimit -v). Raise it, or use "
            "another machine, such as a compute node."
        )


@cache
def can_draw() -> bool:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return True
    return subprocess.run(python_command(f"{__name__}:_draw_a_dot"), capture_output=True).returncode == 0


def _draw_a_dot() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    vl_convert.vegalite_to_svg({"data": {"values": [{}]}, "mark": "point"})
