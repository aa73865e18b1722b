"""How far a study is. Looking changes nothing."""

from typing import Any

from hpcepi.errors import counted
from hpcepi.store.failures import open_failures
from hpcepi.store.folder import Folder
from hpcepi.store.gather import is_gathered
from hpcepi.store.ledger import Ledger

_SHOWN = 5


def read_status(folder: Folder) -> dict[str, Any]:
    study = folder.read_study()
    ledger = Ledger(folder, study)
    missing, gathered = ledger.missing(), is_gathered(folder, study)
    return {
        "name": study.name,
        "done": ledger.total - sum(gap.size for gap in missing),
        "total": ledger.total,
        "points_done": len(study.points) - len({gap.point for gap in missing}),
        "points": len(study.points),
        "shards": len(ledger.shards),
        "gathered": gathered,
        "rejected_shards": {str(path): problem for path, problem in ledger.rejected.items()},
        "failed_points": [
            {
                "point": failure.point,
                "replicate": failure.replicate,
                "message": failure.describe(study),
                "replay": failure.replay_command(folder),
            }
            for failure in open_failures(ledger)
        ],
        "next": f"hpcepi {'run' if missing else 'table' if gathered else 'gather'} {folder}",
    }


def describe_status(status: dict[str, Any]) -> str:
    lines = [
        f"{status['name']}: {status['done']:,} of {counted(status['total'], 'run')} are saved "
        f"({100 * status['done'] // status['total']}%), in {counted(status['shards'], 'shard')}. "
        f"{status['points_done']:,} of {counted(status['points'], 'point')} are complete."
    ]
    lines += _first([f"{path} {problem}, and does not count." for path, problem in status["rejected_shards"].items()])
    lines += _first([f"{failure['message']}\n  See it: {failure['replay']}" for failure in status["failed_points"]])
    return "\n".join([*lines, f"Next: {status['next']}"])


def _first(lines: list[str]) -> list[str]:
    return lines[:_SHOWN] + [f"And {len(lines) - _SHOWN:,} more, which --json lists."] * (len(lines) > _SHOWN)
