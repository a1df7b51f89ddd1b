"""The commands that need no Prefect."""

import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer
from support.commands import write_feeder, write_hours
from support.warehouses import add_run

from nightplan.cli.main import app
from nightplan.models.registry import kind_names


@pytest.mark.parametrize("kind", kind_names())
def test_each_example_passes_its_check(nightplan, tmp_path, kind):
    study = nightplan.json("init", kind, tmp_path / "study")["study"]
    assert study == str(tmp_path / "study" / "study.toml")
    checked = nightplan.json("check", study)
    assert (checked["kind"], checked["warnings"]) == (kind, [])
    assert not nightplan.workspace.exists()


def test_init_overwrites_nothing(nightplan, tmp_path):
    (tmp_path / "case-b.toml").write_text("mine")
    assert "nothing is overwritten" in nightplan("init", "feeder", tmp_path, "--example", "paper", code=2).err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("case-b.toml", "mine")]


def test_check_lists_the_faults_of_all_files_at_once(nightplan, tmp_path):
    study = write_feeder(tmp_path / "study")
    (study.parent / "buses.csv").write_text("bus,p_kw,q_kvar\na,0,0\nb,inf,1\n")
    (study.parent / "branches.csv").unlink()
    faults = nightplan.json("check", study, "--set", "history.price.column=cost", code=2)["faults"]
    for words in ("buses.csv, row 3", "branches.csv", "cost"):
        assert any(words in fault["place"] + fault["problem"] for fault in faults), words


def test_ingest_says_what_it_understood_and_a_study_can_use_the_series(nightplan, tmp_path):
    study = write_feeder(tmp_path / "study")
    study.write_text(re.sub(r"history.demand = .*", 'history.demand.series = "o\'hara"', study.read_text()))
    assert "Load it with `nightplan ingest`" in nightplan("check", study, code=2).err
    ingest = ("ingest", study.parent / "history" / "*.csv", "--series", "o'hara", "--kind", "demand")
    ingest += ("--column", "demand", "--unit", "kW")
    assert re.search(r"unit +kW, stored as MW", nightplan(*ingest).out)
    again = nightplan.json(*ingest)
    assert (again["hours"], again["first_utc"], again["known"]) == (8760, "2023-01-01T00:00:00Z", True)
    assert again["mean"] == pytest.approx(0.003, rel=0.001)
    assert nightplan.column("SELECT count(*) FROM history") == [8760]
    assert "o'hara" in [each["source"] for each in nightplan.json("check", study)["inputs"]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("ingest", "a.csv", "--series", "a", "--kind", "load", "--stamp", "middle"), "2 faults"),
        (("init", "feder", "folder"), "Use one of"),
        (("run", "absent.toml"), "absent.toml"),
        (("run", "absent.toml", "--as-of", "2024-02-30"), "is not a date"),
        (("serve", "absent.toml"), "absent.toml"),
        (("show", "nothing"), "no such run"),
        (("report",), "no such run"),
        (("query", "SELECT * FROM run"), "The views are"),
        (("prune",), "--keep"),
    ],
)
def test_bad_input_exits_2_and_stores_nothing(nightplan, arguments, words):
    assert words in nightplan(*arguments, code=2).err
    assert not nightplan.workspace.exists()


def test_a_query_can_only_read_the_views(nightplan, tmp_path):
    add_run(nightplan.workspace)
    own = write_hours(tmp_path / "own.csv", "2024-01-01", 1)
    for sql in (
        "DELETE FROM runs",
        "SELECT 1; DROP TABLE runs; SELECT 1",
        "EXPLAIN ANALYZE DELETE FROM runs",
        f"COPY runs TO '{tmp_path / 'out.csv'}'",
        f"FROM read_csv('{own}')",
    ):
        nightplan("query", sql, code=2)
    assert nightplan.column("SELECT count(*) FROM runs") == [1]
    assert not (tmp_path / "out.csv").exists()


def test_a_query_prints_any_type_as_json_and_csv(nightplan):
    sql = "SELECT 1.5 a, 'nan'::DOUBLE a, TIMESTAMPTZ '2024-01-01 01:00+01' b, '=1+1' c, '-1' d"
    assert nightplan.json("query", sql) == [
        {"a": 1.5, "a_1": None, "b": "2024-01-01T00:00:00Z", "c": "=1+1", "d": "-1"}
    ]
    assert nightplan("query", sql, "--csv").out == "a,a,b,c,d\n1.5,,2024-01-01T00:00:00Z,'=1+1,-1\n"


def test_a_first_run_that_failed_can_be_shown(nightplan):
    without_results = SimpleNamespace(result_tables={})
    shown = nightplan.json("show", add_run(nightplan.workspace, status="failed", kind=without_results))
    assert (shown["error"], shown["plan"]) == ("It broke.", [])


def test_names_stay_text_in_the_terminal(nightplan):
    run_id = add_run(
        nightplan.workspace, [(1, "[/b]", "\x1b[2J", 1)], study="[red]:fire:[/]", objective_unit="EUR"
    )
    shown = nightplan("runs").out + nightplan("show", run_id).out
    assert "[red]:fire:[/]" in shown and "[/b]" in shown and r"\x1b[2J" in shown
    assert "\x1b" not in shown


def test_quick_commands_import_neither_prefect_nor_a_solver(tmp_path):
    study = write_feeder(tmp_path)
    program = """
import sys
from nightplan.cli.main import app
for arguments in (
    ["check", "study.toml"],
    ["ingest", "history/2023.csv", "--series", "a", "--kind", "demand", "--column", "demand", "--unit", "MW"],
    ["query", "FROM loads"],
):
    app([*arguments, "--workspace", "workspace"], standalone_mode=False)
assert not {"prefect", "pyomo", "highspy", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=study.parent, check=True, capture_output=True)


def test_the_manual_lists_every_command_and_flag():
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text("utf-8")
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`{name}" in manual
        for flag in (flag for each in command.params for flag in each.opts if flag.startswith("--")):
            assert re.search(rf"{flag}\b", manual), flag


@pytest.mark.slow
def test_panderas_variables_turn_no_check_off(nightplan, tmp_path):
    study = write_feeder(tmp_path)
    (tmp_path / "branches.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\na,b,-0.5,0.4\nb,c,0.5,0.4\n")
    process = nightplan.start(
        "check", study, PANDERA_VALIDATION_ENABLED="False", PANDERA_VALIDATION_DEPTH="SCHEMA_ONLY"
    )
    assert "r_ohm is -0.5" in process.communicate()[1] and process.returncode == 2
