"""Dates, strata and inputs, from files as people have them."""

import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import hpcepi
from hpcepi.errors import InputError
from tests.models.support import flow, model
from tests.support import cli, contents, days, outcomes, simulation, table, warnings_of, write

PLACES = ["01000", "NA", "Évora"]
MATRIX = [[1, 2.5, 0], [4, 5, 6], [0, 8, 9000]]


def shown(entry, expression="x", **more):
    """A model whose only outcome is an expression on the input x."""
    parts = {"strata": {"place": PLACES}, "inputs": {"x": entry}} | more
    return model("ode", {"X": 0}, {"idle": flow("X", None, "X")}, {"y": expression}, **parts)


def saved(text, encoding="utf-8"):
    Path("data.csv").write_bytes(text.encode(encoding))
    return "data.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("place,n\n01000,1.5\nNA,2000\nÉvora,0\n", "utf-8"),
        ('"","n","place"\n"1",0,"Évora"\n"2",1.5,"01000"\n"3",2e+03,"NA"\n', "utf-8"),
        ("place;n;remark\r\n01000;1,5;\r\nNA;2000;revised\r\nÉvora;0;\r\n;;\r\n", "cp1252"),
        ("Residents by place\n\nPlace\tN\n01000\t1.5\nNA\t2 000\nÉvora\t0\n", "utf-16"),
        ("place, n\n01000, 1.5\n NA , 2000\nÉvora, 0", "utf-8-sig"),
        ("place,n\n01000,1.5\nNA,2000\nE\u0301vora,0\n", "utf-8"),
        ("place;n\n01000;1,5\nNA;2000\nÉvora;0\n\nSource: the census;\n* Revised\nThe rest is not known.", "utf-8"),
    ],
    ids=["plain", "R", "Excel", "office", "by hand", "macOS", "footnotes"],
)
def test_a_long_file(text, encoding):
    entry = {"file": saved(text, encoding), "column": "n", "over": ["place"]}
    assert outcomes(shown(entry), 1).iloc[0].tolist() == [1.5, 2000, 0]


@pytest.mark.parametrize(
    "text",
    [
        "1,2.5,0\n4,5,6\n0,8,9000\n",
        "1;2,5;0\n4;5;6\n0;8;9000\n",
        "1 2.5 0\n4 5 6\n0 8 9e3\n",
        ",Évora,01000,NA\nNA,6,4,5\n01000,0,1,2.5\nÉvora,9000,0,8\n",
        '"","V1","V2","V3"\n"1",1,2.5,0\n"2",4,5,6\n"3",0,8,9000\n',
        '"X01000","NA","Évora"\n"01000",1,2.5,0\n"NA",4,5,6\n"Évora",0,8,9000\n',
        "Contacts\nfrom,01000,NA,Évora\n01000,1,2.5,0\nNA,4,5,6\nÉvora,0,8,9000\nSource: a survey\n",
    ],
    ids=["bare", "Excel", "spaces", "shuffled", "R without names", "R's write.table", "titled"],
)
def test_a_matrix_file(text):
    found = outcomes(shown({"file": saved(text), "over": ["place", "place"]}, "x @ (1 + 9 * index(place))"), 1)
    assert found.iloc[0].tolist() == (np.array(MATRIX) @ [1, 10, 19]).tolist()


LONG = {"column": "n", "over": ["place"]}
TIMED = {"column": "n", "time": "date"}
IN_YORK = TIMED | {"where": {"town": "York"}}


