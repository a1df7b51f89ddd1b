"""The rack as arrays, with the cells in the order of their ids."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from .settings import Forklift

FULL_PCT = 100
TOLERANCE_S = 1e-6
"""Times that differ by less are equal but for rounding."""

Move = tuple[int, int]
"""The cell that is freed, and the cell that takes its load."""


@dataclass(frozen=True)
class Rack:
    names: list[str]
    column: np.ndarray
    level: np.ndarray
    fill_pct: np.ndarray
    forklift: Forklift

    @classmethod
    def of(cls, cells: pl.DataFrame, forklift: Forklift) -> Self:
        names = cells["cell"].to_list()
        keys = [_natural(name) for name in names]
        order = sorted(range(len(names)), key=keys.__getitem__)
        column, level, fill_pct = (cells[name].to_numpy()[order] for name in ("column", "level", "fill_pct"))
        return cls([names[row] for row in order], column, level, fill_pct, forklift)

    def part_loaded(self) -> np.ndarray:
        return np.flatnonzero((self.fill_pct > 0) & (self.fill_pct < FULL_PCT))

    def trip_s(self, one: Any, other: Any) -> np.ndarray:
        """From the in/out point past both cells and back, along the axes, with a pick-up and a set-down."""
        across, up = 2 * self.forklift.column_s * self.column, 2 * self.forklift.level_s * self.level
        travel_s = np.maximum(across[one], across[other]) + np.maximum(up[one], up[other])
        return travel_s + 2 * self.forklift.handling_s

    def restack_s(self, cells: Any) -> np.ndarray:
        return self.forklift.restack_s * self.fill_pct[cells] / FULL_PCT

    def pair_s(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The time to move the lighter load onto the other. It is infinite where the two cannot merge."""
        fits = (self.fill_pct[one] <= FULL_PCT - self.fill_pct[other]) & (one != other)
        seconds = self.trip_s(one, other) + np.minimum(self.restack_s(one), self.restack_s(other))
        return np.where(fits, seconds, np.inf)

    def lighter_first(self, pairs: np.ndarray) -> list[Move]:
        fill = self.fill_pct
        return [(one, other) if fill[one] <= fill[other] else (other, one) for one, other in pairs.tolist()]

    def moves_s(self, moves: list[Move]) -> np.ndarray:
        sources, targets = np.array(moves, dtype=int).reshape(-1, 2).T
        return self.trip_s(sources, targets) + self.restack_s(sources)

    def total_s(self, moves: list[Move]) -> float:
        return float(self.moves_s(moves).sum())


_DIGITS = re.compile(r"[0-9]+")


def _natural(name: str) -> tuple[str, str]:
    """Sorts A2 before A10."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), name), name
