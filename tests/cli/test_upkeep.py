"""`status`, `withdraw`, `publish` and `backup`, and runs for a date in the future."""

import json
import shutil
import time
from datetime import UTC, date, datetime, timedelta
from itertools import takewhile

import pytest
from support.commands import PATIENCE_S, write_feeder, write_hours, write_pool
from support.warehouses import add_run

from nightplan.tasks.nights import Night, Schedule, serving, write_record

LATEST = "SELECT run_id FROM latest_runs"


def ago(**span):
    return datetime.now(UTC) - timedelta(**span)


def test_a_future_date_never_displaces_the_present(nightplan, workspace):
    old, present = (add_run(workspace, as_of=date(2024, month, 1)) for month in (1, 2))
    mistyped = add_run(workspace, as_of=date(2262, 2, 1))
    assert nightplan.column(LATEST) == [present]
    assert "as of 2024-02-01" in (workspace / "reports" / "index.html").read_text("utf-8")
    assert nightplan.json("prune", "--keep", 2)["pruned"] == [mistyped]
    assert {run["run_id"] for run in nightplan.json("runs")} == {old, present}


@pytest.mark.slow
def test_a_future_date_gets_a_warning(nightplan, tmp_path):
    run = nightplan("run", write_pool(tmp_path / "pool"), "--as-of", "2262-01-01", "--direct", "--json")
    assert "in the future" in run.err and "in the future" in run.json["warnings"][0]


@pytest.mark.slow
def test_an_unchanged_night_starts_nothing_and_timings_cover_the_command(nightplan, tmp_path):
    study = write_pool(tmp_path / "pool")
    # Half a second of the start passes before Nightplan is imported.
    slow_start = "import time\nwhile time.process_time() < 0.5: pass"
    began = time.monotonic()
    command = nightplan.start("run", study, "--nightly", "--direct", "--json", prelude=slow_start)
    first = json.loads("".join(takewhile(lambda line: line != "}\n", command.stdout)) + "}")
    until_printed_s = time.monotonic() - began
    command.communicate(timeout=PATIENCE_S)
    seconds = time.monotonic() - began
    steps = {row["step"]: row["seconds"] for row in nightplan.json("query", "FROM run_timings")}
    assert {"start", "read", "solve", "store", "publish", "print", "other"} <= set(steps)
    assert steps["start"] > 0.5 and "prefect" not in steps
    # On a busy machine, the start's wait for a core is not counted.
    assert 0.7 * until_printed_s <= sum(steps.values()) <= seconds

    no_processes = "import sys; sys.modules['prefect'] = None; sys.executable = 'none'"
    night = nightplan.start(
        "run", study, "--nightly", "--json", prelude=no_processes, own_server=True, PREFECT_HOME=str(tmp_path)
    )
    printed, errors = night.communicate(timeout=PATIENCE_S)
    assert "nothing to do" in errors and json.loads(printed)["run_id"] == first["run_id"]
    assert nightplan.json("status")["studies"][0]["last_night_utc"] > first["finished_utc"]


@pytest.mark.slow
def test_the_quick_look_at_a_night_misses_no_change_no_fault_and_no_stale_history(nightplan, tmp_path):
    def night(day, code=0):
        options = ("--nightly", "--direct", "--as-of", f"2024-01-{day:02d}", "--set", "data.max_age_days=3")
        return nightplan.json("run", study, *options, code=code)

    study = write_feeder(tmp_path / "study")
    first = night(1)
    assert night(2)["run_id"] == first["run_id"]
    assert "stale" in night(9, code=1)["error"]
    write_hours(study.parent / "history" / "2024.csv", "2024-01-01", 9)
    assert night(10)["start_run_id"] == first["run_id"]
    (study.parent / "branches.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\na,b,0.5,0.4\n")
    assert "island" in night(10, code=1)["error"]
    assert len(nightplan.json("runs")) == 4