@pytest.mark.parametrize(
    ("text", "entry", "message"),
    [
        ("place,n\n1000,1\nNA,2\nÉvora,3", LONG, 'line 2: place has no label "1000". Did you mean 01000? Spreadsheets'),
        ("place,n\n01000,1\nNA,2\nÉvora,3\nTotal,6", LONG, 'line 5: place has no label "Total". If it is a total'),
        ("place,n\n01000,1\nNA,2", LONG, "it has no row for place Évora. Add that, or fill gaps with `missing = 0`"),
        ("place,n\n01000,1\nNA,2\nÉvora,3\nNA,2", LONG, "line 5 repeats line 3, with place NA"),
        ("place,n\n01000,1\nNA,2\nÉvora,NA", LONG, "line 4: n: expected a number, but the cell is empty"),
        ("place,people\n01000,1", LONG, "there is no column n"),
        ("1,2\n3,4", {"over": ["place", "place"]}, "line 1 has 2 values, but place has 3 labels"),
        ("date,n\n01/02/2030,1\n02/03/2030,2", TIMED, "line 2: 01/02/2030 is ambiguous"),
        ("date,n\n2030-01-01,1\n2030-02-30,2", TIMED, "line 3: there is no date 2030-02-30"),
        ("date,n\n47484,1\n47490,2", TIMED, "line 2: 47484 may be a spreadsheet's number for a date"),
        ("town,date,n\nYork,0,1\nYork.,7,2", IN_YORK, "line 3: town: York., York are spelled apart"),
        ("town,date,n\nYork,0,1\n,7,2\nHull,0,3\n,7,4", IN_YORK, "line 3: town: the cell is empty. Repeat the label"),
        ("place,n\n01000,1\nNA,2\nÉvora", LONG | {"missing": 0}, "line 4: n: the cell is empty"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(text, entry, message):
    with pytest.raises(InputError, match=r"\[model.inputs\] x: data.csv: ") as error:
        simulation(shown({"file": saved(text)} | entry, "last(x)", start=date(2030, 1, 1)))
    assert message in str(error.value)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y-%m-%d 00:00:00"])
@pytest.mark.parametrize(("between", "expected"), [("hold", [1, 1, 5, 5, 2]), ("linear", [2, 3, 5, 3.5, 2])])
def test_an_input_by_time_and_place(spelling, between, expected):
    rows = [(date(2030, 1, 16), 5), (date(2029, 12, 27), 1), (date(2030, 1, 26), 2)]
    lines = [
        f"{day:{spelling}},{place},{sex},{n * (sex == 'f')}" for day, n in rows for place in PLACES for sex in "fm"
    ]
    entry = {"file": saved("\n".join(["date,place,sex,n", *lines])), "where": {"sex": "f"}, "between": between}
    table = shown(entry | LONG | TIMED, "1", start="2030-01-01", days=25, values={"seen": "x[place = 'NA']"})
    np.testing.assert_allclose(days(table).seen[[0, 5, 15, 20, 25]], expected)


@pytest.mark.parametrize("method", ["exact", "binomial", "ode"])
def test_inline_days_and_values_may_follow_parameters(method):
    inputs = {"doses": {"days": [0, "start_day", "'2030-01-21'"], "values": [0, "1000 * k", 0]}}
    table = model(method, {"V": 0}, {"f": flow(None, "V", "doses")}, start="2030-01-01", inputs=inputs)
    given = outcomes(table, 1, start_day=date(2030, 1, 11), k=2).last_V[0]
    assert abs(given - 20_000) < 4 * np.sqrt(20_000)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"days": [3, 9], "values": [1, 2]}, "it begins on day 3 (2030-01-04), but a run begins on day 0 (2030-01-01)"),
        ({"days": [0, 9], "values": [1, 2], "between": "linear"}, "it ends on day 9 (2030-01-10), but a run lasts"),
        ({"days": [0, 9], "values": [1]}, "a list has 1 value for 2 days"),
        ({"days": [0, 9, "4 + 1"], "values": [1, 2, 3]}, "List them in rising order"),
    ],
)
def test_a_time_outside_an_input_is_refused(entry, message):
    with pytest.raises(InputError, match=r"\[model.inputs\] x") as error:
        simulation(shown(entry, "last(x)", start="2030-01-01"))
    assert message in str(error.value)


@pytest.mark.parametrize("changes", [{"values": {"late": "t >= 2030-01-15"}}, {"days": "2030-03-15 + 1"}])
def test_an_unquoted_date_is_refused(changes):
    with pytest.raises(InputError, match="would be worked out as arithmetic"):
        simulation(shown({"days": [0], "values": [1]}, "1", start="2030-01-01") | changes)
    with pytest.raises(InputError, match=r"\[parameters\] end: 2030-01-15 would be worked out as arithmetic"):
        simulation(shown({"days": [0], "values": [1]}, "end", start="2030-01-01"), end="2030-01-15 + 7")


