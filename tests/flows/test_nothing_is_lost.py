"""Commands in processes of their own, which are killed, interrupted, starved of disk or run at once."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import polars as pl
import psutil
import pytest
from support.commands import PATIENCE_S, is_gone, solver_of, wait_for, write_feeder, write_hours
from support.warehouses import add_run

from nightplan.warehouse.feeds import publish
from nightplan.warehouse.paths import feed_path

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
    pytest.mark.usefixtures("prefect_server"),
]

KILL_AFTER = """
import os, signal, nightplan.warehouse.{module} as module
original = module.{function}
def deadly(*arguments):
    result = original(*arguments)
    if str(arguments[1]).endswith({target!r}):
        os.kill(os.getpid(), signal.SIGKILL)
    return result
module.{function} = deadly
"""


@pytest.fixture
def study(tmp_path):
    return write_feeder(tmp_path / "study")


@pytest.fixture
def earlier(workspace):
    run_id = add_run(workspace, study="earlier")
    publish(workspace)
    return run_id


def assert_feeds_hold_only(workspace, run_id):
    with duckdb.connect(feed_path(workspace), read_only=True) as feed:
        assert feed.sql("SELECT run_id FROM runs UNION SELECT run_id FROM kpis").fetchall() == [(run_id,)]
    assert pl.read_parquet(workspace / "feeds" / "runs.parquet")["run_id"].to_list() == [run_id]
    for path in workspace.glob("feeds/*.parquet"):
        pl.read_parquet(path)


@pytest.mark.parametrize(
    ("module", "function", "target", "status", "hours"),
    [
        pytest.param("history", "insert", "history_versions", "failed", 0, id="ingest"),
        pytest.param("runs", "insert", "feeder_costs", "failed", 2 * 8760, id="write"),
        pytest.param("feeds", "_replace", "kpis.parquet", "optimal", 2 * 8760, id="publish"),
    ],
)
def test_kill_9_while_storing(nightplan, study, earlier, module, function, target, status, hours):
    prelude = KILL_AFTER.format(module=module, function=function, target=target)
    process = nightplan.start("run", study, prelude=prelude)
    output = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == -signal.SIGKILL, output
    assert_feeds_hold_only(nightplan.workspace, earlier)

    killed, kept = nightplan.json("runs")
    assert (killed["status"], kept["run_id"]) == (status, earlier)
    assert bool(killed["kpis"]) == (status == "optimal")
    assert nightplan.column("SELECT count(*) FROM history_versions") == [hours]
    assert list(nightplan.workspace.glob("running/*")) == []
    assert (nightplan.workspace / "reports" / "runs" / f"{killed['run_id']}.html").exists()


@pytest.mark.parametrize(
    ("stop", "own_server", "reason"),
    [(signal.SIGKILL, False, "process died"), (signal.SIGINT, True, "interrupted")],
)
def test_a_stop_during_the_solve_leaves_no_process(nightplan, study, earlier, stop, own_server, reason):
    process = nightplan.start("run", study, own_server=own_server)
    next(line for line in process.stderr if "Planning" in line)
    solver_of(process).suspend()  # so that the run cannot end meanwhile
    children = process.children(recursive=True)
    assert len(children) == 1 + own_server
    assert [run["run_id"] for run in nightplan.json("runs")] == [earlier]  # It is alive, so it is not failed.
    process.send_signal(stop)
    _, errors = process.communicate(timeout=PATIENCE_S)
    wait_for(lambda: all(map(is_gone, children)))
    assert process.returncode != 0 and "Traceback" not in errors
    stopped, _ = nightplan.json("runs")
    assert stopped["status"] == "failed" and reason in stopped["error"]


def test_an_interrupted_backfill_stops_at_once(nightplan, study):
    process = nightplan.start("backfill", study, "--from", "2024-01-01", "--to", "2024-12-31", "--workers", 1)
    solver = wait_for(lambda: solver_of(process))
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate(timeout=PATIENCE_S)
    assert is_gone(solver) and "Traceback" not in errors
    assert nightplan.json("runs")[0]["error"] == "The run was interrupted."


def test_a_solver_that_dies_is_tried_again(nightplan, study):
    with ThreadPoolExecutor() as threads:
        killer = threads.submit(lambda: wait_for(lambda: solver_of(psutil.Process())).kill())
        assert nightplan.json("run", study)["status"] == "optimal"
        killer.result()


def test_a_full_disk_gives_a_clear_error_and_loses_nothing(nightplan, earlier, tmp_path):
    history = write_hours(tmp_path / "history.csv", "2023-01-01", 365)
    ingest = ("ingest", history, "--series", "load", "--kind", "demand", "--column", "demand", "--unit", "MW")
    # The system then refuses to let any file grow beyond 4 kB.
    prelude = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    process = nightplan.start(*ingest, prelude=prelude, PYTHONDONTWRITEBYTECODE="1")
    _, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 1 and "is full" in errors and "Traceback" not in errors
    assert_feeds_hold_only(nightplan.workspace, earlier)
    assert nightplan.json(*ingest)["new_hours"] == 8760
    assert [run["run_id"] for run in nightplan.json("runs")] == [earlier]


def test_two_commands_at_once_both_succeed(nightplan, study):
    processes = [nightplan.start("run", study) for _ in range(2)]
    for process in processes:
        output = process.communicate(timeout=PATIENCE_S)
        assert process.returncode == 0, output
    assert [run["status"] for run in nightplan.json("runs")] == ["optimal"] * 2
    assert nightplan.column("SELECT count(*) FROM loads") == [2]
