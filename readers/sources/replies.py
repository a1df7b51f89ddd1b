"""Tells from a fetched file whether it holds no rows, or may have been cut off."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

_SMALL_BYTES = 1 << 14
"""A reply without rows is a header or an envelope, so it is smaller than this."""
_SHOWS_ITS_END = re.compile(
    rb"PAR1|PK|\x1f\x8b|BZh|\xfd7z|\xd0\xcf|SQLite|CDF|\x89HDF|(?s:.{8})DUCK|(\xef\xbb\xbf)?\s*[<{\[]"
)
"""Formats whose own readers notice a missing end."""


def ends_mid_line(path: Path) -> bool:
    """Whether this is text without a last line break, so that its last number may lack digits."""
    with path.open("rb") as file:
        head = file.read(64)
        file.seek(max(path.stat().st_size - 4, 0))
        tail = file.read().rstrip(b"\0\x1a")
    return bool(tail) and not _SHOWS_ITS_END.match(head) and not tail.endswith((b"\n", b"\r"))


def has_no_rows(path: Path) -> bool:
    """Whether this is nothing at all, a header alone, Parquet without rows, or JSON whose lists are empty."""
    with path.open("rb") as file:
        data = file.read(_SMALL_BYTES)
    if data.startswith(b"PAR1"):
        try:
            return pl.scan_parquet(path, glob=False).select(pl.len()).collect().item() == 0
        except (pl.exceptions.PolarsError, OSError):
            return False
    if len(data) == _SMALL_BYTES:
        return False
    text = data.decode("utf-8-sig", errors="replace").strip()
    if text.startswith(("{", "[")):
        try:
            lists = list(_lists(json.loads(text)))
        except (ValueError, RecursionError):
            return False
        return bool(lists) and not any(lists)
    is_header = re.search(r"[,;\t|]", text) and not re.search(r"[\r\n<\0]|\d:\d\d|\d{6}", text)
    return not text or bool(is_header)


def _lists(value: Any) -> Iterator[list[Any]]:
    if isinstance(value, list):
        yield value
    elif isinstance(value, dict):
        for each in value.values():
            yield from _lists(each)
