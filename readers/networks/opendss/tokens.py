"""Splits a line of a script as OpenDSS's parser does, and writes values that it can split in only one way."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_QUOTES = {"(": ")", '"': '"', "'": "'", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""[ \t]*(?:(?P<quoted>\([^)]*\)?|"[^"]*"?|'[^']*'?|\[[^\]]*\]?|\{[^}]*\}?)"""
    r"|(?P<plain>(?:[^ \t,=!/]|/(?!/))*))[ \t]*(?P<end>[,=!]|//|)"
)
_PLAIN = re.compile(r"[\w.%+-]+")


class ScriptError(ValueError):
    """What is wrong with one line, and its cure."""

    def __init__(self, problem: str, cure: str = "Correct the line, or make it a comment with !") -> None:
        super().__init__(problem)
        self.cure = cure


class Parameter(NamedTuple):
    name: str
    """Empty if the value stands alone."""
    value: str
    """Without its quotes or brackets."""


def parameters(line: str) -> Iterator[Parameter]:
    position, name = 0, None
    while position < len(line) or name is not None:
        match = _TOKEN.match(line, position)
        assert match is not None
        text, position = match["plain"], match.end()
        if quoted := match["quoted"]:
            text = quoted[1:].removesuffix(_QUOTES[quoted[0]])
        is_last = match["end"] in ("!", "//")
        if name is None and match["end"] == "=":
            name = text
            continue
        if text or name or quoted or match["end"] == ",":
            yield Parameter(name or "", text)
        if is_last:
            return
        name = None


def written(value: str) -> str:
    """The value as one token. With `=` the engine would take it for a file, and with `@` for a variable."""
    if _PLAIN.fullmatch(value):
        return value
    if "=" in value or re.search(r"(?<![\w.])@", value) or not value.replace("\t", " ").isprintable():
        raise ScriptError(f"the value {value[:60]!r} holds '=', an unknown variable or a control character")
    for opening, closing in _QUOTES.items():
        if closing not in value:
            return opening + value + closing
    raise ScriptError(f"the value {value[:60]!r} holds every sort of quote")


def is_yes(value: str) -> bool:
    return value.strip().lower().startswith(("y", "t"))
