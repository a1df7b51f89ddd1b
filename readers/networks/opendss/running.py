"""Runs the engine in a child process, which is ended if it takes too long."""

import json
import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ....schemas.errors import Fault, InputError
from .script import Script

_ENGINE = Path(__file__).with_name("engine.py")


def require_engine(file: str) -> None:
    if find_spec("dss") is None:
        cure = (
            "Install it with `pip install 'nightplan[opendss]'`, or in a clone with `uv sync --extra opendss`"
        )
        raise InputError(Fault(file, "reading an OpenDSS circuit needs the extra `opendss`", cure))


def built_circuit(file: str, script: Script, time_limit_s: float) -> dict[str, Any]:
    """What `engine.py` says of the circuit that the script's commands build."""
    # The engine takes some of its switches from variables that begin with DSS_.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("DSS_")}
    try:
        with tempfile.TemporaryDirectory(prefix="nightplan-opendss-") as empty:
            done = subprocess.run(
                [sys.executable, "-P", "-B", str(_ENGINE)],
                input=json.dumps([command for _, command in script.commands]).encode(),
                capture_output=True,
                timeout=time_limit_s,
                cwd=empty,
                env=environment | {"OPENBLAS_NUM_THREADS": "1"},
                check=False,
            )
    except subprocess.TimeoutExpired:
        problem = f"OpenDSS did not build the circuit within {time_limit_s:g} s"
        raise InputError(Fault(file, problem, "Raise network.time_limit_s, or --time-limit")) from None
    if done.returncode:
        last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        problem = f"OpenDSS broke down on the circuit ({last_line or f'exit code {done.returncode}'})"
        raise InputError(Fault(file, problem, "Check that it solves in OpenDSS itself"))
    reply = json.loads(done.stdout.rpartition(b"\n")[2])
    if "error" in reply:
        place = file if reply["command"] is None else script.commands[reply["command"]][0]
        said = " ".join(reply["error"].split())[:400].rstrip(".")
        raise InputError(Fault(place, f"OpenDSS says: {said}", "Correct the circuit"))
    return reply
