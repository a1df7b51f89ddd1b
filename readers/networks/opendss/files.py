"""Finds and reads the files that a script names, within the folders that are allowed."""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from ....schemas.limits import MAX_NETWORK_BYTES
from ...sources.files import decode
from .tokens import ScriptError

_WINDOWS_ROOT = re.compile(r"[A-Za-z]:/|//")


class MissingFileError(ScriptError):
    """The path is allowed, but nothing is there."""


class CircuitFiles:
    def __init__(self, master: Path, folders: Iterable[Path]) -> None:
        self.master = master.resolve()
        self._folders = [self.master.parent, *(each.resolve() for each in folders)]
        self._bytes_left = MAX_NETWORK_BYTES
        self.digests: dict[str, str] = {}
        """Of each file that was read, by its path from the master file's folder."""

    def find(self, written: str, folder: Path) -> Path:
        """A name in any letter case, with either slash. No folder that is not allowed is even listed."""
        text = written.strip().replace("\\", "/")
        if _WINDOWS_ROOT.match(text) and os.name != "nt":
            # The circuit has moved from the machine that wrote it. The longest end of the path that fits
            # wins.
            parts = [part for part in text.split("/")[1:] if part]
            for start in range(len(parts)):
                for base in (folder, self.master.parent):
                    if ".." not in parts and (found := self._walk(base, parts[start:], written)):
                        return found
        else:
            path = Path(os.path.normpath(folder / text))
            for base in self._bases(path, written):
                if found := self._walk(base, path.parts[len(base.parts) :], written):
                    return found
        raise MissingFileError(f"there is no file {written!r}", "Correct the name, or put the file there")

    def _bases(self, path: Path, written: str) -> list[Path]:
        parts = [part.casefold() for part in path.parts]
        bases = [
            base
            for base in self._folders
            if [part.casefold() for part in base.parts] == parts[: len(base.parts)]
        ]
        if not bases:
            raise _outside(written)
        return bases

    def _walk(self, base: Path, parts: Iterable[str], written: str) -> Path | None:
        try:
            for part in parts:
                names = [part] if os.path.lexists(base / part) else _alike(base, part)
                if len(names) > 1:
                    problem = f"{written!r} may mean {names[0]!r} or {names[1]!r}"
                    raise ScriptError(problem, "Write it in the letter case of one of them")
                if not names:
                    return None
                base = (base / names[0]).resolve()
                if not any(base.is_relative_to(folder) for folder in self._folders):
                    raise _outside(written)
            return base if base.is_file() else None
        except (OSError, RuntimeError):  # RuntimeError: links that lead to each other
            return None

    def read_bytes(self, path: Path) -> bytes:
        try:
            self._bytes_left -= path.stat().st_size
            if self._bytes_left < 0:
                problem = f"the circuit's files come to more than {MAX_NETWORK_BYTES / 1e6:,g} MB"
                raise ScriptError(problem, "Keep only one feeder, or give its load shapes as history")
            data = path.read_bytes()
        except OSError as error:
            raise ScriptError(f"{path.name} cannot be read ({error.strerror})", "Check its rights") from None
        self.digests[Path(os.path.relpath(path, self.master.parent)).as_posix()] = hashlib.sha256(
            data
        ).hexdigest()
        return data

    def read_lines(self, path: Path) -> list[str]:
        data = self.read_bytes(path)
        if 0 < 10 * data.count(0) < len(data):  # Converters leave stray NULs. UTF-16 has many more.
            data = data.replace(b"\0", b" ")
        return decode(str(path), data).replace("\xa0", " ").split("\n") if data else []


def _alike(folder: Path, name: str) -> list[str]:
    return sorted(each.name for each in folder.iterdir() if each.name.casefold() == name.casefold())


def _outside(written: str) -> ScriptError:
    return ScriptError(
        f"{written!r} lies outside the folders of the circuit and the study",
        "Move it there, or allow its folder with network.allowed_folders or --allow-folder",
    )
