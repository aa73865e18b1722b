"""Where a parameter's unit is %, "5%" is 5, wherever it is written."""

import pytest

import hpcepi
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides
from tests.support import cli, table, write

MODEL = """
[model]
method = "ode"
days = 1
compartments = { X = 0 }
flows = { f = { to = "X", rate = 0 } }
outcomes = { covered = "uptake" }
units = { uptake = "%", covered = "%" }

[parameters]
uptake = "5%"
"""


@pytest.mark.parametrize(
    "design",
    [
        {"sweep": {"capacity": ["1%", "2%"]}},
        {"sweep": {"capacity": {"start": "1%", "stop": "2 %", "step": "1%"}}},
        {"sweep": {"capacity": {"start": 1, "stop": "2%", "step": 1}}},
        {"cases": [{"name": "a", "capacity": "1%"}, {"name": "b", "capacity": "2%"}]},
        {"points": "p.csv"},
    ],
)
def test_every_design_reads_it_alike(design):
    write("p.csv", "capacity\n1%\n2%")
    study = read_study({"model": "queue"} | design, Overrides())
    assert study.points.varied["capacity"] == [1, 2]


def test_without_that_unit_a_range_of_percentages_is_of_shares():
    study = {"model": "seiqrd", "sweep": {"death": {"start": "1%", "stop": "2%", "step": "1%"}}}
    assert read_study(study, Overrides()).points.varied["death"] == [0.01, 0.02]


def test_a_model_file_where_and_references_read_it_alike():
    assert read_study(write("m.toml", MODEL), Overrides()).points.fixed == {"uptake": 5}
    cli("run", write("s.toml", 'model = "m.toml"'), "-o", "out")
    assert table("out", "--where", "uptake=5%", "--where", "covered=5%")["mean"].tolist() == [5]
    reference = write("r.csv", "where,outcome,statistic,value,tolerance\nuptake=5%,covered,mean,5.5%,1%")
    assert ",5.5,1,5,agrees," in cli("compare", "out", reference).stdout


def test_a_list_of_percentages():
    assert hpcepi.Parameter((1.0,), unit="%").convert(["10%", "20%"]) == (10, 20)
