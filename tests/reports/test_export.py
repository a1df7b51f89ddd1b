import csv
import zipfile
from dataclasses import replace

import fastexcel
import pytest
from support.feeders import evaluate, feeder, solve
from support.stored_runs import FAILED, store

from nightplan.models.feeder.kind import KIND
from nightplan.models.feeder.tables import Plan
from nightplan.readers.tables import read_table
from nightplan.reports.export import export_run
from nightplan.schemas.errors import InputError
from nightplan.schemas.tables import TableFile

NAMES = ["=1+1", "+a", "-a", "@a", "'=quoted", "{=1}", "https://example.org", "007", 'Süd, "alt"']


def read_back(path):
    return read_table(TableFile("plan", path, Plan, may_be_empty=True))


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_an_exported_plan_is_priced_the_same(tmp_path, planned, format):
    study, outcome = planned()
    paths = export_run(tmp_path, store(tmp_path, study.settings, outcome), KIND, format, None)
    assert evaluate(study, read_back(paths[0])).objective == pytest.approx(outcome.objective, rel=1e-6)


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_a_plan_that_builds_nothing_reads_back(tmp_path, format):
    study = feeder()
    paths = export_run(tmp_path, store(tmp_path, study.settings, solve(study)), KIND, format, None)
    assert read_back(paths[0]).is_empty()


@pytest.fixture
def odd_run(tmp_path, planned):
    study, outcome = planned()
    plan = Plan.frame([(1, name, name, -1) for name in NAMES])
    return store(tmp_path, study.settings, replace(outcome, plan=plan), currency="=EUR")


def test_no_csv_cell_is_a_formula(tmp_path, odd_run, planned):
    plan, kpis = export_run(tmp_path, odd_run, KIND, "csv", tmp_path / "out" / "north.csv")
    assert (plan.name, kpis.name) == ("north.csv", "north-kpis.csv")
    rows = list(csv.reader(plan.read_text("utf-8-sig").splitlines()))
    assert [row[1] for row in rows[1:6]] == ["'=1+1", "'+a", "'-a", "'@a", "''=quoted"]
    assert rows[1][3] == "-1"
    assert read_back(plan)["bus"].to_list() == NAMES
    name, value, unit = list(csv.reader(kpis.read_text().splitlines()))[1]
    assert (name, float(value), unit) == ("objective", planned()[1].objective, "'=EUR")


def test_no_workbook_cell_is_a_formula_or_a_link(tmp_path, odd_run):
    (path,) = export_run(tmp_path, odd_run, KIND, "xlsx", tmp_path / "folder")
    workbook = fastexcel.read_excel(path)
    assert workbook.sheet_names == ["plan", "kpis"]
    assert workbook.load_sheet(0).to_polars()["bus"].to_list() == NAMES
    for sheet in (1, 2):
        xml = zipfile.ZipFile(path).read(f"xl/worksheets/sheet{sheet}.xml")
        assert b"<f" not in xml
        assert b"<hyperlink" not in xml


def test_what_cannot_be_exported_is_refused(tmp_path, odd_run, planned):
    with pytest.raises(InputError, match="has no plan"):
        export_run(tmp_path, store(tmp_path, planned()[0].settings, FAILED), KIND, "csv", None)
    with pytest.raises(InputError, match=r"End the name in \.csv"):
        export_run(tmp_path, odd_run, KIND, "csv", tmp_path / "plan.xlsx")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        export_run(tmp_path, odd_run, KIND, "csv", tmp_path / "file" / "plan.csv")
