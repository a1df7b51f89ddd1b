"""Reads the numbers of the files that shapes and curves name, so that the engine opens none."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .files import CircuitFiles
from .tokens import ScriptError, is_yes, parameters

_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_SEPARATOR = re.compile(r"[ \t]*,[ \t]*|[ \t]+")


def array_from_file(files: CircuitFiles, folder: Path, value: str) -> list[float] | None:
    """The numbers of a value such as `file=a.csv, col=2, header=yes`. None if it is no such value."""
    (key, name), *options = parameters(value)
    key = key.lower()
    if not key or not (key == "file" or any(each.startswith(key) for each in _BINARY)):
        return None
    path = files.find(name, folder)
    if key != "file":
        return columns_of(files, path, "sngfile" if key[0] == "s" else "dblfile", 1)[0]
    column, has_header = 1, False
    for option, setting in options:
        if option and "column".startswith(option.lower()) and setting.isdecimal() and int(setting):
            column = int(setting)
        elif option and "header".startswith(option.lower()):
            has_header = is_yes(setting)
        else:
            raise ScriptError(f"{option}={setting} is no option of a file", "Give only column and header")
    return [row[0] for row in _rows(files, path, [column - 1], has_header)]


def columns_of(files: CircuitFiles, path: Path, form: str, count: int) -> list[list[float]]:
    """The first columns of a text file, or of a binary one whose values take turns."""
    if form not in _BINARY:
        return np.array(list(_rows(files, path, list(range(count)), False))).T.tolist()
    data, dtype = files.read_bytes(path), np.dtype(_BINARY[form])
    values = np.frombuffer(data, dtype, len(data) // dtype.itemsize // count * count)
    if not len(values) or not np.isfinite(values).all():
        raise ScriptError(f"{path.name} does not hold binary numbers", "Name the right file")
    return values.reshape(-1, count).T.tolist()


def _rows(files: CircuitFiles, path: Path, columns: list[int], has_header: bool) -> Iterator[list[float]]:
    lines = [(number, line) for number, line in enumerate(files.read_lines(path), 1) if line.strip(" \t,")]
    if not lines[has_header:]:
        raise ScriptError(f"{path.name} has no numbers", "Name the right file")
    for number, line in lines[has_header:]:
        cells = _SEPARATOR.split(line.strip())
        try:
            row = [float(cells[column].strip("\"'")) for column in columns]
        except (ValueError, IndexError):
            row = [math.nan]
        if not all(map(math.isfinite, row)) or ";" in line:
            problem = f"line {number} of {path.name} lacks a number in column {columns[-1] + 1} or before it"
            raise ScriptError(problem, "Write plain numbers with a decimal point, parted by commas")
        yield row


def coordinates(files: CircuitFiles, path: Path) -> Iterator[tuple[str, tuple[float, float] | None]]:
    """Each bus of a file of coordinates with its two figures, or with None if they are no numbers."""
    for line in files.read_lines(path):
        if cells := [each.value for each in parameters(line) if each.value]:
            yield cells[0].lower(), place_of(cells[1:3])


def place_of(cells: list[str]) -> tuple[float, float] | None:
    try:
        first, second = map(float, cells)
    except ValueError:
        return None
    return (first, second) if math.isfinite(first + second) else None
