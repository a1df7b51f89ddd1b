"""Kills `serve` at random moments, and checks that the nights go on and that nothing stored is lost.

    python benchmarks/soak.py [--kills 20] [--seed 1] [--limit-minutes 30]

A pallet pool is due every 15 s, and its settings change with each start, so that there is always work. A kill
hits `serve` alone, its Prefect server alone, or all of its processes at once, as a power cut does. A third
of the kills fall anywhere between the start and the first night's end, and the others while a run is under
way. After every fifth kill, a night must complete. The exit code is 1 if a check fails.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import httpx
import psutil

from nightplan.tasks.examples import write_example
from nightplan.tasks.nights import Night, read_records
from nightplan.tasks.processes import kill_all

COMMAND = Path(sys.executable).with_name("nightplan")
UNDER_WAY = ("PENDING", "RUNNING", "CANCELLING")


class Soak:
    def __init__(self, folder: Path, limit_s: float) -> None:
        write_example("pallet-pool", folder / "study")
        self.folder, self.workspace = folder, folder / "workspace"
        self.deadline = time.monotonic() + limit_s
        self.starts = 0
        self.begun: set[str] = set()
        """The runs that were under way at a kill."""
        self.stored: dict[str, tuple] = {}
        """What the feed has ever shown of each run."""

    def start(self) -> None:
        self.starts += 1
        options = [
            "--cron",
            "* * * * * */15",
            "--port",
            "0",
            "--set",
            f"solver.time_limit_s={100 + self.starts}",
        ]
        command = [COMMAND, "serve", "study/study.toml", "--workspace", self.workspace, *options]
        own = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        own |= {"PREFECT_HOME": str(self.folder / "home"), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
        with (self.folder / "serve.log").open("a") as log:
            self.serve = psutil.Popen(command, cwd=self.folder, env=own, stdout=log, stderr=log)
        self.started = datetime.now(UTC)

    def wait_for(self, condition: Callable[[], object], what: str) -> float:
        """The seconds that it took."""
        began = time.monotonic()
        while not condition():
            check(time.monotonic() < self.deadline, f"the time limit passed while waiting for {what}")
            time.sleep(0.05)
        return time.monotonic() - began

    def has_night_ended(self) -> bool:
        check(
            self.serve.poll() is None,
            f"serve ended by itself:\n{(self.folder / 'serve.log').read_text()[-3000:]}",
        )
        return any(
            night.finished_utc > self.started for night in read_records(self.workspace, Night).values()
        )

    def claims(self) -> set[str]:
        return {path.stem for path in self.workspace.glob("running/*.json")}

    def is_run_under_way(self) -> bool:
        return bool(self.claims() - self.begun) or self.has_night_ended()

    def kill(self, victim: str) -> None:
        children = self.serve.children(recursive=True)
        servers = []
        for child in children:
            with suppress(psutil.Error):
                servers += [child] * ("nightplan.flows.server_process" in child.cmdline())
        kill_all(
            {"all": [self.serve, *children], "server": servers or [self.serve], "serve": [self.serve]}[victim]
        )
        self.wait_for(lambda: self.serve.poll() is not None, "serve to end")
        self.wait_for(lambda: not any(map(is_alive, children)), "its children to end")
        self.begun |= self.claims()
        self.check_feed()

    def check_feed(self) -> None:
        """It is read as a dashboard would, before any command has had the chance to repair it."""
        path = self.workspace / "feeds" / "nightplan.duckdb"
        if not path.exists():
            return check(not self.stored, "the feed is gone")
        with duckdb.connect(path, read_only=True) as feed:
            rows = feed.sql(
                """SELECT run_id, status, objective, (SELECT count(*) FROM kpis WHERE run_id = runs.run_id)
                FROM runs"""
            ).fetchall()
        now = {run_id: tuple(rest) for run_id, *rest in rows}
        check(self.stored.items() <= now.items(), "a stored run is lost or changed")
        check(
            all((status == "failed") == (kpis == 0) for status, _, kpis in now.values()),
            "a run is half stored",
        )
        self.stored = now

    def flow_runs(self) -> list[dict]:
        """Those that were due before this start."""
        url = (self.workspace / "prefect" / "api-url").read_text()
        body = {"flow_runs": {"expected_start_time": {"before_": self.started.isoformat()}}}
        runs: list[dict] = []
        while page := httpx.post(
            f"{url}/flow_runs/filter", json=body | {"offset": len(runs)}, timeout=60
        ).json():
            runs += page
        return runs

    def check_recovery(self) -> Counter:
        """A night completes, and every earlier one has an end."""
        self.wait_for(self.has_night_ended, "a night to end")
        self.wait_for(lambda: not self.claims() & self.begun, "the dead runs to be recorded")
        (night,) = read_records(self.workspace, Night).values()
        self.wait_for(lambda: self.check_feed() or night.run_id in self.stored, "the night to be published")
        check(self.stored[night.run_id][0] == "optimal", "the night after a kill has no plan")
        self.wait_for(
            lambda: not any(run["state_type"] in (*UNDER_WAY, "SCHEDULED") for run in self.flow_runs()),
            "all earlier flow runs to end",
        )
        return Counter(run["state_type"] for run in self.flow_runs())


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def check(holds: object, failure: str) -> None:
    if not holds:
        raise SystemExit(f"Failed: {failure}")


def measure(soak: Soak, kill_count: int, draws: random.Random) -> None:
    soak.start()
    start_s = soak.wait_for(soak.is_run_under_way, "the first run")
    run_s = soak.wait_for(lambda: soak.has_night_ended() and not soak.claims(), "the first night")
    print(f"The first night began after {start_s:.0f} s, and took {run_s:.0f} s.", flush=True)
    soak.kill("serve")
    for number in range(1, kill_count + 1):
        victim, is_in_run, share = (
            draws.choice(["serve", "server", "all"]),
            draws.random() < 2 / 3,
            draws.random(),
        )
        soak.start()
        if is_in_run:
            soak.wait_for(soak.is_run_under_way, "a run")
        time.sleep(share * (run_s if is_in_run else start_s + run_s))
        seconds = (datetime.now(UTC) - soak.started).total_seconds()
        soak.kill(victim)
        print(f"Kill {number}: {victim} after {seconds:.0f} s, {len(soak.stored)} runs stored", flush=True)
        if number % 5 == 0 or number == kill_count:
            soak.start()
            states = soak.check_recovery()
            if number < kill_count:
                soak.kill("serve")
    soak.serve.terminate()
    check(soak.serve.wait(120) == 0, "serve did not stop in good order")
    listed = subprocess.run([COMMAND, "runs", "--json", "--workspace", soak.workspace], capture_output=True)
    soak.check_feed()
    check({run["run_id"] for run in json.loads(listed.stdout)} >= soak.begun, "a killed run is not recorded")
    missing = [
        run_id for run_id in soak.stored if not (soak.workspace / "reports/runs" / f"{run_id}.html").exists()
    ]
    check(not missing, f"these runs have no report: {missing}")
    statuses = Counter(status for status, _, _ in soak.stored.values())
    print(f"Passed. Stored runs: {dict(statuses)}. Flow runs: {dict(states)}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20, choices=range(1, 1001), metavar="N")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--limit-minutes", type=float, default=30)
    parser.add_argument("--folder", type=Path, help="keep the workspace and serve.log in this new folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        soak = Soak((arguments.folder or Path(scratch)).absolute(), 60 * arguments.limit_minutes)
        try:
            measure(soak, arguments.kills, random.Random(arguments.seed))
        finally:
            if soak.starts and soak.serve.poll() is None:
                kill_all([soak.serve, *soak.serve.children(recursive=True)])
