"""Files as editors and spreadsheets really save them."""

from pathlib import Path
from typing import NamedTuple

import pytest

from hpcepi import InputError
from hpcepi.design.points import Points
from hpcepi.launchers.slurm.site import read_site
from hpcepi.study.reader import read_study
from hpcepi.study.reference import parse_reference
from hpcepi.study.spec import Record
from hpcepi.study.written import Overrides
from tests.support import ROOT, SMALL

POINTS = "beta,population,death\n0.5,20000,0.01\n1.25,1000,0.125\n"
STUDY = {"model": "seiqrd", "points": "p.csv"}


def saved(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


class Essence(NamedTuple):
    """What must not depend on how a study's files were saved."""

    points: Points
    seed: int
    replicates: int
    record: Record
    model_definition: str


def essence(path):
    study = read_study(path, Overrides())
    return Essence(study.points, study.seed, study.replicates, study.record, study.model.definition)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"])
def test_encodings_and_line_ends(encoding, newline):
    own_model = (ROOT / "jobs/sir.toml").read_text()
    site = 'qos = "a"\n'
    for clean, read in ((SMALL, essence), (own_model, essence), (site, read_site)):
        expected = read(saved("a.toml", clean))
        text = f"# Vázquez\n{clean}".replace("\n", newline)
        assert read(saved("a.toml", text, encoding)) == expected
    saved("p.csv", POINTS)
    expected = essence(STUDY)
    saved("p.csv", f"Vázquez\n{POINTS}".replace("\n", newline), encoding)
    assert essence(STUDY) == expected


def test_a_study_typed_loosely():
    loose = (
        SMALL.replace("replicates = 300", "Replicates\u00a0= 3e2")
        .replace("seiqrd", " SEIQRD")
        .replace("[sweep]", "[ Sweep ]")
    )
    loose = loose.replace("[0, 0.1]", '["0", "10%"]').replace("population = 500", '  POPULATION = "500 "')
    assert essence(saved("a.toml", loose)) == essence(saved("b.toml", SMALL))


@pytest.mark.parametrize(
    "text",
    [
        "beta;population;death\n0,5;20000;0,01\n1,25;1000;0,125",
        "beta,Remarks,population,death\n0.5,as last year,20000,0.01\n1.25,,1000,0.125",
        "sep=;\nbeta;population;death\n0,5;20.000;1%\n1,250;1.000;12,5 %",
        "beta\tpopulation\tdeath\n.5\t2e4\t1E-2\n1.25\t1 000\t0.125\n",
        'My points, 2nd try,,\n,,\n Beta , POPULATION ,death,\n\n0.5 ,"20,000", 1%,\n,,,\n1.25,1000.0,12.5%,\n\n',
        ",beta,population,death\n0,0.5,20000,0.01\n1,1.25,1000,0.125",
        ",Unnamed: 0,beta,population,death\n7,0,0.5,20000,0.01\n7,1,1.25,1000,0.125",
        '"","X","beta","population","death"\n"north",1,0.5,2e+04,0.01\n"south",2,1.25,1000,0.125\nNA,NA,NA,NA,NA',
        '"";"beta";"population";"death"\n"1";0,5;20000;0,01\n"2";1,25;1000;0,125',
        "beta,population,death,ID\n0.5,20000,0.01,a-1\n1.25,1000,0.125,NA",
        '"beta","population","death"\n"0,5","20000","0,01"\n"1,25","1000","0,125"',
    ],
)
def test_spreadsheets(text):
    saved("p.csv", POINTS)
    expected = essence(STUDY)
    saved("p.csv", text)
    assert essence(STUDY) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beta;population\n1;20,000", "line 2: population: 20,000 is ambiguous"),
        ("beta;population\n1;20.000", "line 2: population: 20.000 is ambiguous"),
        ("beta,death\n0,5,0,1", "line 2 has a value under no heading"),
        ("beta,deth\n1,0", "deth: seiqrd has no such parameter. Did you mean death?"),
        ("beta,death\n1,", "line 2: death: the cell is empty"),
        ("beta,beta\n1,2", "given twice"),
        ("beta\n1\n1.0", "line 3: it repeats line 2"),
        ("0.5,0.1\n", "found no header"),
        (",beta\n0.5,1\n0.7,2", "line 2 has a value under no heading"),
        ('"beta","death"\n"1",0.5,0.1', "save the file without row names"),
        ("X,beta\n100,1\n200,2", "X: seiqrd has no such parameter"),
        ('"","beta"\n"1",0.5\n"2",NA', "line 3: beta: expected a number, but the cell is empty (NA)"),
        ("beta,death\n1,#N/A", "line 2: death: expected a number"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(text, message):
    saved("p.csv", text, "cp1252")
    with pytest.raises(InputError, match=r"points: p\.csv: ") as caught:
        essence(STUDY)
    assert message in str(caught.value)


def test_a_column_id_counts_if_it_names_a_parameter():
    model = {"days": 1, "compartments": {"X": 1}, "flows": {"f": {"to": "X", "rate": "id"}}}
    saved("p.csv", "id\n3\n4")
    assert essence({"model": model, "points": "p.csv"}).points.varied == {"id": [3, 4]}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_case_names_stay_as_they_were_typed(encoding):
    names = ["Zürich", "São João", "ÎLE-DE-RÉ", "L’Haÿ – 25°C", "Šiauliai", "Großräschen", "5 µg", "NA", "None"]
    saved("p.csv", "case,beta\n" + "".join(f"{name},1\n" for name in names), encoding)
    assert essence(STUDY).points.cases == names
    saved("a.toml", 'model = "seiqrd"\n[[cases]]\nname = "Évora"', encoding)
    assert essence("a.toml").points.cases == ["Évora"]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Zürich", "mac-roman"), ("Zürich", "cp850"), ("Łódź", "cp1250"), ("Москва", "cp1251")]
)
def test_another_code_page_is_refused_and_not_misread(name, encoding):
    saved("p.csv", f"case,beta\n{name},1", encoding)
    with pytest.raises(InputError, match="line 2 holds a character that is not UTF-8"):
        essence(STUDY)


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        ("case,beta\na,0.1\nb,0.5\n Grand total:,0.7", 'line 4 is named "Grand total:"'),
        (",beta\n0,0.1\n1,0.5\nTOTAL,0.6", 'line 4 is named "TOTAL"'),
        ("case;beta\na;0,1\nSumme;0,2", 'line 3 is named "Summe"'),
        (
            "beta,population\n0.333,100\n0.444,250\n0.78,350",
            "line 4 is the sum of the rows above it in beta, population",
        ),
        ("case,beta\na,0.1\nb,0.2\nTotal lockdown,0.3", None),
        ("quarantine,vaccination\n0,0\n0.1,0\n0,0.01\n0.1,0.01", None),
    ],
)
def test_a_row_of_totals_is_warned_of_and_stays_a_point(text, sign):
    saved("p.csv", text)
    study = read_study(STUDY, Overrides())
    assert len(study.points) == text.count("\n")
    assert len(study.warnings) == (1 if sign else 0)
    for warning in study.warnings:
        assert f"p.csv {sign}" in warning
        assert f"as point {len(study.points) - 1} " in warning


def test_a_reference_from_a_german_spreadsheet():
    study = read_study("seiqrd", Overrides())
    clean = "where,outcome,statistic,value,tolerance\nquarantine=0.2 vaccination=0.003,major,mean,0.1,0.05"
    saved_as = "Where;Outcome;Statistic;Value;Tolerance\nquarantine = 0,2  vaccination=0,003;Major;MEAN;0,1;0,05"
    assert parse_reference(saved_as, study) == parse_reference(clean, study)


def test_limits_on_size_and_depth():
    with pytest.raises(InputError, match="larger than the limit of 4 MB"):
        essence(saved("a.toml", "#" * 5_000_000))
    with pytest.raises(InputError, match="nested too deeply"):
        essence(saved("a.toml", "a = " + "[" * 100_000))
