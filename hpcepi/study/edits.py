"""Whether an edit of a user's model can change a number. Comments, layout, descriptions and units cannot."""

import json
from collections.abc import Iterable
from pathlib import Path

from msgspec.structs import replace

from hpcepi.errors import listing
from hpcepi.helpers.data_files import digest_of_file
from hpcepi.inputs import values
from hpcepi.inputs.python_text import python_essence
from hpcepi.inputs.toml import part_of
from hpcepi.models.simulators.spec import Simulator
from hpcepi.study.models import changed_data, read_description
from hpcepi.study.spec import ModelSource


def describe_edit(stored: ModelSource, wanted: ModelSource) -> str:
    """Say what differs between two models of one kind that can change a number. Return "" if nothing does."""
    file = wanted.file or "[model]"
    if stored.kind == "toml" and stored.definition != wanted.definition:
        edited_keys = edited_keys_of(stored, wanted)
        if not edited_keys:
            return ""
        return f"{file} has been edited in its {' and '.join(edited_keys)}"
    if stored.simulator and wanted.simulator:
        return _describe_edit_of_files(stored.simulator, wanted.simulator, file)
    if stored.simulator or (wanted.simulator and not wanted.simulator.stays_in_place):
        return f"{file} has been edited, or `files` has"
    if stored.kind == "python" and python_essence(stored.text) != python_essence(wanted.text):
        return f"{file} has been edited"
    if changed_files := changed_data(stored, wanted):
        return f"{listing(changed_files)}, which {file} reads, has been edited"
    return ""


def _describe_edit_of_files(stored: Simulator, wanted: Simulator, file: str) -> str:
    before = stored.files_as_named()
    now = wanted.files_as_named()
    entry = wanted.as_named(wanted.entry)
    edited = [name for name in before if name in now and not before[name].is_like(now[name])]
    if entry in edited:
        return f"{file} has been edited"
    if edited:
        return f"{listing(edited)}, which {file} uses, has been edited"
    if added := sorted(now.keys() - before.keys()):
        return f"{listing(added)} was not among the model's files"
    if removed := sorted(before.keys() - now.keys()):
        return f"{listing(removed)} is no longer among the model's files"
    if stored.stays_in_place != wanted.stays_in_place:
        return "`files` has been edited"
    counts_before = stored.daily_counts or []
    if {values.match(name, counts_before) for name in wanted.daily_counts or ()} != set(counts_before):
        return "daily_counts has been edited"
    return describe_watched_edit(stored, file)


def describe_watched_edit(simulator: Simulator, file: str) -> str:
    """Name the files that a model reads from elsewhere and that have changed. Absent ones do not count."""
    digests = {path: digest_of_file(Path(path)) for path in simulator.watched}
    edited = [path for path, digest in digests.items() if digest not in (None, simulator.watched[path])]
    return f"{listing(edited)}, which {file} reads, has been edited" if edited else ""


def in_stored_order(stored: ModelSource, wanted: ModelSource) -> ModelSource:
    """Return `wanted`, with its compartments, values and outcomes in the order in which the stored shards hold them."""
    if wanted.kind != "toml" or stored.definition == wanted.definition:
        return wanted
    before = read_description(stored)
    definition = json.loads(wanted.definition)
    _reorder(part_of(definition["model"], "compartments"), before.compartments)
    _reorder(part_of(definition["model"], "values"), before.values)
    _reorder(part_of(definition["model"], "outcomes"), before.outcomes)
    return replace(wanted, definition=json.dumps(definition))


def _reorder(table: object, names: Iterable[str]) -> None:
    """Put the entries of a table in the order of `names`, in place. An absent or empty table is left alone."""
    if not isinstance(table, dict) or not table:
        return
    entries = {name.strip(): entry for name, entry in table.items()}
    table.clear()
    for name in names:
        table[name] = entries[name]


def edited_keys_of(stored: ModelSource, wanted: ModelSource) -> list[str]:
    """Return the keys of a TOML model whose edits can change a number."""
    before = read_description(stored)
    now = read_description(wanted)
    parts_before = before.essence()
    keys = [key for key, part in now.essence().items() if part != parts_before[key]]
    if now.max_events < before.max_events:  # a higher limit changes no run that has finished
        keys.append("max_events, which is now lower")
    return keys
