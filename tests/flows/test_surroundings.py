"""The user's own Prefect settings, server, work pool and Dask cluster."""

import os
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import psutil
import pytest
from support.commands import PATIENCE_S, is_gone, wait_for, write_pool

from nightplan.tasks import executors
from nightplan.tasks.processes import kill_all

pytestmark = pytest.mark.slow

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture
def study(tmp_path):
    return write_pool(tmp_path / "north", "north")


def ended(process):
    _, errors = process.communicate(timeout=PATIENCE_S)
    assert "Traceback" not in errors, errors
    return process.returncode, errors


def flow_runs(server, **conditions):
    return httpx.post(f"{server}/flow_runs/filter", json={"flow_runs": conditions}, timeout=PATIENCE_S).json()


def test_the_private_server_ignores_the_users_settings(nightplan, study, tmp_path):
    database = f"sqlite+aiosqlite:///{tmp_path / 'company.db'}"
    (tmp_path / "prefect.toml").write_text(
        f'[server.database]\nconnection_url = "{database}"\n[server.api]\nbase_path = "/company"\n'
        f'[results]\npersist_by_default = true\nlocal_storage_path = "{tmp_path / "results"}"\n'
    )
    options = {"PREFECT_HOME": str(tmp_path / "home"), "PREFECT_SERVER_DATABASE_CONNECTION_URL": database}
    code, errors = ended(nightplan.start("run", study, own_server=True, cwd=tmp_path, **options))
    assert code == 0, errors
    assert not (tmp_path / "company.db").exists() and not (tmp_path / "results").exists()


def test_a_profiles_server_is_used(nightplan, tmp_path, prefect_server):
    (tmp_path / "profiles.toml").write_text(
        f'active = "work"\n[profiles.work]\nPREFECT_API_URL = "{prefect_server}"'
    )
    study = write_pool(tmp_path / "study", "profiled")
    command = nightplan.start(
        "run", study, "--as-of", "2024-03-01", own_server=True, PREFECT_HOME=str(tmp_path)
    )
    assert ended(command)[0] == 0
    assert len(flow_runs(prefect_server, name={"any_": ["profiled 2024-03-01"]})) == 1


def test_a_server_that_cannot_start_says_why(nightplan, study, tmp_path):
    (tmp_path / "uvicorn.py").write_text(
        "import sys\nif 'bare' in sys.argv: raise ImportError('uvicorn is broken')\n"
        f"del sys.modules['uvicorn']; sys.path.remove({str(tmp_path)!r}); import uvicorn"
    )
    code, errors = ended(nightplan.start("run", study, own_server=True, PYTHONPATH=str(tmp_path)))
    assert code == 1 and "uvicorn is broken" in errors and "install" in errors and "disk" not in errors


def test_the_shipped_deployment_runs_on_a_process_worker(nightplan, study, tmp_path, prefect_server):
    text = (DEPLOY / "prefect.yaml").read_text("utf-8").replace("kind: feeder", "kind: pallet-pool")
    text = text.replace("/srv/nightplan/north/study.toml", str(study))
    (tmp_path / "prefect.yaml").write_text(text.replace("/var/lib/nightplan", f'"{nightplan.workspace}"'))

    def prefect(*arguments):
        command = [Path(sys.executable).with_name("prefect"), *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S)
        assert done.returncode == 0, done.stdout + done.stderr

    def post(path, **body):
        return httpx.post(f"{prefect_server}/{path}", json=body, timeout=PATIENCE_S).raise_for_status().json()

    prefect("work-pool", "create", "--type", "process", "nightplan")
    prefect("deploy", "--all", "--no-prompt")
    (nightly,) = [each for each in post("deployments/filter") if each["schedules"]]
    started = post(f"deployments/{nightly['id']}/create_flow_run", state={"type": "SCHEDULED"})
    prefect("worker", "start", "--pool", "nightplan", "--limit", "1", "--run-once")
    (run,) = flow_runs(prefect_server, id={"any_": [started["id"]]})
    assert run["state_type"] == "COMPLETED" and run["name"].startswith("north 2")
    assert nightplan.json("status")["ok"] and nightplan.json("show", "north")["origin"] == "nightly"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_shipped_unit(tmp_path):
    text = (DEPLOY / "nightplan.service").read_text("utf-8")
    (tmp_path / "nightplan.service").write_text(
        text.replace("/opt/nightplan/.venv/bin", str(Path(sys.executable).parent))
    )
    done = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / "nightplan.service"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "nightplan.service" not in done.stderr, done.stderr


@pytest.mark.parametrize(("victim", "words"), [(1, "no worker"), (0, "lost its scheduler")])
def test_a_backfill_stops_when_its_cluster_is_lost(nightplan, study, tmp_path, monkeypatch, victim, words):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "CLUSTER_PATIENCE_S", 5)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path, "env": os.environ}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    cluster = [
        psutil.Popen([sys.executable, "-m", f"distributed.cli.dask_{role}", *local, *options], **quiet)
        for role, *options in (
            ("scheduler", "--port", str(port)),
            ("worker", address, "--nthreads", "1", "--no-nanny"),
        )
    ]
    dates = ("--from", "2024-01-01", "--to", "2024-01-03", "--direct")

    def kill_after_the_first_date():
        wait_for(lambda: any(nightplan.workspace.glob("feeds/runs.parquet")) or is_gone(cluster[victim]))
        cluster[victim].kill()

    with ThreadPoolExecutor() as threads:
        try:
            threads.submit(kill_after_the_first_date)
            errors = nightplan("backfill", study, *dates, "--dask", address, code=1).err
        finally:
            kill_all(cluster)
    assert errors.count("The Dask cluster") == 1 and words in errors
    (done,) = nightplan.json("runs")
    resumed = nightplan.json("backfill", study, *dates, "--workers", 1)
    assert resumed[0]["run_id"] == done["run_id"] and {run["status"] for run in resumed} == {"optimal"}
