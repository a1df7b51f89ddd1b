import os
from pathlib import Path

import pytest

# Before anything imports Prefect.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"


@pytest.fixture(scope="session")
def shared():
    """Other people's files, which cannot be part of the project."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not path.is_dir():
        pytest.skip("needs the folder ../shared with third-party data")
    return path


@pytest.fixture(scope="session")
def prefect_server():
    """One real server for all tests. No test module may import Prefect before this has run."""
    from nightplan.flows.server import temporary_server

    os.environ.pop("PREFECT_API_URL", None)
    with temporary_server() as server:
        server.wait()
        yield server.url


@pytest.fixture
def workspace(tmp_path):
    return tmp_path / "the planner's workspace"


@pytest.fixture
def nightplan(workspace, capsys, monkeypatch):
    """Runs a command in this process, on the test's workspace."""
    from support.commands import Commands

    return Commands(workspace, capsys, monkeypatch)
