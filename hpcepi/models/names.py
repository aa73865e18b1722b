"""The rule for names, which become columns of tables and variables of results.h5."""

from collections.abc import Sequence

from hpcepi.errors import InputError
from hpcepi.summaries.statistics import STATISTICS

INDEX_COLUMNS = ("point", "case", "replicate", "day")
_OTHER_NAMES_IN_RESULTS = (
    "outcome",
    "statistic",
    "series",
    "bin",
    "bin_edge",
    "bin_edges",
    "bin_left",
    "bin_right",
    "bin_count",
    "surviving",
    "summary",
    "histogram",
    "recorded",
    "recorded_summary",
    "replicates",
    "finished",
    "hit_max_replicates",
    "trajectories",
    "extra",
    "study",
)
RESERVED = frozenset((*STATISTICS, *INDEX_COLUMNS, *_OTHER_NAMES_IN_RESULTS))

LONGEST_NAME = 100


def cell_name(name: str, labels: Sequence[str]) -> str:
    """The column of one cell of an outcome or a series, such as attack[75+,north]."""
    return f"{name}[{','.join(labels)}]" if labels else name


def name_without_labels(cell: str) -> str:
    return cell.partition("[")[0]


def check_name(name: object, taken: frozenset[str] | tuple[str, ...] = RESERVED) -> None:
    """Raise InputError unless the name could be that of a Python variable, and is none of those that are `taken`."""
    if not isinstance(name, str) or not name.isidentifier() or len(name) > LONGEST_NAME:
        raise InputError(f"{name!r} is not a usable name. Use letters, digits and _, and start with a letter.")
    if name in taken:
        raise InputError(f"hpcepi's own tables use the name {name}. Choose another, such as {name.upper()}.")
