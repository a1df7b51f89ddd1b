"""Where each bus of a radial feeder stands in its drawing."""

from collections import defaultdict


def place_buses(parent_of: dict[str, str | None]) -> dict[str, tuple[int, int]]:
    """Column and row of each bus, from buses listed parents first. No two branches cross.

    The column is the bus's depth. The longest path from a bus runs straight on, as in a single-line
    diagram. Each lateral takes the first row that is free beneath its whole length, farthest first.
    """
    children: dict[str | None, list[str]] = defaultdict(list)
    for bus, parent in parent_of.items():
        children[parent].append(bus)
    reach: dict[str, int] = {}
    for bus in reversed(parent_of):
        children[bus].sort(key=lambda child: -reach[child])
        reach[bus] = 1 + max((reach[child] for child in children[bus]), default=0)

    places: dict[str, tuple[int, int]] = {}
    free_row: dict[int, int] = defaultdict(int)
    waiting = [(root, 0) for root in children[None]]
    while waiting:
        bus, first = waiting.pop()
        columns = range(first, first + reach[bus])
        row = max(free_row[column] for column in columns)
        for column in columns:
            places[bus] = column, row
            free_row[column] = row + 1
            if children[bus]:
                bus, *laterals = children[bus]
                waiting += [(lateral, column + 1) for lateral in laterals]
    return places
