"""[[cases]]: named sets of parameter values."""

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.study.design import Baseline, Factor


def read_cases(top: Section, baseline: Baseline) -> Factor:
    """Return a factor with a row for each case. `top` is the top of a study file that has [[cases]]."""
    tables = top["cases"]
    if not isinstance(tables, list | tuple) or not tables:
        raise InputError("cases: write each case as a table under [[cases]], with two brackets.")
    rows_by_name = {}
    for number, table in enumerate(tables, 1):
        case = baseline.as_table(table, f"[[cases]] number {number}:", other_keys=["name"])
        name = case.get("name", _case_name)
        if not name or name in rows_by_name:
            raise InputError(f'{case.place("name")}: "{name}" is empty or used twice. Give each case its own name.')
        rows_by_name[name] = baseline.read_values(case)
    rows = list(rows_by_name.values())
    return Factor(
        place="[[cases]]",
        size=len(rows),
        columns=baseline.as_columns(rows),
        cases=list(rows_by_name),
    )


def _case_name(given: object) -> str:
    if isinstance(given, int):  # such as a year
        return values.show(given)
    return values.text(given)
