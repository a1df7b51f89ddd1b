"""Words the notes on a network: what is left out or simplified, with the elements that it concerns."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping

import polars as pl

Remark = tuple[str | None, str]
"""An element's name and what holds for it, or None and a whole sentence. Neither ends in a full stop."""


def some(names: Iterable[str], most: int = 3) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def as_notes(remarks: Iterable[Remark]) -> list[str]:
    """One note for each kind of remark, however many elements it concerns."""
    elements: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for element, text in remarks:
        elements[text].update({element: None} if element else {})
    notes = []
    for text, names in elements.items():
        each = "For each of " if len(names) > 1 and text.startswith(("it ", "its ")) else ""
        notes.append(f"{each}{some(names)}: {text}." if names else f"{text}.")
    return notes


def file_remarks(tables: Mapping[str, pl.DataFrame], buses: Container[str]) -> Iterator[Remark]:
    """What the reader noted about these buses or about the whole file, and their idle generators."""
    for element, bus, text in tables["network_notes"].iter_rows():
        if bus is None or bus in buses:
            yield element, text
    idle = tables["injections"].filter(
        pl.col("kind") == "generator", pl.col("scaling") == 0, pl.col("p_kw") != 0
    )
    sizes_kw = {
        name: p_kw for name, bus, p_kw in idle.select("name", "bus", "p_kw").iter_rows() if bus in buses
    }
    text = f"{sum(sizes_kw.values()):,.0f} kW of installed generation is scaled to zero in the file"
    yield from ((name, text) for name in sizes_kw)


def unfed_remarks(tables: Mapping[str, pl.DataFrame], unfed: Iterable[str], reason: str) -> Iterator[Remark]:
    """Name the buses that are left out, with the power that is connected to them."""
    buses = tables["buses"].filter(pl.col("bus").is_in(list(unfed)), ~pl.col("is_internal"))["bus"].to_list()
    lost = tables["injections"].filter(pl.col("bus").is_in(buses))
    sums = lost.group_by("kind", maintain_order=True).agg(pl.col("p_kw").abs().sum())
    words = {"load": "load", "generator": "generation", "storage": "storage"}
    power = " and ".join(f"{p_kw:,.1f} kW of {words[kind]}" for kind, p_kw in sums.iter_rows())
    text = f"left out{f' with {power}' if power else ''}, because {reason}"
    yield from ((f"bus {bus!r}", text) for bus in buses)
