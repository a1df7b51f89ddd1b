"""Reads the user's Prefect settings, and keeps them away from Nightplan's private server.

Prefect reads its settings when it is imported, so this module must not import it.
"""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from ..schemas.errors import Fault, InputError

_QUIET = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_LOGGING_LEVEL": "WARNING",
    "PREFECT_LOGGING_EXTRA_LOGGERS": "nightplan",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}
_CLIENT_SETTINGS = ("PREFECT_LOGGING_", "PREFECT_INTERNAL_LOGGING_", "PREFECT_RUNNER_")
"""The only ones that apply with a private server: what is logged, and how often `serve` polls."""
_ASK_PREFECT = """
import json
from prefect.settings import get_current_settings
settings = get_current_settings()
secrets = settings.api.auth_string, settings.server.api.auth_string
print(json.dumps([settings.api.url, *(each and each.get_secret_value() for each in secrets)]))
"""


@dataclass(frozen=True)
class UsersSettings:
    api_url: str | None
    client_password: str | None
    server_password: str | None


def users_settings() -> UsersSettings:
    """As Prefect finds them: in the environment, .env, prefect.toml, pyproject.toml or a profile."""
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)
    names = "PREFECT_API_URL", "PREFECT_API_AUTH_STRING", "PREFECT_SERVER_API_AUTH_STRING"
    if os.environ.get(names[0]) or not _has_settings_files():
        return UsersSettings(*(os.environ.get(name) or None for name in names))
    answer = subprocess.run([sys.executable, "-P", "-c", _ASK_PREFECT], capture_output=True, text=True)
    if answer.returncode:
        reason = answer.stderr.rpartition("Error: ")[2].strip().rstrip(".")
        raise InputError(
            Fault("Prefect's settings", reason, "Correct them; `prefect config view` shows them")
        )
    return UsersSettings(*(each or None for each in json.loads(answer.stdout.splitlines()[-1])))


def keep_apart(home: Path) -> None:
    """Drop the user's settings from the environment, and point Prefect at a home without their profiles."""
    for name in list(os.environ):
        if name.upper().startswith("PREFECT_") and not name.startswith(_CLIENT_SETTINGS):
            del os.environ[name]
    os.environ.update(_QUIET | dict(os.environ), PREFECT_HOME=str(home))


def _has_settings_files() -> bool:
    """Asking Prefect takes seconds, and is needless if no file that it reads can hold a setting."""
    home = Path(os.environ.get("PREFECT_HOME") or os.path.expanduser("~/.prefect"))  # noqa: PTH111 (never raises)
    if os.environ.get("PREFECT_PROFILES_PATH") or any(
        map(os.path.exists, ["prefect.toml", home / "profiles.toml"])
    ):
        return True
    return _may_hold(Path(".env"), b"prefect_") or _may_hold(
        Path("pyproject.toml"), b"tool.prefect", b"[tool]"
    )


def _may_hold(path: Path, *words: bytes) -> bool:
    try:
        return path.is_fifo() or any(word in path.read_bytes().lower() for word in words)
    except OSError:
        return False
