"""The quality flags that historians and meters write beside a value, or in its place."""

import re
from collections import Counter
from typing import Literal

from .layout import Layout
from .titles import names_identity, names_quality, words

Verdict = Literal["good", "estimated", "bad", "unknown"]

STATES = (
    r"(?i)^(\[-\d+\].*|bad( \w+)?|i/o timeout|comm?s? ?(fail\w*|error|lost)|shutdown|pt created|intf shut"
    r"|no (good )?(data|sample|result|value).*|scan (off|timeout)|calc (failed|off)|configure|not connect\w*"
    r"|out of serv\w*|(over|under) range|invalid( data)?|failed|offline|unavailable|unknown|arc off-line)$"
)
"""What PI and its like write in a value's cell when they have no value."""

_BAD = re.compile(
    r"\b(bad|invalid|not valid|fail\w*|error|fault\w*|missing|no data|not connected|disconnected|offline"
    r"|timeout|out of (service|range)|uncertain|questionable|suspect\w*|stale|frozen|rejected|comms? los\w+"
    r"|not ok|not good|nok|ungültig|gestört|fehler(haft)?|fehlt|ongeldig)\b"
)
_ESTIMATED = re.compile(r"\b(estimat\w+|substitut\w+|interpolat\w+|manual|ersatz\w*|geschätzt|geschat)")
_GOOD = re.compile(
    r"\b(good|ok|valid\w*|actual|read|measured|normal|real|final|verified|gültig|no consumption)\b"
)
_TRUE, _FALSE = ("true", "yes", "y", "1"), ("false", "no", "n", "0")
_OPC_GOOD = range(192, 220)
_OPC_UA_UNCERTAIN = 0x4000_0000


def quality_columns(
    layout: Layout, columns: list[int | None], taken: set[int]
) -> dict[int | None, list[int]]:
    """For each column of values, the columns with its flags. Each may have its own."""
    titles = layout.titles
    flags = {
        index: re.sub(r"\W*\d+$", "", title)
        for index, title in enumerate(titles)
        if index not in taken and (names_quality(title) or _has_flags(layout.samples[index]))
    }
    stems = {
        index: stem
        for index, title in enumerate(titles)
        if index not in flags and (stem := words(re.sub(r"[(\[].*", "", title)))
    }
    counts = Counter(flags.values())

    def owner(flag: int) -> int | None:
        title = f" {words(titles[flag])} "
        if named := [index for index, stem in stems.items() if f" {stem} " in title and index < flag]:
            return max(named, key=lambda index: (len(stems[index]), index))
        # Flags under one and the same title each follow their own column.
        return (
            max((index for index in stems if index < flag), default=None) if counts[flags[flag]] > 1 else None
        )

    # A flag that names no values, as `Meter status` or `Time quality` does, is that of the whole row.
    owners = {flag: owner(flag) for flag in flags}
    owners = {
        flag: each
        if each is not None and (each in columns or not (each in taken or names_identity(titles[each])))
        else None
        for flag, each in owners.items()
    }
    return {
        column: [flag for flag, each in owners.items() if column is None or each in (column, None)]
        for column in columns
    }


def _has_flags(cells: list[str]) -> bool:
    return sum(bool(re.match(r"(?i)(good|bad|(in)?valid|ok)(\b|_)", cell)) for cell in cells) > len(cells) / 2


def verdicts(title: str, flags: list[str]) -> list[Verdict]:
    """What each of a column's distinct flags means."""
    heading = words(title)
    numbers = [
        int(each, 0) if re.fullmatch(r"0x[\da-fA-F]{1,8}|0|[1-9]\d{0,9}", each) else None for each in flags
    ]
    is_opc = any(number in _OPC_GOOD for number in numbers if number)

    def verdict(flag: str, number: int | None) -> Verdict:
        text = words(flag)
        if not text:
            return "good"
        if text in _TRUE + _FALSE and re.search(r"\b(valid|good|questionable|bad|error|invalid)\b", heading):
            return "good" if (text in _TRUE) == bool(re.search(r"\b(valid|good)\b", heading)) else "bad"
        if number is not None and is_opc:
            return "good" if number & 0xC0 == 0xC0 else "bad"
        if number is not None and number >= _OPC_UA_UNCERTAIN:
            return "bad"
        if _BAD.search(text) and not re.match("no (error|fault)", text):
            return "bad"
        return "estimated" if _ESTIMATED.search(text) else "good" if _GOOD.search(text) else "unknown"

    return [verdict(flag, number) for flag, number in zip(flags, numbers, strict=True)]
