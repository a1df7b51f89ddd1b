"""The rules of Rim and Lim (2011). HC2 is optimal; the others are baselines. Ties go to the lowest id."""

from collections import deque

import numpy as np

from .problem import FULL_PCT, TOLERANCE_S, Move, Rack
from .settings import Goal


class _Unused:
    """The part-loaded cells that no move has touched, by fill."""

    def __init__(self, rack: Rack) -> None:
        self.fill: list[int] = rack.fill_pct.tolist()
        self.by_fill: list[deque[int]] = [deque() for _ in range(FULL_PCT)]
        for cell in rack.part_loaded().tolist():
            self.by_fill[self.fill[cell]].append(cell)

    def merge(self, loads: int) -> list[Move]:
        """Move the emptiest `loads` cells onto the fullest that takes them, until none does."""
        moves = []
        while True:
            sources = [cell for _ in range(loads) if (cell := self._take(range(FULL_PCT))) is not None]
            room = FULL_PCT - sum(self.fill[cell] for cell in sources)
            target = self._take(range(room, 0, -1)) if len(sources) == loads else None
            if target is None:
                for cell in reversed(sources):
                    self.by_fill[self.fill[cell]].appendleft(cell)
                return moves
            moves += [(source, target) for source in sources]

    def _take(self, fills: range) -> int | None:
        for fill in fills:
            if self.by_fill[fill]:
                return self.by_fill[fill].popleft()
        return None


def most_pairs(rack: Rack) -> list[Move]:
    """HC2, whose first moves are HGQb. No plan with two loads a cell frees more.

    Some best plan uses the emptiest cell, and giving it the fullest partner that fits breaks no other pair.
    """
    return _Unused(rack).merge(1)


def triples_then_pairs(rack: Rack) -> list[Move]:
    """HC3."""
    unused = _Unused(rack)
    return unused.merge(2) + unused.merge(1)


def nearest_ring(rack: Rack) -> list[Move]:
    """HGQa: the emptiest cell goes onto the fullest that fits in the nearest ring of cells around it."""
    cells, moves = rack.part_loaded(), []
    while len(cells) > 1:
        source = cells[rack.fill_pct[cells].argmin()]
        cells = cells[(cells != source) & (rack.fill_pct[cells] + rack.fill_pct[source] <= FULL_PCT)]
        if not len(cells):
            break
        beyond = np.maximum(rack.column[cells] - rack.column[source], rack.level[cells] - rack.level[source])
        target = cells[(FULL_PCT * np.maximum(beyond, 0) - rack.fill_pct[cells]).argmin()]
        cells = cells[cells != target]
        moves.append((int(source), int(target)))
    return moves


def baselines(rack: Rack, goal: Goal) -> dict[str, list[Move]]:
    """What each of the paper's rules for this problem does."""
    if goal.problem == "C2":
        return {"HC2": most_pairs(rack)}
    if goal.problem == "C3":
        return {"HC2": most_pairs(rack), "HC3": triples_then_pairs(rack)}
    plans = {"HGQa": nearest_ring(rack), "HGQb": most_pairs(rack)}
    return {name: moves[: _allowed(rack, goal, moves)] for name, moves in plans.items()}


def _allowed(rack: Rack, goal: Goal, moves: list[Move]) -> int | None:
    if goal.problem == "GQ":
        return goal.cells_to_free
    return int((rack.moves_s(moves).cumsum() <= (goal.time_budget_s or 0) + TOLERANCE_S).sum())
