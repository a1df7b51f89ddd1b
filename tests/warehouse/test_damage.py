"""Files of a workspace that are lost, damaged or stale, and files in it that are the user's own."""

import shutil
import subprocess
import sys
from datetime import date

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.warehouses import add_run, reading

from nightplan.warehouse.feeds import publish
from nightplan.warehouse.history import store_reading
from nightplan.warehouse.memories import recall, remember
from nightplan.warehouse.paths import feed_path, log_path, warehouse_path
from nightplan.warehouse.runs import delete_runs, withdraw_runs, write_timings
from nightplan.warehouse.sql import view_names


@pytest.fixture
def run_id(workspace):
    store_reading(workspace, "load", reading({0: 1, 1: 2}))
    run_id = add_run(workspace)
    publish(workspace)
    return run_id


def feeds_of(workspace):
    """Each view's rows, which must be the same in both forms of the feed."""
    with duckdb.connect(feed_path(workspace), read_only=True) as feed:
        views = {view: feed.table(view).pl() for view in view_names(feed)}
    for view, rows in views.items():
        assert_frame_equal(pl.read_parquet(workspace / "feeds" / f"{view}.parquet"), rows)
    return {view: rows.rows() for view, rows in views.items()}


def scribble(path, start=4096):
    content = bytearray(path.read_bytes())
    start = min(start, len(content) // 2)
    content[start:] = b"\xa5" * (len(content) - start)
    path.write_bytes(content)


def test_the_users_own_files_in_a_workspace_are_left_alone(nightplan, workspace):
    names = ["cache/notes.txt", "cache/draft", "cache/data/a.csv", "running/shoes.json", "running/a.lock"]
    names += ["reports/index.html", "reports/runs/mine.html", "feeds/news.parquet", "new-warehouse.duckdb"]
    for name in names:
        (workspace / name).parent.mkdir(parents=True, exist_ok=True)
        (workspace / name).write_text('{"mine": 1}')
    old = add_run(workspace)
    remember(workspace, old, b"cuts")
    remember(workspace, add_run(workspace), b"cuts")
    assert "does not overwrite it" in nightplan("prune", "--keep", 0).err
    nightplan("publish")
    assert [(workspace / name).read_text() for name in names] == ['{"mine": 1}'] * len(names)
    assert not (workspace / "cache" / old).exists()


def test_without_its_warehouse_the_feed_is_not_overwritten_and_restores_it(nightplan, workspace, run_id):
    before = feeds_of(workspace)
    warehouse_path(workspace).unlink()
    for command in (("prune", "--keep", 0), ("publish",), ("withdraw", run_id), ("status",)):
        assert "nightplan restore" in nightplan(*command, code=2).err
    shown = nightplan("runs")
    assert run_id in shown.out and "it is missing" in shown.err
    assert not warehouse_path(workspace).exists()
    assert nightplan.json("restore") == {"runs": 1}
    assert feeds_of(workspace) == before
    assert store_reading(workspace, "load", reading({0: 1, 1: 2})).known


@pytest.mark.parametrize("name", ["nightplan.duckdb", "kpis.parquet", ".manifest.json"])
@pytest.mark.parametrize("harm", ["scribbled", "deleted", "stale"])
def test_a_feed_is_rebuilt(nightplan, workspace, run_id, name, harm):
    path = workspace / "feeds" / name
    old = shutil.copy2(path, workspace / "old")
    add_run(workspace)
    publish(workspace)
    before = feeds_of(workspace)
    {"scribbled": scribble, "deleted": type(path).unlink, "stale": lambda _: shutil.copy2(old, path)}[harm](
        path
    )
    assert len(nightplan.json("runs")) == 2
    assert feeds_of(workspace) == before


def test_publishing_step_by_step_gives_the_same_as_afresh_and_skips_what_is_unchanged(workspace, run_id):
    changes = [
        lambda: add_run(workspace, as_of=date(2024, 2, 1)),
        lambda: store_reading(workspace, "load", reading({1: 5})),
        lambda: write_timings(workspace, run_id, {"solve": 1.0}),
        lambda: write_timings(workspace, run_id, {"solve": 2.0}),
        lambda: withdraw_runs(workspace, None, "village"),
        lambda: (delete_runs(workspace, [run_id]), add_run(workspace)),
    ]
    for number, change in enumerate(changes):
        history = (workspace / "feeds" / "history.parquet").stat().st_ino
        change()
        assert publish(workspace) and not publish(workspace)
        assert ((workspace / "feeds" / "history.parquet").stat().st_ino == history) == (number not in (1, 5))
        stepwise = feeds_of(workspace)
        publish(workspace, afresh=True)
        assert feeds_of(workspace) == stepwise


def test_a_feed_that_is_newer_than_the_warehouse_is_kept(nightplan, workspace, run_id, tmp_path):
    old = shutil.copy(warehouse_path(workspace), tmp_path)
    add_run(workspace)
    publish(workspace)
    shutil.copy(old, warehouse_path(workspace))
    assert "that the warehouse lacks" in nightplan("runs").err
    assert nightplan.json("restore", *workspace.glob("before-*-nightplan.duckdb")) == {"runs": 2}


def test_a_damaged_cache_entry_is_not_used(workspace, run_id):
    remember(workspace, run_id, b"cuts" * 100)
    assert recall(workspace, run_id) == b"cuts" * 100
    scribble(workspace / "cache" / run_id)
    assert recall(workspace, run_id) is None


@pytest.mark.parametrize("harm", ["header", "blocks", "cut short"])
def test_a_damaged_warehouse_names_the_cure(nightplan, workspace, run_id, harm, tmp_path):
    path = warehouse_path(workspace)
    if harm == "cut short":
        path.write_bytes(path.read_bytes()[:20_000])
    else:
        scribble(path, 0 if harm == "header" else 20_000)
    for command in (("runs",), ("backup", tmp_path / "copy.duckdb")):
        assert "`nightplan restore` rebuilds" in nightplan(*command, code=2).err
    nightplan("restore")
    assert nightplan.json("runs")[0]["run_id"] == run_id
    assert len(list(workspace.glob("before-*-warehouse.duckdb"))) == 1


@pytest.mark.parametrize("harm", [None, "cut short", "scribbled"])
def test_a_log_left_by_a_crash_is_taken_in_or_told_of(nightplan, workspace, run_id, harm):
    with duckdb.connect(warehouse_path(workspace)) as connection:
        connection.execute(
            """PRAGMA disable_checkpoint_on_shutdown; BEGIN; UPDATE runs SET summary = 'Logged.';
            INSERT INTO private.changes VALUES (99, 'logged', 'all'); COMMIT"""
        )
    log = log_path(warehouse_path(workspace))
    if harm == "cut short":
        log.write_bytes(log.read_bytes()[:-10])
    elif harm == "scribbled":
        scribble(log, 20)
        assert "Move the log out of the workspace" in nightplan("runs", code=2).err
        log.unlink()
    listed = nightplan("runs", "--json")
    assert listed.json[0]["summary"] == ("Build." if harm else "Logged.")
    assert ("Repeat the command that crashed" in listed.err) == (harm == "cut short")


def test_every_view_and_column_of_the_feed_has_a_comment(workspace, run_id):
    add_run(workspace)
    publish(workspace)
    with duckdb.connect(feed_path(workspace), read_only=True) as feed:
        where = "WHERE schema_name = 'main' AND NOT internal"
        columns = feed.sql(f"SELECT table_name || '.' || column_name, comment FROM duckdb_columns() {where}")
        comments = dict(
            columns.fetchall()
            + feed.sql(f"SELECT table_name, comment FROM duckdb_tables() {where}").fetchall()
        )
    assert [name for name, comment in comments.items() if not comment] == []
    assert "passed" in comments["latest_runs.ac_check"] and "feeder_plan.units" in comments


FULL_DISK = """
import os, shutil, subprocess, sys
source, disk, size = sys.argv[1:]
subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", disk], check=True)
shutil.copytree(source, f"{disk}/workspace")
try:
    with open(f"{disk}/filling", "wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))
except OSError:
    from nightplan.cli.main import app
    for command in (["prune", "--keep", "1"], ["query", "SELECT count(*) || ' left' FROM runs"]):
        app([*command, "--workspace", f"{disk}/workspace"], standalone_mode=False)
"""


@pytest.mark.slow
def test_prune_works_on_a_full_disk(nightplan, workspace, run_id, tmp_path):
    (tmp_path / "disk").mkdir()
    apart = ["unshare", "--map-root-user", "--mount"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*apart, "mount", "-t", "tmpfs", "tmpfs", tmp_path / "disk"]).returncode
    ):
        pytest.skip("needs a mount namespace for a small disk")
    for _ in range(2):
        add_run(workspace, status="failed", as_of=date(2023, 1, 1))
    nightplan("runs")
    for failed in nightplan.json("runs")[:2]:
        nightplan("report", failed["run_id"])
    command = [*apart, sys.executable, "-c", FULL_DISK, workspace, tmp_path / "disk", "40m"]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert "Deleted 2 runs" in ended.stdout and "1 left" in ended.stdout, ended.stderr
