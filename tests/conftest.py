import os
import sys
from collections import defaultdict
from pathlib import Path

import pytest

# Before anything imports Prefect.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"

SLOW_FIXTURES = {"browser", "prefect_server"}
"""A test that uses one of these is marked `slow`, unless it is marked `quick`."""


def pytest_configure(config):
    # Numba does not lock its cache, so each of pytest-xdist's processes gets its own.
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        os.environ["NUMBA_CACHE_DIR"] = str(config.rootpath / ".pytest_cache" / "numba" / worker)


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by marker
def pytest_collection_modifyitems(items):
    """Marks the slow tests, and orders the files.

    Files that need the Prefect server come first, so that it starts before any other test imports Prefect.
    Other files with slow tests follow, so that parallel processes end on short files, at about the same time.
    """
    needs_server, has_slow_tests = defaultdict(bool), defaultdict(bool)
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames) and not item.get_closest_marker("quick"):
            item.add_marker(pytest.mark.slow)
        needs_server[item.path] |= "prefect_server" in item.fixturenames
        has_slow_tests[item.path] |= item.get_closest_marker("slow") is not None
    items.sort(key=lambda item: (not needs_server[item.path], not has_slow_tests[item.path]))


@pytest.fixture(scope="session")
def shared():
    """Other people's files, which cannot be part of the project."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not path.is_dir():
        pytest.skip("needs the folder ../shared with third-party data")
    return path


@pytest.fixture(scope="session")
def prefect_server():
    """One real server for all tests of this process, with a free port and a temporary database."""
    assert "prefect" not in sys.modules, (
        "Prefect reads its settings on import, and was imported before its server started. "
        "Import it only inside tests that use the fixture `prefect_server`."
    )
    from nightplan.flows.server import command_server
    from nightplan.flows.settings import UsersSettings

    with command_server(UsersSettings(None, None, None), life="temporary") as server:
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


@pytest.fixture
def loopback_only(monkeypatch, tmp_path):
    """Hides the machine's proxies, cloud settings and database settings, and shortens a retry's pause."""
    for name in [*os.environ]:
        if name.upper().startswith(("AWS_", "PG")) or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setattr("nightplan.readers.sources.transfer.FIRST_PAUSE_S", 0.01)


@pytest.fixture(scope="session")
def postgres_cluster():
    from support.servers import postgres_server

    with postgres_server() as server:
        yield server


@pytest.fixture
def postgres(postgres_cluster, loopback_only, monkeypatch):
    """An empty database, whose password is in TEST_PASSWORD."""
    from support.servers import PASSWORD

    monkeypatch.setenv("TEST_PASSWORD", PASSWORD)
    postgres_cluster.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    return postgres_cluster


@pytest.fixture
def web(loopback_only):
    from support.servers import web_server

    with web_server() as server:
        yield server


@pytest.fixture
def s3(loopback_only, monkeypatch):
    from support.servers import s3_server

    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy-id")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-s3cr3t")
    with s3_server() as server:
        yield server
