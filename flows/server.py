"""Finds or starts the Prefect server. Call it before importing Prefect, which reads its settings then."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from subprocess import DEVNULL, Popen, TimeoutExpired

from filelock import FileLock, Timeout

from ..schemas.errors import Fault, InputError, RunError
from ..tasks.processes import die_with, is_locked, start_module
from .server_process import HOST, Life
from .settings import UsersSettings, keep_apart

SERVE_PROCESS = "NIGHTPLAN_SERVE_PROCESS"
SILENCE_LIMIT_S = 150
"""How long `serve` waits for a silent server. Prefect's runner gives up soon after, in a traceback."""

_TEMPORARY = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_LOGGING_TO_API_ENABLED": "false",
}


@dataclass(frozen=True)
class Server:
    """A Prefect server that may still be starting."""

    url: str
    home: Path | None = None
    """The folder of a private server. None for the user's own."""
    process: Popen[bytes] | None = None
    """None unless this command started it."""
    life: Life | None = None

    def wait(self) -> None:
        """Import Prefect, which takes as long as the server's start, and see that the server answers."""
        with chdir(self.home or "."):  # Prefect reads the settings files of the current folder.
            if context := sys.modules.get("prefect.context"):  # imported early, to read a Secret block
                context.refresh_global_settings_context()
            import_module("prefect.context")
        import_module(".plan", __package__)
        if self.life == "bare":  # Nobody will ever see its events.
            from prefect.events.clients import NullEventsClient
            from prefect.events.worker import EventsWorker

            EventsWorker.set_client_override(NullEventsClient)
        if self.process and self.process.stdout:
            answer = self.process.stdout.readline().decode().strip()
            if answer != "ready":
                reason = answer or f"its process ended with code {self.process.wait()}"
                raise RunError(f"The Prefect server did not start ({reason}). {self._cure(reason)}")
        from httpx import HTTPError
        from prefect.client.orchestration import get_client

        try:
            with get_client(sync_client=True) as client:
                client.request("GET", "/hello")
        except HTTPError as error:
            raise self.explained(error) from error

    def explained(self, error: Exception) -> RunError:
        """An error of a request to the server, in words."""
        if getattr(getattr(error, "response", None), "status_code", None) in (401, 403):
            cure = "Set PREFECT_API_AUTH_STRING, or PREFECT_API_KEY for Prefect Cloud"
            return RunError(f"The Prefect server at {self.url} refuses access. {cure}.")
        reason = str(error).partition("\n")[0] or type(error).__name__
        cure = "" if self.home else " Check that it runs, and the URL in `prefect config view`."
        return RunError(f"No Prefect server answers as it should at {self.url}: {reason}.{cure}")

    def wait_for_death(self) -> str:
        """Block until the server has died or fallen silent, and say which."""
        from prefect.client.orchestration import get_client

        last_answer = time.monotonic()
        with get_client(httpx_settings={"timeout": 10}, sync_client=True) as client:
            while time.monotonic() < last_answer + SILENCE_LIMIT_S:
                if self.process is None:
                    time.sleep(10)
                else:
                    with suppress(TimeoutExpired):
                        return f"The Prefect server died, with code {self.process.wait(10)}."
                if client.api_healthcheck() is None:
                    last_answer = time.monotonic()
        return f"The Prefect server at {self.url} has not answered for {SILENCE_LIMIT_S} s."

    def _cure(self, reason: str) -> str:
        if any(words in reason for words in ("No space left", "disk is full", "disk I/O", "quota exceeded")):
            return f"Free some space on the disk that holds {self.home}."
        if "ImportError" in reason or "ModuleNotFoundError" in reason:
            return "The installation is incomplete: install Nightplan again."
        if "malformed" in reason or "not a database" in reason:
            return f"Its database is damaged. Move {self.home} away: it holds no plans and no history."
        return "`nightplan run --direct` plans without Prefect."