def test_the_folder_keeps_the_inputs_and_they_are_part_of_its_identity():
    cli("new", "regions", "home/towns.toml")
    cli("run", "home/towns.toml", "-o", "all", "--replicates", 8, "--workers", 1)
    cli("run", "home/towns.toml", "-o", "half", "--replicates", 4, "--workers", 1)
    shutil.move("home", "elsewhere")
    cli("run", "half", "--replicates", 8, "--workers", 1)
    assert contents("half") == contents("all")

    trips = Path("elsewhere/regions-trips.csv")
    trips.write_text(trips.read_text().replace(",", ";"))
    assert "Nothing was left" in cli("run", "elsewhere/towns.toml", "-o", "all", "--replicates", 8).stderr
    trips.write_text(trips.read_text().replace("400", "401"))
    assert "edited in its inputs" in cli("run", "elsewhere/towns.toml", "-o", "all", status=2).stderr


@pytest.mark.parametrize("label", ["Total", "All towns"])
def test_a_row_of_totals_among_the_labels_is_refused(label):
    cli("new", "regions", "towns.toml")
    with Path("regions-people.csv").open("a") as file:
        file.write(f"{label},638000\n")
    assert f'line 9: "{label}" seems to be a total' in cli("check", "towns.toml", status=2).stderr


def test_a_row_may_last_only_for_its_own_day():
    entry = TIMED | {"file": saved("date,n\n3,1000\n4,200\n7,30"), "lasts": 1, "missing": 0}
    given = days(model("ode", {"V": 0}, {"f": flow(None, "V", "doses")}, inputs={"doses": entry})).V
    np.testing.assert_allclose(given[[3, 4, 5, 7, 8, 50]], [0, 1000, 1200, 1200, 1230, 1230])


TABLES = """
[model]
method = "ode"
days = 1
strata = { age = ["child", "old", "a/b c"], dose = ["none", "one"] }
compartments = { X = 0 }
flows = { idle = { from = "X", rate = "X" } }
outcomes = { seen = "severity * protection[dose = 'one']" }

[parameters]
base = 0.5
severity = { old = 3, child = "2 * base", "a/b c" = 4 }
protection = { over = "dose", none = 0, one = 10 }
"""


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("[sweep]\nseverity.old = [5, 6]", []),
        ('[sweep]\n"severity.old" = { start = 5, stop = 6, step = 1 }', []),
        ('[[cases]]\nname = "a"\nseverity.old = 5\n[[cases]]\nname = "b"\nseverity = { old = 6 }', []),
        ("[sweep]\nseverity.old = [0.5, 0.6]", ["--set", "protection.one=100", "--set", "base=0.05"]),
    ],
)
def test_an_element_of_a_table_is_a_parameter_everywhere(design, options):
    assert warnings_of("run", write("study.toml", TABLES + design), "-o", "out", *options) == []
    raw = table("out", "--raw")
    assert raw["seen[old]"].tolist() == [50, 60]
    assert raw["seen[child]"].tolist() == [10, 10]
    assert len(table("out", "--where", f"severity.old={raw['severity.old'][1]}", "--raw")) == 1


def test_a_study_changes_elements_of_a_table_in_its_models_file():
    write("models/mine.toml", TABLES)
    write("points.csv", "severity.a/b c,severity.old\n7,1\n8,2\n")
    study = {"model": "models/mine.toml", "points": "points.csv", "parameters": {"protection.one": 2}}
    found = hpcepi.run(study, "out", parameters={"severity": {"child": 9}}, workers=1).dataset()
    assert found.seen.squeeze().values.tolist() == [[18, 2, 14], [18, 4, 16]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("old = 3", "olde = 3", '[parameters] severity: age has no label "olde". Did you mean old?'),
        ("old = 3, ", "", "[parameters] severity: it has no value for age old"),
        (
            '"one"] }',
            '"one"], twin = ["old", "child", "a/b c"] }',
            'labels of age and of twin. Say which, as in over = "age"',
        ),
        ("one = 10 }", "one = 10 }\n[sweep]\nseverity.olde = [1]", "Did you mean severity.old?"),
        ("one = 10 }", "one = 10 }\n[sweep]\nseverity = [1, 2]", "a value for each label. Name one, as in severity."),
        ("base = 0.5", "base = [1, 2, 3]", 'write a table such as { "child" = 0.1'),
    ],
)
def test_a_wrong_table_is_refused(old, new, message):
    assert message in cli("check", write("study.toml", TABLES.replace(old, new)), status=2).stderr
