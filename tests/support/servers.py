"""A PostgreSQL, a web server and an S3 server on loopback, for the tests of sources."""

import io
import os
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest

PASSWORD = "s3cr3t/p@ss#w:rd"
"""It has the characters that end a part of a URL."""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Postgres:
    """A cluster of its own, whose superuser `planner` has the password `PASSWORD`."""

    def __init__(self, programs, folder):
        self._programs, self._folder, self.port = programs, folder, free_port()
        self.url = f"postgresql://planner:${{TEST_PASSWORD}}@127.0.0.1:{self.port}/postgres"
        (folder / "password").write_text(PASSWORD)
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            for path in (folder, folder / "password"):
                shutil.chown(path, self._user)
        login = ("-U", "planner", "--pwfile", "password", "-A", "scram-sha-256")
        self._run("initdb", *login, "--no-sync", "--no-locale", "-E", "UTF8")

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k '' -F -c timezone=Asia/Tokyo"
        self._run("pg_ctl", "start", "-w", "-t", "600", "-l", "log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "-w", "-t", "600", "-m", "fast")

    def execute(self, statement, parameters=None):
        import psycopg

        login = {"host": "127.0.0.1", "port": self.port, "user": "planner", "password": PASSWORD}
        with psycopg.connect(**login, dbname="postgres") as connection:
            cursor = connection.execute(statement, parameters)
            return cursor.fetchall() if cursor.description else None

    def _run(self, program, *arguments):
        command = [self._programs / program, *arguments, "-D", "data"]
        done = subprocess.run(command, cwd=self._folder, user=self._user, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def postgres_server():
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")][0]
    if os.environ.get("NIGHTPLAN_TESTS_NEED_POSTGRES"):
        assert found, "PostgreSQL's initdb was not found"
    elif not found:
        pytest.skip("needs PostgreSQL's programs initdb and pg_ctl")
    else:
        pytest.importorskip("psycopg", reason="needs the extra postgres")
    # Not under pytest's own folder, which another user may not enter.
    with tempfile.TemporaryDirectory(prefix="postgres-") as folder:
        server = Postgres(Path(found).resolve().parent, Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.stop()


class Request(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        self.parameters = dict(parse_qsl(url.query))
        self.server.requests.append(self)
        page = self.server.pages.get(url.path, lambda request: request.send("", 404))
        page(self) if callable(page) else self.send(page)

    def send(self, body, status=200, **headers):
        """A header that is None is left out."""
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in ({"Content_Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def do_PUT(self):
        self.do_GET()

    def log_message(self, *_):
        pass


@contextmanager
def web_server():
    """Its `pages` map a path to a body, or to a function that answers a `Request`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Request) as server:
        server.pages, server.requests, server.url = {}, [], f"http://127.0.0.1:{server.server_port}"
        server.handle_error = lambda *_: None  # Some clients hang up on purpose.
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def s3_server():
    """Its `put` stores an object in the bucket `meters`."""
    session = pytest.importorskip("botocore.session", reason="needs the extra s3").Session()
    from moto.moto_api._internal.models import moto_api_backend
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    server.close = lambda: (server.stop(), server._server.server_close())  # `stop` leaves the port open
    try:
        server.url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        session.set_credentials("dummy-id", "dummy-key")
        client = session.create_client("s3", "us-east-1", endpoint_url=server.url)
        client.create_bucket(Bucket="meters")
        server.put = lambda key, body: client.put_object(Bucket="meters", Key=key, Body=body)
        yield server
    finally:
        moto_api_backend.reset()
        server.close()


def pipe_in(monkeypatch, data):
    """Makes the bytes this process's standard input."""
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
