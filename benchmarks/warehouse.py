"""How storing, publishing and querying depend on the number of stored runs.

    python benchmarks/warehouse.py [--runs 10 100 1000]

It plans the published case A once (34 buses, 20 years), and stores that outcome again and again. Each copy's
figures are scaled a little differently, so that they compress no better than real runs would.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import polars.selectors as cs

from nightplan.schemas.outcome import SolveContext
from nightplan.tasks import stages
from nightplan.tasks.attempt import Attempt
from nightplan.tasks.clock import Clock
from nightplan.tasks.examples import EXAMPLES
from nightplan.tasks.inputs import gather_inputs, read_study
from nightplan.tasks.publishing import refresh_dashboard, write_run_report
from nightplan.warehouse.connection import change, open_warehouse
from nightplan.warehouse.feeds import publish
from nightplan.warehouse.sql import insert
from nightplan.warehouse.views import Views, read_views

STUDY = EXAMPLES / "paper" / "case-a.toml"
FIRST_DATE = date(2020, 1, 1)
REPEATS = 5
QUERIES = {
    "the latest plan": "FROM feeder_plan JOIN latest_runs USING (run_id)",
    "the lowest voltage of every run": "SELECT run_id, min(voltage_min_pu) FROM feeder_buses GROUP BY 1",
}


class Runs:
    """Stores one outcome for one date after another."""

    def __init__(self, workspace: Path) -> None:
        self.workspace, self.count = workspace, 0
        inputs = gather_inputs(workspace, read_study(STUDY, ["solver.gap=0.02", "replay.years=none"]))
        study = stages.validate(Attempt(workspace, STUDY, "run", None), inputs)
        study = replace(study, tables=study.tables | inputs.kind.make_scenarios(study))
        self._settings, self._outcome = inputs.settings, inputs.kind.solve(study, SolveContext(threads=2))
        print(f"A run has {sum(map(len, self._outcome.tables.values())):,} result rows.")

    def store(self) -> str:
        attempt = Attempt(self.workspace, STUDY, "backfill", FIRST_DATE + timedelta(self.count))
        tables = {view: _scaled(rows, self.count) for view, rows in self._outcome.tables.items()}
        stages.store(attempt.describe(self._settings), replace(self._outcome, tables=tables))
        self.count += 1
        return attempt.run_id

    def fill_up_to(self, count: int) -> None:
        """With copies of one run's rows, which is much quicker than storing each run."""
        run_id = self.store()
        days = range(self.count, count)
        with open_warehouse(self.workspace) as connection, change(connection, "all"):
            views = Views(connection)
            tables = views.query("SELECT table_name FROM duckdb_columns() WHERE column_name = 'run_id'")
            for view in set(tables["table_name"]) - {"latest_runs"}:
                rows = views.rows(view, run_id)
                copies = [
                    _scaled(rows, day).with_columns(
                        cs.date() + timedelta(day - days.start + 1),
                        run_id=pl.lit(f"{FIRST_DATE + timedelta(day):%Y%m%d}-020000-000000"),
                    )
                    for day in (days if rows.height else [])
                ]
                insert(connection, view, pl.concat(copies, rechunk=True) if copies else [])
        self.count = max(self.count, count)


def _scaled(rows: pl.DataFrame, day: int) -> pl.DataFrame:
    return rows.with_columns(cs.float() * (1 + day / 7e4))


def measure(runs: Runs) -> dict[str, str]:
    workspace, seconds = runs.workspace, defaultdict(list)

    @contextmanager
    def timed(name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        seconds[name].append(time.perf_counter() - started)

    with timed("write all feeds afresh"):
        publish(workspace, afresh=True)
    for _ in range(REPEATS):
        clock = Clock()
        with timed("store a run"):
            clock.run_id = runs.store()
        with timed("publish its feeds"):
            publish(workspace)
        with timed("write its report"):
            write_run_report(workspace, clock.run_id)
        with timed("write the dashboard"):
            refresh_dashboard(workspace)
        with timed("store and publish its timings"):
            stages.record_timings(workspace, clock)
        for name, sql in QUERIES.items():
            with timed(f"query {name}"), read_views(workspace) as views:
                views.ask(sql)
    with timed("the whole command `query`"):
        command = [Path(sys.executable).with_name("nightplan"), "query", "FROM latest_runs"]
        subprocess.run([*command, "--workspace", workspace], check=True, capture_output=True)
    sizes = {
        f"size of the {name}, MB": f"{sum(path.stat().st_size for path in workspace.glob(pattern)) / 1e6:.0f}"
        for name, pattern in (("warehouse", "warehouse.duckdb"), ("feeds", "feeds/*"))
    }
    return {f"{name}, s": f"{statistics.median(each):.2f}" for name, each in seconds.items()} | sizes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, nargs="+", default=[10, 100, 1000])
    counts, columns = sorted(parser.parse_args().runs), []
    with tempfile.TemporaryDirectory() as folder:
        runs = Runs(Path(folder))
        for count in counts:
            runs.fill_up_to(count)
            columns.append(measure(runs))
    print("| runs stored |", " | ".join(f"{count:,}" for count in counts), "|")
    print("|---|" + "--:|" * len(counts))
    for name in columns[0]:
        print(f"| {name} |", " | ".join(column[name] for column in columns), "|")


if __name__ == "__main__":
    main()