def test_a_run_or_a_study_is_withdrawn_and_brought_back(nightplan, workspace):
    old, new = (add_run(workspace, as_of=date(2024, month, 1)) for month in (1, 2))
    other = add_run(workspace, study="town")
    assert nightplan.json("withdraw", new) == {"run_ids": [new], "undo": False, "latest": old}
    assert "withdrawn" in nightplan("show", new).out
    assert nightplan.json("withdraw", "--study", "village")["run_ids"] == [old]
    assert nightplan.column(LATEST) == [other] and len(nightplan.json("runs")) == 3
    assert "village" not in (workspace / "reports" / "index.html").read_text("utf-8")
    assert nightplan.json("withdraw", "--study", "village", "--undo")["latest"] == new
    for arguments in ((), ("--study", "vilage"), ("nothing",), (new, "--study", "town")):
        nightplan("withdraw", *arguments, code=2)


def test_publish_writes_feeds_and_reports_again(nightplan, workspace):
    run_id = add_run(workspace, status="failed")
    assert nightplan.json("publish")["reports"] == [run_id]
    for folder in ("feeds", "reports"):
        shutil.rmtree(workspace / folder)
    nightplan("publish")
    for name in ("feeds/runs.parquet", "reports/index.html", f"reports/runs/{run_id}.html"):
        assert (workspace / name).exists()


def test_a_backup_is_a_whole_warehouse_and_overwrites_nothing(nightplan, workspace, tmp_path):
    assert "no warehouse" in nightplan("backup", tmp_path / "backups", code=2).err
    add_run(workspace)
    runs, path = nightplan.json("runs"), nightplan.json("backup", tmp_path / "backups")["path"]
    assert "nothing is overwritten" in nightplan("backup", path, code=2).err
    nightplan.workspace = tmp_path / "elsewhere"
    (tmp_path / "notes.txt").write_text("no backup")
    assert "neither a backup nor a feed" in nightplan("restore", tmp_path / "notes.txt", code=2).err
    nightplan("restore", path)
    assert nightplan.json("runs") == runs


def state(nightplan, *options):
    ended = nightplan("status", "--json", *options, code=None)
    (study,) = ended.json["studies"]
    assert ended.code == (study["state"] != "ok")
    return study["state"]


def night(workspace, run_id, when):
    write_record(workspace, Night(study="village", scheduled_utc=when, finished_utc=when, run_id=run_id))


def test_status_is_red_for_a_workspace_without_studies(nightplan):
    assert "No study" in nightplan("status", code=1).err


def test_status_tells_of_an_overdue_night(nightplan, workspace):
    run_id = add_run(workspace)
    night(workspace, run_id, ago(hours=24))
    assert (state(nightplan), state(nightplan, "--every-hours", 12)) == ("ok", "overdue")
    due = [ago(hours=25), ago(hours=1), ago(hours=-23)]
    write_record(workspace, Schedule(study="village", cron="0 2 * * *", timezone="UTC", due_utc=due))
    assert "`serve` is not running" in nightplan("status", code=1).out
    with serving(workspace, ["village"]):
        assert (state(nightplan), state(nightplan, "--grace-hours", 0.5)) == ("ok", "overdue")
    night(workspace, run_id, ago(hours=1))
    assert state(nightplan) == "ok"


def test_status_tells_of_a_failed_night_until_there_is_a_plan(nightplan, workspace):
    night(workspace, add_run(workspace, origin="nightly"), ago(seconds=0))
    add_run(workspace, status="failed")  # by hand, which is not a night
    assert state(nightplan) == "ok"
    add_run(
        workspace, origin="nightly", status="failed"
    )  # as when it is killed, without a record of the night
    assert state(nightplan) == "failed" and "It broke." in nightplan("status", code=1).out
    add_run(workspace)
    assert state(nightplan) == "ok"


def test_status_tells_of_stale_history(nightplan, workspace):
    settings = json.dumps({"data": {"max_age_days": 3}})
    add_run(workspace, origin="nightly", settings=settings, last_data_utc=ago(days=4))
    assert (state(nightplan), state(nightplan, "--max-age-days", 5)) == ("stale", "ok")
