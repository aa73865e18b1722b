"""The rule for names, which become columns of tables and variables of results.h5."""

from hpcepi.errors import InputError

STATISTICS = ("n", "mean", "se", "sd", "min", "q025", "q05", "q25", "q50", "q75", "q95", "q975", "max")
INDEX_COLUMNS = ("point", "case", "replicate", "day")
_LAYOUT = (
    *(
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
    ),
    *(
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
    ),
)
RESERVED = frozenset((*STATISTICS, *INDEX_COLUMNS, *_LAYOUT))


def check_name(name: object, taken: frozenset[str] | tuple[str, ...] = RESERVED) -> None:
    if not (isinstance(name, str) and name.isidentifier() and len(name) <= 100):
        raise InputError(f"{name!r} is not a usable name. Use letters, digits and _, and start with a letter.")
    if name in taken:
        raise InputError(f"hpcepi's own tables use the name {name}. Choose another, such as {name.upper()}.")
