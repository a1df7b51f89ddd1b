"""Time zones as users and publishers name them."""

import re
from dataclasses import dataclass
from functools import cache
from zoneinfo import available_timezones

from ..schemas.errors import Fault
from .messages import quoted, suggestion

OFFSET_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1},
    **{"CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "JST": 9, "KST": 9, "SGT": 8},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8},
}
"""What an abbreviation means beside a single stamp."""

# Above a column, `CET` means the clock with its summer time far more often than a fixed offset.
_CLOCKS = {
    name: zone
    for zone, names in {
        "Europe/Brussels": "CET/CEST MEZ/MESZ CET MEZ CE(S)T",
        "Europe/Athens": "EET/EEST EET",
        "Europe/Lisbon": "WET/WEST WET",
        "Europe/London": "GMT/BST",
        "America/New_York": "EST/EDT EPT",
        "America/Chicago": "CST/CDT CPT",
        "America/Denver": "MST/MDT MPT",
        "America/Los_Angeles": "PST/PDT PPT",
        "Australia/Sydney": "AEST/AEDT",
    }.items()
    for name in names.split()
}
_OFFSET = r"(?:UTC|GMT)? ?([+-])(\d{1,2})(?::?(\d\d))?"


@dataclass(frozen=True)
class Zone:
    """A zone of the IANA database, or a fixed offset."""

    name: str
    offset_minutes: int | None = None


UTC = Zone("UTC", 0)


def fixed_zone(minutes: float) -> Zone:
    hours, rest = divmod(abs(round(minutes)), 60)
    return Zone(f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}", round(minutes)) if minutes else UTC


@cache
def _named_zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if name not in ("localtime", "Factory")}


def parse_offset(text: str) -> int | None:
    """Minutes east of UTC, from `+01:00`, `UTC-6` or an abbreviation."""
    text = text.strip().upper().replace("−", "-")
    if text in OFFSET_HOURS:
        return round(OFFSET_HOURS[text] * 60)
    match = re.fullmatch(_OFFSET, text)
    if not match or int(match[2]) > 14 or int(match[3] or 0) > 59:
        return None
    return (int(match[2]) * 60 + int(match[3] or 0)) * (-1 if match[1] == "-" else 1)


def parse_zone(text: str) -> Zone | None:
    if clock := _CLOCKS.get(text.strip().upper()):
        return Zone(clock)
    if (minutes := parse_offset(text)) is not None:
        return fixed_zone(minutes)
    name = _named_zones().get(text.strip().lower())
    return Zone(name) if name else None


def zone_in(text: str) -> Zone | None:
    """The zone that a title such as `MTU (CET/CEST)` or `datetime_beginning_utc` names."""
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w+-]+)+", text):
        if zone := parse_zone(name):
            return zone
    if offset := re.search(r"(?:UTC|GMT) ?[+−-]\d{1,2}(?::?\d\d)?", text, re.IGNORECASE):
        return parse_zone(offset[0])
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", text).upper()
    for word in re.findall(r"[A-Z]+/[A-Z]+", words) + re.findall(r"[A-Z]{3,}", words):
        if word in _CLOCKS or (word in OFFSET_HOURS and word not in ("WEST", "BST", "CEST", "MESZ")):
            return parse_zone(word)
    return None


def unknown_zone(place: str, text: str) -> Fault:
    names = _named_zones().values()
    by_city = [name for name in names if name.lower().endswith("/" + text.lower().replace(" ", "_"))]
    near = suggestion(min(by_city, default=text), names)
    cure = near or "Give a name such as Europe/Berlin, or an offset such as +01:00"
    return Fault(place, f"unknown time zone {quoted(text)}", cure)
