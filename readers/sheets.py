"""Recognises a file's format by its content, and reads it into sheets of text cells."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from ..schemas.errors import Fault, InputError
from .formats.delimited import streamed_sheet, text_sheet
from .formats.grid import Sheet, framed
from .formats.nem12 import is_nem12, nem12_sheet
from .formats.netcdf import MAGIC as NETCDF
from .formats.netcdf import netcdf_sheets
from .formats.parquet import parquet_sheet
from .formats.trees import json_sheets
from .formats.xml_series import xml_sheets
from .sources.files import DAMAGED, STREAMS, data_members, decode, read_bytes, unpack

__all__ = ["Sheet", "read_sheets"]

STREAMED_BYTES = 32_000_000
"""Text and Parquet above this size are not held in memory. Packed text counts as ten times its size."""
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_XML = re.compile(r"\s*<([!?]|[a-zA-Z][^<>]*>\s*<|[\w:]+\s+[\w:]+=)")
_PAGE = re.compile(r"(?i)\s*(%PDF|<(?=[!?a-z])[\s\S]*?(?<=<)(!doctype html|html|head|body|table|div)[\s>])")


def read_sheets(
    path: Path, key: str = "", encoding: str | None = None, expected: str | None = None
) -> Iterator[list[Sheet]]:
    """The sheets of each data file at `path`: an archive may hold several files."""
    if large := _large_sheets(path, encoding, expected):
        yield from ([sheet] for sheet in large)
        return
    files = unpack(str(path), read_bytes(path, key))
    while files:
        name, data = files.pop(0)
        sheets = [sheet for sheet in _sheets(name, data, encoding, expected) if any(map(any, sheet.head))]
        del data
        if not sheets:
            raise InputError(Fault(name, "the file is empty", "Fill it, or download it again"))
        yield sheets


def _sheets(name: str, data: bytes, encoding: str | None, expected: str | None) -> list[Sheet]:
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook(name, data)
    if data.startswith(_PARQUET):
        return [parquet_sheet(name, data)]
    if data.startswith(NETCDF):
        return netcdf_sheets(name, data)
    text = decode(name, data, encoding, expected)
    if _PAGE.match(start := text[:1000]):
        raise InputError(Fault(name, "this is a web page or a PDF, not data", "Download the data itself"))
    if _JSON.match(start):
        return json_sheets(name, text)
    if _XML.match(start):
        return xml_sheets(name, text)
    return [nem12_sheet(name, text) if is_nem12(text) else text_sheet(name, text)]


def _workbook(name: str, data: bytes) -> list[Sheet]:
    import fastexcel

    try:
        book = fastexcel.read_excel(data)
        frames = {
            tab: book.load_sheet(tab, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for tab in book.sheet_names
        }
    except fastexcel.FastExcelError as error:
        problem = f"the workbook cannot be opened ({str(error).splitlines()[0]})"
        raise InputError(Fault(name, problem, "Save it again as xlsx or CSV, without a password")) from None
    return [
        framed(f"{name}, sheet {tab}" if len(frames) > 1 else name, frame, tab)
        for tab, frame in frames.items()
    ]


def _large_sheets(path: Path, encoding: str | None, expected: str | None) -> list[Sheet]:
    """Sheets that read a large file of text or Parquet piece by piece. Any other file gives none."""
    try:
        if not path.is_file() or (size := path.stat().st_size) <= STREAMED_BYTES / 10:
            return []
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith(_PARQUET):
            return [parquet_sheet(str(path), path)]
        members: list[str | None] = [None]
        if start.startswith(_ZIP):
            with zipfile.ZipFile(path) as archive:
                members = [*data_members(archive)]
        elif size <= STREAMED_BYTES and not start.startswith(tuple(STREAMS)):
            return []
    except (OSError, ValueError, zipfile.BadZipFile):
        return []  # Reading it whole words the fault.
    if not all(_is_delimited(path, member) for member in members):
        return []
    return [
        streamed_sheet(
            f"{path}/{each}" if each else str(path), partial(_opened, path, each), encoding, expected
        )
        for each in members
    ]


def _is_delimited(path: Path, member: str | None) -> bool:
    with _opened(path, member) as stream:
        start = stream.read(1000)
    has_mark = start.startswith((b"\xff\xfe", b"\xfe\xff")) and b"\0\0" not in start
    text = start.decode("utf-16" if has_mark else "utf-8-sig", errors="replace")
    binary = start.startswith((_ZIP, _OLD_EXCEL, _PARQUET, *NETCDF, *STREAMS)) or "\0" in text
    return bool(text.strip()) and not (
        binary or _PAGE.match(text) or _JSON.match(text) or _XML.match(text) or is_nem12(text)
    )


@contextmanager
def _opened(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    """A file, or a member of a zip archive, unpacked as it is read."""
    try:
        with path.open("rb") as file:
            opener: Any = next(
                (each for magic, each in STREAMS.items() if file.peek(8).startswith(magic)), None
            )
            if member:
                with zipfile.ZipFile(file) as archive, archive.open(member) as stream:
                    yield stream
            else:
                yield opener(file) if opener else file
    except DAMAGED as error:
        problem = f"the file or archive is damaged or locked ({error})"
        raise InputError(Fault(str(path), problem, "Download it again, or unpack it")) from None
