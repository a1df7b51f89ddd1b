import subprocess
import sys

import duckdb
import polars as pl
import pytest
from pyarrow.parquet import read_metadata
from support.commands import PATIENCE_S
from support.warehouses import add_run

from nightplan.warehouse import parquet
from nightplan.warehouse.feeds import publish
from nightplan.warehouse.paths import feed_path
from nightplan.warehouse.runs import withdraw_runs, write_timings
from nightplan.warehouse.sql import view_names

POLLER = """
import pathlib, sys, duckdb
feeds, seen = pathlib.Path(sys.argv[1]), 0
while seen < 21:
    with duckdb.connect(feeds / "nightplan.duckdb", read_only=True) as feed:
        counts = ", ".join(f"(SELECT count(*) FROM {view})" for view in ("runs", "kpis", "feeder_plan"))
        runs, kpis, rows = feed.sql(f"SELECT {counts}").fetchall()[0]
    assert (kpis, rows) == (2 * runs, 50 * runs) and runs >= seen
    listed = duckdb.execute("SELECT run_id FROM read_parquet(?)", [str(feeds / "runs.parquet")]).fetchall()
    counts = "SELECT run_id, count(*) FROM read_parquet(?) GROUP BY 1"
    stored = dict(duckdb.execute(counts, [str(feeds / "feeder_plan.parquet")]).fetchall())
    assert all(stored[run_id] == 50 for run_id, in listed)
    if not seen:
        print("polling", flush=True)
    seen = runs
"""


@pytest.mark.slow
def test_a_polling_reader_sees_whole_runs_only(workspace):
    plan = [(year, "b", "wind", 1) for year in range(1, 51)]
    add_run(workspace, plan)
    publish(workspace)
    poller = subprocess.Popen([sys.executable, "-c", POLLER, workspace / "feeds"], stdout=subprocess.PIPE)
    try:
        assert poller.stdout.readline()
        for _ in range(20):
            add_run(workspace, plan)
            publish(workspace)
        assert poller.wait(PATIENCE_S) == 0
    finally:
        poller.kill()
        poller.communicate()


def test_a_dashboard_that_holds_the_feed_open_blocks_nothing(workspace, nightplan):
    add_run(workspace)
    publish(workspace)
    hold = "import duckdb, sys; feed = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", hold, feed_path(workspace)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as dashboard:
        assert dashboard.stdout.readline()
        assert len(nightplan.json("runs")) == 1
        add_run(workspace)
        assert len(nightplan.json("runs")) == 2


def test_each_view_is_published_in_both_forms_for_old_clients(workspace):
    add_run(workspace)
    publish(workspace)
    with duckdb.connect(feed_path(workspace), read_only=True) as feed:
        views = view_names(feed)
    assert {"history", "runs", "latest_runs", "kpis", "scenarios"} <= set(views)
    assert sorted(path.stem for path in workspace.glob("feeds/*.parquet")) == sorted(views)
    assert pl.read_parquet(workspace / "feeds" / "kpis.parquet")["unit"].to_list() == ["", "EUR"]
    # After the magic bytes stands the storage version. 64 is that of DuckDB 0.9 to 1.1, which all 1.x read.
    assert feed_path(workspace).read_bytes()[8:13] == b"DUCK" + bytes([64])


def test_extended_feeds_hold_what_fresh_ones_do(workspace, monkeypatch):
    def contents():
        views = ("runs", "latest_runs", "kpis", "feeder_plan", "run_timings")
        with duckdb.connect(feed_path(workspace), read_only=True) as feed:
            tables = [feed.sql(f"FROM {view}").fetchall() for view in views]
        return tables, [pl.read_parquet(workspace / "feeds" / f"{view}.parquet").rows() for view in views]

    monkeypatch.setattr(parquet, "SMALL_BYTES", 0)
    for night in range(1, 8):
        run_id = add_run(workspace, [(year, "b", "wind", night) for year in range(1, 4)])
        if night == 2:
            withdraw_runs(workspace, run_id, None)
        if night != 5:
            publish(workspace)
        if night in (3, 5):
            write_timings(workspace, run_id, {"solve": night})
    assert read_metadata(workspace / "feeds" / "feeder_plan.parquet").num_row_groups > 1
    extended = contents()
    publish(workspace, afresh=True)
    assert extended == contents() and extended[0] == extended[1]
