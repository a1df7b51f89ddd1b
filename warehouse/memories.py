"""Keeps each solver's warm start in `cache/`, to speed up the next solve. Losing it does no harm."""

import hashlib
from contextlib import suppress
from pathlib import Path

from .connection import open_warehouse
from .paths import is_run_id
from .views import Views

_CHECKSUM_BYTES = 32


def recall(workspace: Path, run_id: str) -> bytes | None:
    """None if the entry is missing or damaged: a changed number in a cut could make a bound invalid."""
    try:
        content = (workspace / "cache" / run_id).read_bytes()
    except OSError:
        return None
    checksum, memory = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return memory if checksum == hashlib.sha256(memory).digest() else None


def remember(workspace: Path, run_id: str, memory: bytes) -> None:
    """Keep the memories of the studies' latest plans, and no others."""
    folder = workspace / "cache"
    with open_warehouse(workspace, read_only=True) as connection, suppress(OSError):
        latest = set(Views(connection).query("SELECT run_id FROM latest_runs")["run_id"])
        folder.mkdir(exist_ok=True)
        for path in folder.iterdir():
            if is_run_id(path.name) and path.name not in latest and path.is_file():
                path.unlink()
        if run_id in latest:
            (folder / run_id).write_bytes(hashlib.sha256(memory).digest() + memory)
