"""Counts and lists in summaries, notes and faults."""

from collections.abc import Iterable


def counted(count: float, noun: str, plural: str = "") -> str:
    """As in `1 site` and `1,200 sites`."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
