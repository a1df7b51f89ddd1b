"""Keeps each solver's warm start in `cache/`, to speed up the next solve. Losing it does no harm."""

from contextlib import suppress
from pathlib import Path

from .connection import open_warehouse
from .views import Views


def recall(workspace: Path, run_id: str) -> bytes | None:
    try:
        return (workspace / "cache" / run_id).read_bytes()
    except OSError:
        return None


def remember(workspace: Path, run_id: str, memory: bytes) -> None:
    """Keep the memories of the studies' latest plans, and no others."""
    folder = workspace / "cache"
    with open_warehouse(workspace, read_only=True) as connection, suppress(OSError):
        latest = set(Views(connection).query("SELECT run_id FROM latest_runs")["run_id"])
        folder.mkdir(exist_ok=True)
        for path in folder.iterdir():
            if path.name not in latest:
                path.unlink()
        if run_id in latest:
            (folder / "draft").write_bytes(memory)
            (folder / "draft").replace(folder / run_id)
