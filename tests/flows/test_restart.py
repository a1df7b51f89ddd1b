"""One life of `serve`: it misses a night, is killed in the next, starts again, and loses its server.

The tests share it, because each start takes many seconds, and so they run in this order.
"""

import json
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import httpx
import pytest
from support.commands import PATIENCE_S, Commands, is_gone, solver_of, wait_for, write_pool

from nightplan.tasks.processes import kill_all

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")]

PASSWORD = ("admin", "not a secret")


class Serve:
    def __init__(self, commands, *arguments, **options):
        self.process = commands.start("serve", *arguments, "--port", 0, "--json", own_server=True, **options)
        self._threads = ThreadPoolExecutor()
        self.errors = self._threads.submit(self.process.stderr.read)
        announced = "".join(iter(lambda: self.process.stdout.readline().strip("}\n"), ""))
        assert announced, self.errors.result()
        self.api = json.loads(announced + "}")["api_url"]

    def ask(self, things, **body):
        return httpx.post(f"{self.api}/{things}/filter", json=body, auth=PASSWORD, timeout=PATIENCE_S).json()

    def flow_runs(self, state):
        assert not is_gone(self.process), self.errors.result()
        return self.ask("flow_runs", flow_runs={"state": {"type": {"any_": [state]}}}, sort="START_TIME_ASC")

    def kill(self):
        """As a power cut does."""
        if not is_gone(self.process):
            kill_all([self.process, *self.process.children(recursive=True)])
        self._threads.shutdown()


@pytest.fixture(scope="module")
def life(tmp_path_factory):
    folder = tmp_path_factory.mktemp("life")
    commands = Commands(folder / "workspace", None, None)
    studies = [write_pool(folder / name, name) for name in ("north", "south")]
    for study in studies:
        assert commands.start("run", study, "--nightly", "--direct").wait(PATIENCE_S) == 0
    due = datetime.now(UTC) + timedelta(seconds=1)
    (folder / "prefect.toml").write_text(f'[server.api]\nauth_string = "{":".join(PASSWORD)}"')
    daily = ("--cron", f"{due.minute} {due.hour} * * * {due.second}", "--timezone", "UTC")
    arguments = (*studies, *daily, "--set", "solver.gap=0.01", "--allow-host", "plans.test")

    def start():
        return Serve(commands, *arguments, cwd=folder, PREFECT_RUNNER_POLL_FREQUENCY="1")

    first = start()
    try:
        wait_for(lambda: solver_of(first.process)).suspend()
    finally:
        first.kill()
    second = start()
    try:
        wait_for(lambda: len(second.flow_runs("COMPLETED")) == 2)
        yield SimpleNamespace(first=first, serve=second, folder=folder, studies=studies, day=due.date())
    finally:
        second.kill()


@pytest.fixture
def workspace(life):
    return life.folder / "workspace"


def test_a_killed_night_is_marked_and_holds_up_no_later_one(life, nightplan):
    (crashed,) = life.serve.flow_runs("CRASHED")
    assert "was killed" in crashed["state"]["message"] and not life.serve.flow_runs("RUNNING")
    (died,) = nightplan.column("SELECT run_id FROM runs WHERE error LIKE '%process died%'")
    assert (nightplan.workspace / "reports" / "runs" / f"{died}.html").exists()
    assert [study["state"] for study in nightplan.json("status")["studies"]] == ["ok", "ok"]


def test_a_missed_night_is_planned_once_and_told_of(life, nightplan):
    assert "north missed the night due at" in life.first.errors.result()
    planned = "SELECT study FROM runs WHERE status = 'optimal' AND settings LIKE '%\"gap\":0.01,%' ORDER BY 1"
    assert nightplan.column(planned) == ["north", "south"]
    due = [datetime.fromisoformat(run["expected_start_time"]) for run in life.serve.flow_runs("SCHEDULED")]
    assert due and min(due) > datetime.now(UTC)


def test_studies_that_are_due_together_take_turns(life):
    one, other = life.serve.flow_runs("COMPLETED")
    assert datetime.fromisoformat(one["end_time"]) < datetime.fromisoformat(other["start_time"])


def test_runs_and_tasks_are_named_and_tagged_and_parameters_described(life):
    runs = {run["name"]: run for run in life.serve.flow_runs("COMPLETED")}
    assert {"nightplan", "study:north", "kind:pallet-pool"} <= set(runs[f"north {life.day}"]["tags"])
    wait_for(lambda: f"solve south {life.day}" in [task["name"] for task in life.serve.ask("task_runs")])
    assert any(run["name"].startswith("north 2") for run in life.serve.flow_runs("SCHEDULED"))
    for deployment in life.serve.ask("deployments"):
        assert all(
            each["description"] for each in deployment["parameter_openapi_schema"]["properties"].values()
        )


@pytest.mark.parametrize(
    ("headers", "auth", "code"),
    [
        ({}, PASSWORD, 200),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, PASSWORD, 200),
        ({"Host": "plans.test"}, PASSWORD, 200),
        ({"Host": "other.test"}, PASSWORD, 403),
        ({"Origin": "http://other.test"}, PASSWORD, 403),
        ({}, None, 401),
    ],
)
def test_the_server_checks_the_host_and_the_password(life, headers, auth, code):
    answer = httpx.post(f"{life.serve.api}/flows/filter", headers=headers, auth=auth, timeout=PATIENCE_S)
    assert answer.status_code == code


def test_other_commands_use_its_server_and_back_up_beside_it(life, nightplan, tmp_path):
    run = nightplan.start("run", life.studies[0], own_server=True, PREFECT_API_AUTH_STRING=":".join(PASSWORD))
    assert nightplan.json("backup", tmp_path)["runs"] >= 5
    output = run.communicate(timeout=PATIENCE_S)
    assert run.returncode == 0, output
    assert len(life.serve.flow_runs("COMPLETED")) == 3


def test_serve_ends_at_once_when_its_server_dies(life):
    children = life.serve.process.children()
    (server,) = [child for child in children if "nightplan.flows.server_process" in child.cmdline()]
    server.send_signal(signal.SIGKILL)
    killed = time.monotonic()
    assert life.serve.process.wait(PATIENCE_S) == 1
    assert time.monotonic() - killed < 120, "Prefect's runner gives up by itself after 4 minutes"
    errors = life.serve.errors.result()
    assert "The Prefect server died" in errors and "Traceback" not in errors
