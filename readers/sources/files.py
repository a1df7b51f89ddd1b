"""Finds files, unpacks archives, and decodes bytes to text."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from ...schemas import limits
from ...schemas.errors import Fault, InputError
from ..messages import suggestion

STREAMS = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
DAMAGED = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp932", "cp1250", "cp1251", "gb18030", "cp949", "cp950", "cp1253", "cp1254")
_OTHER_CODE_PAGES = ("cp1257", "euc_jp", "cp850", "mac_roman")
_SIDE_FILE = re.compile(r"^(\.|metadaten_|readme|licen[cs]e)|\.(html?|pdf|xslt?|md|png|jpg)$", re.IGNORECASE)


def missing_file(path: Path, place: str) -> Fault:
    try:
        if path.is_dir():
            return Fault(place, f"{path} is a folder", "Name a file in it")
        neighbours = [each.name for each in path.parent.iterdir()]
    except (OSError, ValueError):
        neighbours = []
    cure = suggestion(path.name, neighbours) or "Correct the path; one in a study is relative to the study"
    return Fault(place, f"the file {path} does not exist", cure)


def matching_files(pattern: Path, place: str) -> list[Path]:
    """The file of that name, or else those that the glob matches."""
    if os.path.isfile(pattern):  # noqa: PTH113 (unlike Path.is_file, it never raises)
        return [pattern]
    if not re.search(r"[*?\[]", str(pattern)):
        raise InputError(missing_file(pattern, place))
    # An existing folder is taken literally, even if its name has brackets that look like a glob.
    folder = next(each for each in pattern.parents if each.is_dir())
    names = glob.glob(str(pattern.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
    paths = [folder / name for name in sorted(names)]
    if paths := [path for path in paths if path.is_file() and not path.name.startswith("~$")]:
        return paths
    raise InputError(Fault(place, f"no file matches {pattern}", "Correct the path or the pattern"))


def read_bytes(path: Path, key: str = "", limit: int | None = None) -> bytes:
    """A file's content. `key` is the setting that names the file, if any."""
    limit = limit or limits.MAX_FILE_BYTES
    try:
        if not path.exists() or path.is_dir():
            raise InputError(missing_file(path, key or str(path)))
        if not path.is_file():
            raise InputError(Fault(str(path), "this is not a regular file", "Save the data to a file first"))
        if path.stat().st_size > limit:
            problem = f"the file is larger than the limit of {limit / 1e6:,g} MB"
            raise InputError(Fault(str(path), problem, "Check that it is the right file, or split it"))
        return path.read_bytes()
    except OSError as error:
        problem = f"the file cannot be read ({error.strerror})"
        raise InputError(Fault(str(path), problem, "Check its name and permissions")) from None


def unpack(name: str, data: bytes, *, depth: int = 0, room: int | None = None) -> list[tuple[str, bytes]]:
    """The data files in an archive, by name. Any other file, including a workbook, is returned as it is."""
    room = limits.MAX_UNPACKED_BYTES if room is None else room
    opener = next((each for magic, each in STREAMS.items() if data.startswith(magic)), None)
    if not opener and not data.startswith(b"PK\x03\x04"):
        return [(name, data)]
    if depth > 2:
        raise InputError(Fault(name, "archives are nested too deeply", "Unpack the file"))
    try:
        if opener:
            with opener(io.BytesIO(data), "rb") as stream:
                # Measured first, so that a file beyond the limit never fills the memory.
                while stream.read(1 << 22):
                    _check_size(name, stream.tell(), room)
                stream.seek(0)
                members = [(name, stream.read())]
        else:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_size(name, sum(each.file_size for each in archive.infolist()), room)
                if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                    return [(name, data)]
                members = [(f"{name}/{each}", archive.read(each)) for each in data_members(archive)]
    except DAMAGED as error:
        problem = f"the archive is damaged or locked ({error})"
        raise InputError(Fault(name, problem, "Download it again, or unpack it")) from None
    if not members:
        raise InputError(Fault(name, "the archive holds no data file", "Name a CSV, Excel or Parquet file"))
    files = []
    for member in members:
        files += unpack(*member, depth=depth + 1, room=room - sum(len(content) for _, content in files))
    return files


def data_members(archive: zipfile.ZipFile) -> list[str]:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in names if not _SIDE_FILE.search(PurePosixPath(name).name)]
    # Beside a table, XML is its metadata.
    return sorted([name for name in names if not name.lower().endswith(".xml")] or names)


def _check_size(name: str, size: int, room: int) -> None:
    if size > room:
        problem = f"unpacked, the file is larger than the limit of {limits.MAX_UNPACKED_BYTES / 1e6:,g} MB"
        raise InputError(Fault(name, problem, "Split it into smaller files"))


def decode(name: str, data: bytes, encoding: str | None = None, expected: str | None = None) -> str:
    """Decode bytes to text with `\\n` line ends.

    If the code page must be guessed, one in which the `expected` words appear is taken.
    """
    try:
        text = data.decode(encoding) if encoding else _decode_unknown(data, expected)
    except (UnicodeError, LookupError):
        problem = f"the file is not valid {encoding or 'Unicode'} text"
        raise InputError(Fault(name, problem, "Save it as UTF-8, or correct the encoding")) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(Fault(name, "this is not a text file", "Save it as text in UTF-8"))
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _decode_unknown(data: bytes, expected: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
        # A stray byte in a UTF-8 file does not make it a code page.
        if len(re.findall("[^\0-\x7f\ufffd]", text[:1_000_000])) > 2 * text.count("\ufffd"):
            return text
        return data.decode(_code_page(data, expected), errors="replace")


def _code_page(data: bytes, expected: str | None) -> str:
    sample = b"\n".join([line for line in data[:1_000_000].splitlines() if not line.isascii()][:200])
    if expected and not expected.isascii():
        for page in _CODE_PAGES + _OTHER_CODE_PAGES:
            if expected.casefold() in sample.decode(page, errors="replace").casefold():
                return page
    # Statistical detection fails on a few accents among digits, so two common cases are matched directly.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    if not re.search("[\ufffd\uff61-\uff9f\ue000-\uf8ff]", sample.decode("cp932", errors="replace")):
        return "cp932"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, *_OTHER_CODE_PAGES]).best()
    page = best.encoding if best else "cp1252"
    # Chinese is valid Korean too, but then has far more Chinese characters than Korean data does.
    text = sample.decode(page, errors="replace")
    is_chinese = 9 * len(re.findall("[\u4e00-\u9fff]", text)) > len(re.findall("[\uac00-\ud7a3]", text))
    return "gb18030" if page == "cp949" and is_chinese else page
