"""Writes the HTML pages. Each either embeds the chart library or links to a shared copy of it."""

import hashlib
from collections.abc import Collection
from pathlib import Path
from uuid import uuid4

from filelock import FileLock

from ..schemas.errors import Fault, InputError
from .plotly_bundle import chart_library

# Users' text cannot forge these marks: in a page, its "<" is always escaped.
_FOR_NOW = b'<meta name="chart-library" content="embedded for now">'
_PLACE = b'<script id="chart-library"></script>'
_OPEN = b'<script id="chart-library">'
_CLOSE = b"</script>"
_SMALLEST_LIBRARY_BYTES = 1_000_000


def dashboard_path(workspace: Path) -> Path:
    return workspace / "reports" / "index.html"


def report_path(workspace: Path, run_id: str) -> Path:
    return workspace / "reports" / "runs" / f"{run_id}.html"


def pages_lock(workspace: Path) -> FileLock:
    """The lock to hold while changing any page, so that an older page never replaces a newer one."""
    folder = dashboard_path(workspace).parent
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / ".lock")


def refuse_foreign_page(path: Path) -> None:
    """A workspace may be a folder of the user's, with a page of the same name in it."""
    if path.exists():
        with path.open("rb") as page:
            start = page.read(1024)
        # What a power cut leaves of a page is empty, or zeros.
        if start.strip(b"\0") and " · Nightplan</title>".encode() not in start:
            problem = "Nightplan did not write this file, and does not overwrite it"
            raise InputError(Fault(str(path), problem, "Move it, or use another --workspace"))


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file atomically: a reader sees the old content or the new, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_page(path: Path, html: str, *, keep: bool) -> None:
    """Write a page with the chart library embedded.

    Unless `keep` is set, `share_library` may later replace the library with a link to a shared copy.
    """
    page = html.encode(errors="replace")
    if _PLACE in page and not keep:
        page = page.replace(b"<head>", b"<head>" + _FOR_NOW, 1)
    write_whole(path, page.replace(_PLACE, _OPEN + chart_library() + _CLOSE, 1))


def share_library(folder: Path, spared: Collection[Path]) -> None:
    """Save space by replacing the library in the folder's pages with a link to a shared copy.

    Each version of the library gets one file. Pages in `spared`, or written with `keep`, are left alone.
    """
    for path in folder.glob("*.html"):
        try:
            if path not in spared and path.stat().st_size > _SMALLEST_LIBRARY_BYTES and _may_be_thinned(path):
                _thin(path)
        except (FileNotFoundError, PermissionError):
            continue  # pruned meanwhile, or held open on Windows: the next report tries again


def _may_be_thinned(path: Path) -> bool:
    with path.open("rb") as page:
        return _FOR_NOW in page.read(256)


def _thin(path: Path) -> None:
    before, _, rest = path.read_bytes().partition(_OPEN)
    library, _, after = rest.partition(_CLOSE)
    shared = path.with_name(f"plotly-{hashlib.sha256(library).hexdigest()[:12]}.min.js")
    if not shared.exists():
        write_whole(shared, library)
    write_whole(
        path, before.replace(_FOR_NOW, b"", 1) + f'<script src="{shared.name}">'.encode() + _CLOSE + after
    )
