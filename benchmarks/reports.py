"""Time and size of reports and the dashboard among many runs.

    nightplan demo --workspace demo
    python benchmarks/reports.py demo

It works on a copy of the workspace, in which the latest run is stored again and again.
"""

import argparse
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from playwright.sync_api import sync_playwright

from nightplan.models.registry import find_kind
from nightplan.reports.write import write_dashboard, write_report
from nightplan.warehouse.connection import change, open_warehouse
from nightplan.warehouse.feeds import publish
from nightplan.warehouse.views import read_views

STAGES = ("the list of studies shown", "loaded", "all charts drawn")
MOMENTS_MS = """[
    performance.getEntriesByName("first-contentful-paint")[0].startTime,
    performance.getEntriesByType("navigation")[0].loadEventEnd,
    performance.now()]"""


def multiply(workspace: Path, runs: int, studies: int) -> tuple[str, list[str]]:
    """The kind and the ids of the copies, which each study has on successive dates."""
    with read_views(workspace) as views:
        run = views.run("latest")
    copy_id = "printf('copy-%05d', number)"
    copies = f"range({runs}) AS copies(number) WHERE run_id = ?"
    with open_warehouse(workspace) as connection, change(connection, "all"):
        connection.execute(
            f"""INSERT INTO runs SELECT runs.* REPLACE ({copy_id} AS run_id,
                'study ' || number % {studies} AS study,
                as_of - CAST(({runs} - number) // {studies} AS INTEGER) AS as_of) FROM runs, {copies}""",
            [run["run_id"]],
        )
        for table in ("kpis", "convergence", "run_inputs", *find_kind(run["kind"]).result_tables):
            connection.execute(
                f"""INSERT INTO {table} SELECT {table}.* REPLACE ({copy_id} AS run_id) FROM {table}, {copies}
                    ORDER BY number, {table}.rowid""",
                [run["run_id"]],
            )
    publish(workspace)
    return run["kind"], [f"copy-{number:05d}" for number in range(runs)]


def seconds(action: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - start


def open_in_browser(path: Path, times: int = 5) -> None:
    """In a browser that is running already, with nothing in its cache."""
    stages_s = []
    with sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        for _ in range(times):
            with browser.new_context() as context:
                page = context.new_page()
                page.wait_for_timeout(1500)
                page.goto(path.as_uri())
                page.wait_for_function("() => document.body.dataset.drawn", polling=50)
                stages_s.append([each / 1000 for each in page.evaluate(MOMENTS_MS)])
    for stage, each in zip(STAGES, zip(*stages_s, strict=True), strict=True):
        print(f"open it, {stage}: median {statistics.median(each):.2f} s, slowest {max(each):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--studies", type=int, default=5)
    parser.add_argument("--reports", type=int, default=12, help="how many of the runs get a report")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        workspace = Path(
            shutil.copytree(
                options.workspace, Path(folder, "workspace"), ignore=shutil.ignore_patterns("reports")
            )
        )
        kind, run_ids = multiply(workspace, options.runs, options.studies)
        times = [
            seconds(write_report, workspace, each, find_kind(kind)) for each in run_ids[-options.reports :]
        ]
        print(f"write a report: median {statistics.median(times):.2f} s, slowest {max(times):.2f} s")
        sizes = sorted(path.stat().st_size / 1e6 for path in workspace.glob("reports/runs/*"))
        print(f"{len(times)} reports: {sum(sizes):.1f} MB, {sizes[0]:.2f} to {sizes[-1]:.2f} MB each")
        print(f"write the dashboard: {seconds(write_dashboard, workspace, find_kind):.2f} s")
        open_in_browser(workspace / "reports" / "index.html")


if __name__ == "__main__":
    main()
