"""Layouts for any number of blocks: by a simple rule, and by annealing."""

from collections.abc import Callable

import numpy as np

from .moves import Walk, wander
from .problem import Grade, Layout

HOT, COLD = 0.3, 0.003
"""The temperature falls between these shares of the mean block's price."""
REHEAT = 0.05
"""A run that begins from the best layout so far starts only this hot."""
PENALTY = 1.5, 60.0
"""A kg that overhangs its slab costs so many times its price, at the hottest and at the coldest."""
MOVES_PER_BLOCK, MOST_MOVES = 50_000, 10_000_000
STAGES = 100


def first_fit(grade: Grade) -> tuple[Layout, bool]:
    """The tallest block first, lying flat, into the first shelf or else the lightest slab that has room.

    The second result is False if a block found no room. It then overhangs the heaviest slab that suits it.
    """
    arrays, is_complete = grade.arrays, True
    layout = Layout(*np.zeros((3, len(grade.items)), dtype=np.int64))
    by_weight = np.argsort(grade.slab_kg, kind="stable")
    free_height, shelves = arrays.slabs[:, 1].copy(), []
    for block in np.argsort(-arrays.items[:, :2].min(axis=1), kind="stable").tolist():
        size, fits = arrays.items[block].tolist(), arrays.fits[block]
        turns = (0, 1) if size[0] >= size[1] else (1, 0)
        homes = (
            (number, turn)
            for number, (slab, free_width, height) in enumerate(shelves)
            for turn in turns
            if fits[slab, turn] and size[turn] <= free_width and size[1 - turn] <= height
        )
        if (home := next(homes, None)) is None:
            suits = fits[by_weight][:, turns]
            has_room = suits & (free_height[by_weight, None] >= [size[1 - turn] for turn in turns])
            is_complete &= bool(has_room.any())
            rank, choice = np.argwhere(has_room)[0] if has_room.any() else np.argwhere(suits)[-1]
            slab, turn = by_weight[rank], turns[choice]
            free_height[slab] -= size[1 - turn] + arrays.kerf
            home = len(shelves), turn
            shelves.append([slab, arrays.slabs[slab, 0], size[1 - turn]])
        shelves[home[0]][1] -= size[home[1]] + arrays.kerf
        layout.slab[block], (layout.shelf[block], layout.turned[block]) = shelves[home[0]][0], home
    return layout, is_complete


class Annealing:
    def __init__(self, grade: Grade, seed: int) -> None:
        self.grade, self._random = grade, np.random.default_rng(seed)
        self._price = float(grade.arrays.purchase_price.mean()) or 1.0
        self.best: Layout | None = None
        self.cost = np.inf
        self._start = first_fit(grade)[0]
        self.offer(self._start)

    def offer(self, layout: Layout) -> None:
        """Keep a layout if it fits and is the best so far."""
        self._wander(self._walk(layout), HOT, 0)

    def run(self, from_best: bool, time_used: Callable[[], float]) -> bool:
        """Cool once. `time_used` is the share of its time that has passed. False if that hurried it."""
        start, hot = (self.best, REHEAT) if from_best and self.best is not None else (self._start, HOT)
        walk, moves = self._walk(start), min(MOVES_PER_BLOCK * len(self.grade.items), MOST_MOVES)
        is_calm = True
        for stage in range(STAGES + 1):
            by_clock = 1.25 * time_used() - 0.25  # The moves may lag by a fifth of the time.
            is_calm &= by_clock <= stage / STAGES
            if (progress := max(stage / STAGES, by_clock)) > 1:
                break
            self._wander(walk, hot * (COLD / hot) ** progress, moves // STAGES)
        return is_calm

    def _wander(self, walk: Walk, heat: float, moves: int) -> None:
        penalty = PENALTY[0] * (PENALTY[1] / PENALTY[0]) ** (np.log(heat / HOT) / np.log(COLD / HOT))
        temperature = heat * self._price * self.grade.item_kg.mean()
        wander(self.grade.arrays, walk, temperature, penalty * self._price, moves, self._random)
        if walk.totals[3] < self.cost:
            self.best, self.cost = Layout(*walk.best.copy()), float(walk.totals[3])

    def _walk(self, layout: Layout) -> Walk:
        blocks = len(self.grade.items)
        shelf = np.unique(np.stack([layout.slab, layout.shelf]), axis=1, return_inverse=True)[1].ravel()
        shelf_slab, counts = np.zeros((2, blocks), dtype=np.int64)
        members = np.zeros((blocks, blocks), dtype=np.int64)
        shelf_slab[shelf] = layout.slab
        for block, number in enumerate(shelf):
            members[number, counts[number]] = block
            counts[number] += 1
        return Walk(
            shelf,
            layout.turned.copy(),
            shelf_slab,
            members,
            counts,
            shelf_sums=np.zeros((blocks, 3)),
            slab_sums=np.zeros((len(self.grade.slabs), 3)),
            totals=np.array([0, 0, 0, self.cost]),
            best=np.zeros((3, blocks), dtype=np.int64),
        )
