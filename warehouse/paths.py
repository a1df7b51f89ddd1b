"""Where the warehouse and its feeds are in a workspace, which may hold the user's own files too."""

import re
from pathlib import Path


def warehouse_path(workspace: Path) -> Path:
    return workspace / "warehouse.duckdb"


def feed_path(workspace: Path) -> Path:
    return workspace / "feeds" / "nightplan.duckdb"


def log_path(database: Path) -> Path:
    """DuckDB's write-ahead log, which outlasts a connection only after a crash."""
    return database.with_name(f"{database.name}.wal")


def stamp(path: Path) -> list[int]:
    """A file's size and time of last change."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def is_run_id(name: str) -> bool:
    """Whether this has the form of a run's id. Files of other names are not Nightplan's to delete."""
    return re.fullmatch(r"\d{8}-\d{6}-[0-9a-f]{6}", name) is not None
