"""Parses dates and times of day. A file has few distinct ones, so each is parsed only once."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = [
    *("jan jän ene gen", "feb fév fev", "mar mär mrz maa mrt", "apr avr abr", "may mai mei maj mag"),
    *(
        "jun juin giu",
        "jul juil lug",
        "aug aoû aou ago",
        "sep set",
        "oct okt ott out",
        "nov",
        "dec dez déc dic",
    ),
]
_MONTH = f"(?:{'|'.join(' '.join(_MONTHS).split())})[a-zéû]*"
DATE = (
    r"(?:\d{4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,2}日?"
    r"|\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}|\d\d\b)"
    rf"|\d{{1,2}}[-./ ]*{_MONTH}[-.,/ ]*(?:\d{{4}}|\d\d\b)"
    rf"|{_MONTH}\.?[- ]\d{{1,2}},?[- ]\d{{4}}"
    r"|(?:19|20|21)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))"
)
STAMP = rf"(?i)^(?:'|[a-zäé]{{2,10}}\.?,? )??({DATE})(.*)$"
"""A date, perhaps after a weekday, and the rest of the cell."""
RANGE_END = rf"(?i)\s*(?:[-–/~]|to|bis)\s*{DATE}.*"
EXCEL_DAY_ZERO = r"^(?:1899-12-3[01]|1904-01-01) "
"""What a workbook puts before a time that has no date."""

_CLOCK = re.compile(
    r"(?:he|h|hour|hr)? ?(?P<hour>\d{1,2})(?:[:.h時]?(?P<minute>\d\d)分?)?"
    r"(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:uhr|h|時)? ?(?:(?P<half>[ap])\.? ?m\.?)?(?:[abx*]\b|\*)?(?P<rest>.*)",
    re.IGNORECASE,
)
_RANGE = re.compile(r"\s*(?:[-–~〜]|to|bis)\s*h?\d{1,2}(?:[:.h]?\d\d){0,2} ?(?:[ap]m|h|uhr)?", re.IGNORECASE)


class Clock(NamedTuple):
    seconds: int
    zone: str
    is_range: bool


@lru_cache(maxsize=50_000)
def parse_date(text: str, order: str) -> date | None:
    """Parse a date. The `order` of day, month and year is used only if the text is ambiguous."""
    parts = re.findall(r"\d+|[^\W\d年月日]+", text.lower())
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    for index, part in enumerate(parts):
        if not part.isdigit():
            month = next(n for n, names in enumerate(_MONTHS, 1) if part.startswith(tuple(names.split())))
            parts[index], order = str(month), "dmy" if index else "mdy"
    if len(parts[0]) == 4:
        order = "ymd"
    year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
    if len(parts[order.index("y")]) <= 2:
        if len(parts[order.index("y")]) == 1 or max(month, day) > 31:
            return None
        year += 2000 if year < 70 else 1900
    try:
        return date(year, month, day) if 1900 <= year <= 2200 else None
    except ValueError:
        return None


def parse_clock(text: str, dash_is_range: bool) -> Clock | None:
    """Parse a time of day up to `24:00`, with its zone if it has one. A range gives its start."""
    text = unicodedata.normalize("NFKC", text).lstrip("Tt_:,-. ")
    if not text:
        return Clock(0, "", False)
    text = re.sub(r"^(\d\d|\d{4})\.0$", r"\1", text)  # the end of a stamp like 2024050113, saved as a float
    match = _CLOCK.fullmatch(re.sub(r"^(\d)(\d\d)$", r"\1:\2", text))
    if not match:
        return None
    hour, minute, rest = int(match["hour"]), int(match["minute"] or 0), match["rest"]
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    seconds = round(hour * 3600 + minute * 60 + second)
    if minute > 59 or second >= 60 or seconds > 86400:
        return None
    if named := re.match(r" ?\(?([A-Z]{3,4}\)?|Z|[+-]\d\d:\d\d)(?= [-–] )", rest):
        return Clock(seconds, named[1].rstrip(")"), True)
    end = _RANGE.match(rest) if dash_is_range or not re.match(r" ?-\d", rest) else None
    zone = re.sub(r"(?<=[\dZ])\[.*\]$", "", rest[end.end() if end else 0 :]).strip(" ()[]")
    # `DST` marks one row of a repeated hour. It can be ignored, since the rows' order says the same.
    zone = "" if zone.upper() == "DST" else zone
    return Clock(seconds, zone, bool(end)) if re.match(r"$|[A-Za-z+−-]", zone) else None


def is_stamp(cell: str) -> bool:
    match = re.match(STAMP, cell)
    return bool(match and parse_clock(re.sub(RANGE_END, "", match[2]), False))
