"""Models with strata and inputs that run, but probably not as they were meant."""

import pytest

from hpcepi.study.reader import read_study
from hpcepi.study.warnings import study_warnings
from hpcepi.study.written import Overrides
from tests.support import write

FILES = {
    "people.csv": "age,n\n0-4,1200\n5-14,2345\n15-64,9000\n65+,3000\n",
    "contacts.csv": "1,2,3,4\n2,2,2,2\n3,3,3,3\n4,4,4,4\n",
    "doses.csv": "day,n\n0,5\n1,5\n2,5\n3,0\n",
    "study.toml": """
[model]
method = "ode"
days = 100
strata = { age = { file = "people.csv", column = "age" }, dose = ["none", "one"] }
compartments = { S = "people * (dose == 'none')", I = "each(1)" }
values = { force = "0.01 * (contacts @ (I / people))" }

[model.inputs]
people = { file = "people.csv", column = "n", over = ["age"] }
contacts = { file = "contacts.csv", over = ["age", "age"] }
doses = { file = "doses.csv", column = "n", time = "day", missing = 0 }

[model.flows]
infection = { from = "S", to = "I", rate = "force * S" }

[model.moves]
vaccination = { along = "dose", only = ["S"], rate = "doses / max(sum(S), 1)" }

[model.events]
campaign = { at = 100, along = "dose", share = "0.5 * (index(dose) < 2)" }
""",
}
SORTED_AS_TEXT = ("people.csv", "5-14,2345\n15-64,9000", "15-64,9000\n5-14,2345")
WITH_GAPS = ("doses.csv", "3,0", "9,0")


def warnings_with(*edits):
    files = dict(FILES)
    for name, old, new in edits:
        assert old in files[name]
        files[name] = files[name].replace(old, new)
    for name, text in files.items():
        write(name, text)
    return study_warnings(read_study("study.toml", Overrides()))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (SORTED_AS_TEXT, "in the order 0-4, 15-64, 5-14, 65+, and that order counts for contacts"),
        (("people.csv", "65+,3000", "Portugal,12545"), 'age "Portugal" holds the sum of all the other labels'),
        (WITH_GAPS, "such as day 3. `missing` does not fill those"),
        (("study.toml", '"force * S"', '"force"'), 'Did you mean "force * S"?'),
        (("study.toml", '"force * S"', '"I / (S + I)"'), 'Did you mean "I / (S + I) * S"?'),
        (("study.toml", "doses / max(sum(S), 1)", "0.01 * S"), "but it grows with S"),
        (("study.toml", "doses / max(sum(S), 1)", "people"), "but it comes to 9,000"),
        (("study.toml", "at = 100", "at = 465"), "campaign never happens"),
        (("study.toml", "index(dose) < 2", "index(dose) >= 2"), "a label's position, from 0 to 1"),
    ],
)
def test_a_likely_mistake_gets_a_warning(edit, message):
    (warning,) = warnings_with(edit)
    assert message in warning


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [
            SORTED_AS_TEXT,
            ("study.toml", 'contacts.csv", over = ["age", "age"]', 'people.csv", column = "n", over = ["age"]'),
            ("study.toml", "contacts @", "contacts *"),
        ],
        [WITH_GAPS, ("study.toml", "missing = 0", "missing = 0, lasts = 1")],
        [WITH_GAPS, ("study.toml", ", missing = 0", "")],
        [("study.toml", '"force * S"', '"3 * (I / people > 0.1)"')],
    ],
)
def test_its_sound_relatives_get_none(edits):
    assert warnings_with(*edits) == []