@contextmanager
def command_server(
    settings: UsersSettings, workspace: Path | None = None, life: Life = "bare"
) -> Iterator[Server]:
    """The user's server, or that of the workspace's `serve`, or else one for this command alone."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")
    password = settings.client_password or settings.server_password
    if settings.api_url:
        yield Server(settings.api_url)
        return
    with (
        _environment_kept(),
        tempfile.TemporaryDirectory(prefix="nightplan-", ignore_cleanup_errors=True) as folder,
    ):
        keep_apart(home := Path(folder))
        if workspace and (url := _running_server(workspace, password)):
            _connect_to(url, password)
            yield Server(url, home)
        else:
            os.environ.update(_TEMPORARY)
            with _own_server(home, 0, None, life) as server:
                yield server


@contextmanager
def lasting_server(
    settings: UsersSettings, workspace: Path, port: int, further_hosts: Sequence[str]
) -> Iterator[Server]:
    """The user's server, or else one with a UI and a scheduler, which keeps its data in the workspace."""
    os.environ[SERVE_PROCESS] = str(os.getpid())
    if settings.api_url:
        yield Server(settings.api_url)
        return
    keep_apart(home := workspace / "prefect")
    os.environ["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(home / "ui")
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"
    os.environ["PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT"] = "false"
    if settings.server_password:
        os.environ["PREFECT_SERVER_API_AUTH_STRING"] = settings.server_password
    try:
        lock = FileLock(home / "serve.lock").acquire(timeout=2)
    except Timeout:
        cure = "Stop it and give all studies to one `serve`, or point PREFECT_API_URL at its server"
        raise InputError(Fault(str(home), "another `nightplan serve` uses this folder", cure)) from None
    (home / "api-url").unlink(missing_ok=True)
    # The flow runs' processes start in the current folder, and would read its settings files.
    with (
        lock,
        chdir(home),
        _own_server(home, port, settings.server_password, "lasting", *further_hosts) as server,
    ):
        yield server


def offer_to_commands(server: Server) -> None:
    """Let the workspace's other commands use `serve`'s server, in place of starting their own."""
    if server.home:
        (server.home / "api-url").write_text(server.url, encoding="utf-8")


def die_with_serve() -> None:
    """If `serve` started this process, end it when `serve` ends."""
    if (process_id := os.environ.get(SERVE_PROCESS)) and int(process_id) != os.getpid():
        die_with(int(process_id))


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Put the environment back afterwards, so that nothing is left pointing at a server that has gone."""
    before = dict(os.environ)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _running_server(workspace: Path, password: str | None) -> str | None:
    """The URL of the workspace's own server, if it runs and lets this command in."""
    home = workspace / "prefect"
    if not is_locked(home / "serve.lock"):
        return None
    import httpx

    try:
        url = (home / "api-url").read_text(encoding="utf-8")
        user, _, secret = (password or "").partition(":")
        if url.startswith(f"http://{HOST}:"):
            auth = (user, secret) if password else None
            return url if httpx.get(f"{url}/hello", auth=auth, trust_env=False).is_success else None
    except (OSError, httpx.HTTPError, httpx.InvalidURL):
        pass
    return None


def _connect_to(url: str, password: str | None) -> None:
    os.environ["PREFECT_API_URL"] = url
    if password:
        os.environ["PREFECT_API_AUTH_STRING"] = password
    for name in ("NO_PROXY", "no_proxy"):
        os.environ[name] = ",".join(
            filter(None, [os.environ.get(name) or os.environ.get(name.swapcase()), HOST])
        )


@contextmanager
def _own_server(home: Path, port: int, password: str | None, life: Life, *hosts: str) -> Iterator[Server]:
    lasting = life == "lasting"
    _connect_to("", password)
    log = None if lasting else DEVNULL
    with start_module(
        f"{__package__}.server_process", str(port), life, *hosts, stderr=log, cwd=home
    ) as process:
        assert process.stdout is not None
        try:
            answer = process.stdout.readline().decode().strip()
            if not answer:
                raise RunError(
                    f"The Prefect server did not start: its process ended with code {process.wait()}."
                )
            if not answer.isdecimal():
                raise InputError(Fault(f"--port {port}", f"it cannot be opened ({answer})", "Choose another"))
            os.environ["PREFECT_API_URL"] = f"http://{HOST}:{answer}/api"
            yield Server(os.environ["PREFECT_API_URL"], home, process, life)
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
