"""The process of Nightplan's private Prefect server."""

import asyncio
import gc
import os
import shutil
import socket
import sys
from collections.abc import Awaitable, Callable, Collection
from contextlib import nullcontext
from typing import Any, Literal, cast
from urllib.parse import urlsplit

from ..tasks.processes import die_with

HOST = "127.0.0.1"

Life = Literal["lasting", "temporary", "bare"]
"""`lasting` has a UI and a scheduler. `temporary` has the whole API. `bare` has what one flow run calls."""

_BARE_ROUTERS = ("admin", "artifacts", "csrf_token", "flow_runs", "flows", "root")

Application = Callable[[Any, Any, Any], Awaitable[None]]


def only_for_hosts(app: Application, further_hosts: Collection[str]) -> Application:
    """Refuse the requests that a web page could have a user's browser send to this server.

    One that comes by a DNS name pointed at loopback has a foreign Host, and any other a foreign Origin.
    """
    further = {host.lower() for host in further_hosts}

    def is_allowed(host: str, origin: str | None) -> bool:
        try:
            if urlsplit(f"//{host}").hostname not in {HOST, "localhost", "::1", *further}:
                return False
            return origin is None or urlsplit(origin).netloc == host or urlsplit(origin).hostname in further
        except ValueError:
            return False

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        headers = {
            name.decode("latin-1"): value.decode("latin-1") for name, value in scope.get("headers", [])
        }
        if scope["type"] == "lifespan" or is_allowed(headers.get("host", ""), headers.get("origin")):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send(
                {"type": "http.response.start", "status": 403, "headers": [(b"content-type", b"text/plain")]}
            )
            body = b"This Host or Origin is not allowed. `nightplan serve --allow-host NAME` adds a name.\n"
            await send({"type": "http.response.body", "body": body})

    return guarded


def _run_server(parent_id: int, port: int, life: Life, further_hosts: list[str]) -> None:
    """It prints its port at once, and later `ready` or the reason why it failed."""
    home = os.environ["PREFECT_HOME"]
    die_with(parent_id, lambda: life == "lasting" or shutil.rmtree(home, ignore_errors=True))
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        return print(os.strerror(error.errno or 0), flush=True)
    port = listener.getsockname()[1]
    print(port, flush=True)
    os.environ["PREFECT_SERVER_CORS_ALLOWED_ORIGINS"] = f"http://{HOST}:{port}"
    os.environ["PREFECT_API_URL"] = f"http://{HOST}:{port}/api"
    gc.disable()  # The start makes many objects and no garbage.
    try:
        asyncio.run(_serve_api(listener, life, further_hosts))
    except Exception as error:
        print(_in_one_line(error), flush=True)


def _in_one_line(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return f"{type(error).__name__}: {error}".splitlines()[0]


async def _serve_api(listener: socket.socket, life: Life, further_hosts: list[str]) -> None:
    import uvicorn
    from prefect.server import api

    if life == "bare":  # Each route takes time to build, and a flow run calls few of them.
        cast(Any, api.server).API_ROUTERS = [getattr(api, name).router for name in _BARE_ROUTERS]
    if life != "lasting":
        await _create_tables()
    app = api.server.create_app(ephemeral=life != "lasting", final=True)
    # The services are started here and not by uvicorn, which would only log why the start failed.
    async with nullcontext() if life == "bare" else app.router.lifespan_context(app):
        options: dict[str, Any] = {"log_level": "error", "timeout_graceful_shutdown": 3, "lifespan": "off"}
        server = uvicorn.Server(uvicorn.Config(only_for_hosts(app, further_hosts), **options))
        gc.freeze()
        gc.enable()
        print("ready", flush=True)  # The socket listens already, so a request waits for its turn.
        os.dup2(2, 1)  # Nobody reads the pipe from now on.
        await server.serve([listener])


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
    _run_server(int(sys.argv[1]), int(sys.argv[2]), cast(Life, sys.argv[3]), sys.argv[4:])
