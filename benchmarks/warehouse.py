"""Write, publish and query times of a warehouse with many runs.

    python benchmarks/warehouse.py [--runs 1000] [--workspace DIR]

It plans the published case A once (34 buses, 20 years), and stores that outcome again and again. Each copy's
figures are scaled a little differently, so that they compress no better than real runs would.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars.selectors as cs

from nightplan.schemas.outcome import SolveContext
from nightplan.tasks import stages
from nightplan.tasks.attempt import Attempt
from nightplan.tasks.examples import EXAMPLES
from nightplan.tasks.inputs import gather_inputs, read_study
from nightplan.tasks.publishing import refresh_dashboard
from nightplan.warehouse.feeds import publish
from nightplan.warehouse.runs import write_run
from nightplan.warehouse.views import read_views

STUDY = EXAMPLES / "paper" / "case-a.toml"
QUERIES = {
    "the latest plan": "FROM feeder_plan JOIN latest_runs USING (run_id)",
    "the lowest voltage of every run": "SELECT run_id, min(voltage_min_pu) FROM feeder_buses GROUP BY 1",
}


def run_writer(workspace: Path) -> Callable[[], None]:
    inputs = gather_inputs(workspace, read_study(STUDY, ["solver.gap=0.02", "replay.years=none"]))
    study = stages.validate(Attempt(workspace, STUDY, "run", None), inputs)
    study = replace(study, tables=study.tables | inputs.kind.make_scenarios(study))
    outcome, days = inputs.kind.solve(study, SolveContext(threads=2)), iter(range(10**6))
    print(f"A run has {sum(map(len, outcome.tables.values())):,} result rows.")

    def write() -> None:
        day = next(days)
        attempt = Attempt(workspace, STUDY, "backfill", date(2020, 1, 1) + timedelta(day))
        tables = {
            view: rows.with_columns(cs.float() * (1 + day / 7e4)) for view, rows in outcome.tables.items()
        }
        record = attempt.describe(inputs.settings).record
        write_run(workspace, record, replace(outcome, tables=tables), [inputs.kind])

    return write


def show_time(name: str, action: Callable[[], object]) -> None:
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - started)
    print(f"| {name} | {statistics.median(seconds):.2f} s |", flush=True)


def measure(workspace: Path, run_count: int) -> None:
    write = run_writer(workspace)
    publish(workspace)
    with read_views(workspace) as views:
        stored = views.query("SELECT count(*) FROM runs").item()
    for _ in range(run_count - stored):
        write()

    def write_and_publish() -> None:
        write()
        publish(workspace)

    def ask(sql: str) -> None:
        with read_views(workspace) as views:
            views.ask(sql)

    print(f"| with {run_count:,} runs | median of 3 |\n|---|--:|")
    show_time("write a run", write)
    show_time("write all feeds afresh", lambda: publish(workspace, afresh=True))
    show_time("write a run and publish it", write_and_publish)
    show_time("write the dashboard", lambda: refresh_dashboard(workspace))
    for name, sql in QUERIES.items():
        show_time(f"query {name}", lambda sql=sql: ask(sql))
    command = [
        Path(sys.executable).with_name("nightplan"),
        "query",
        "FROM latest_runs",
        "--workspace",
        workspace,
    ]
    show_time("the whole command `query`", lambda: subprocess.run(command, check=True, capture_output=True))
    for name, pattern in (("warehouse", "warehouse.duckdb"), ("feeds", "feeds/*")):
        size = sum(path.stat().st_size for path in workspace.glob(pattern))
        print(f"| size of the {name} | {size / 1e6:.0f} MB |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--workspace", type=Path, help="keep the runs here, and go on from them next time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(arguments.workspace or Path(scratch), arguments.runs)
