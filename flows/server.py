"""Finds or starts the Prefect server. Call it before importing Prefect, which reads its settings then."""

import asyncio
import os
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from subprocess import DEVNULL, TimeoutExpired
from typing import IO

from filelock import FileLock, Timeout

from ..schemas.errors import Fault, InputError, RunError
from ..tasks.processes import die_with, start_module

HOST = "127.0.0.1"
SERVE_PROCESS = "NIGHTPLAN_SERVE_PROCESS"

_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_LOGGING_LEVEL": "WARNING",
    "PREFECT_LOGGING_EXTRA_LOGGERS": "nightplan",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}
_TEMPORARY = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_LOGGING_TO_API_ENABLED": "false",
}


class Server:
    """A Prefect server that may still be starting."""

    def __init__(self, url: str, signals: IO[bytes] | None = None) -> None:
        self.url, self._signals = url, signals

    def wait(self) -> None:
        """Import Prefect, which takes as long as the server's start, and see that the server answers."""
        prefect = import_module("prefect.client.orchestration")
        import_module(".plan", __package__)
        if self._signals is not None and (answer := self._signals.readline().decode().strip()) != "ready":
            raise RunError(
                f"The Prefect server did not start ({answer or 'it died'}). "
                f"Is the disk that holds {os.environ['PREFECT_HOME']} full?"
            )
        with prefect.get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise RunError(f"No Prefect server answers at {self.url}: {error}. Check PREFECT_API_URL.")


@contextmanager
def temporary_server() -> Iterator[Server]:
    """The user's server, or else one for this command alone. Prefect's own log stays off the terminal."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")
    if server := _users_server():
        yield server
        return
    with tempfile.TemporaryDirectory(prefix="nightplan-", ignore_cleanup_errors=True) as home:
        for name in (
            "PREFECT_API_DATABASE_CONNECTION_URL",
            "PREFECT_SERVER_DATABASE_CONNECTION_URL",
            "PREFECT_PROFILE",
        ):
            os.environ.pop(name, None)
        os.environ.update(_TEMPORARY, PREFECT_HOME=home)
        with _own_server(0, lasting=False) as server:
            yield server


@contextmanager
def lasting_server(workspace: Path, port: int) -> Iterator[Server]:
    """The user's server, or else one with a UI and a scheduler, which keeps its data in the workspace."""
    os.environ[SERVE_PROCESS] = str(os.getpid())
    if server := _users_server():
        yield server
        return
    home = Path(os.environ.setdefault("PREFECT_HOME", str(workspace.absolute() / "prefect")))
    os.environ.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", str(home / "ui"))
    os.environ.setdefault("PREFECT_SERVER_UI_API_URL", "/api")
    os.environ.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    try:
        lock = FileLock(home / "serve.lock").acquire(timeout=0)
    except Timeout:
        cure = "Stop it and give all studies to one `serve`, or point PREFECT_API_URL at its server"
        raise InputError(Fault(str(home), "another `nightplan serve` uses this folder", cure)) from None
    with lock, _own_server(port, lasting=True) as server:
        yield server


def die_with_serve() -> None:
    """If `serve` started this flow run, end this process when `serve` ends."""
    if process_id := os.environ.get(SERVE_PROCESS):
        die_with(int(process_id))


def _users_server() -> Server | None:
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    url = os.environ.get("PREFECT_API_URL")
    return Server(url) if url else None


@contextmanager
def _own_server(port: int, *, lasting: bool) -> Iterator[Server]:
    for name in ("NO_PROXY", "no_proxy"):
        os.environ[name] = ",".join(
            filter(None, [os.environ.get(name) or os.environ.get(name.swapcase()), HOST])
        )
    life, log = ("lasting", None) if lasting else ("temporary", DEVNULL)
    with start_module(__name__, str(port), life, stderr=log) as process:
        assert process.stdout is not None
        try:
            answer = process.stdout.readline().decode().strip()
            if not answer.isdecimal():
                raise InputError(Fault(f"--port {port}", f"it cannot be opened ({answer})", "Choose another"))
            os.environ["PREFECT_API_URL"] = f"http://{HOST}:{answer}/api"
            yield Server(os.environ["PREFECT_API_URL"], process.stdout)
        finally:
            try:
                _flush_events()
                if lasting:
                    process.terminate()
                    process.wait(timeout=10)
            except TimeoutExpired:
                pass
            finally:
                process.kill()


def _flush_events() -> None:
    """Prefect sends what is left at exit, and would then wait in vain for a server that has gone."""
    if worker := sys.modules.get("prefect.events.worker"):
        worker.EventsWorker.drain_all(timeout=5)


def _run_server(parent_id: int, port: int, lasting: bool) -> None:
    """The server's process. It prints its port at once, and later `ready` or the reason why it failed."""
    home = os.environ["PREFECT_HOME"]
    die_with(parent_id, lambda: lasting or shutil.rmtree(home, ignore_errors=True))
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        return print(os.strerror(error.errno or 0), flush=True)
    port = listener.getsockname()[1]
    print(port, flush=True)
    # Prefect would let any web page that the user visits call its API.
    os.environ.setdefault("PREFECT_SERVER_CORS_ALLOWED_ORIGINS", f"http://{HOST}:{port}")
    os.environ["PREFECT_API_URL"] = f"http://{HOST}:{port}/api"
    try:
        asyncio.run(_serve_api(listener, lasting))
    except Exception as error:
        print(repr(error), flush=True)


async def _serve_api(listener: socket.socket, lasting: bool) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    if not lasting:
        await _create_tables()
    app = create_app(ephemeral=not lasting, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=3))
    serving = asyncio.create_task(server.serve([listener]))
    while not server.started and not serving.done():
        await asyncio.sleep(0.05)
    if server.started:
        print("ready", flush=True)
        os.dup2(2, 1)  # Nobody reads the pipe from now on.
    await serving


async def _create_tables() -> None:
    """A database that is thrown away needs its tables, but not the many slow migrations that led to them."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:
                if index.unique:
                    await connection.execute(CreateIndex(index))


if __name__ == "__main__":
    _run_server(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "lasting")
