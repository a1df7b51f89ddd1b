"""The search for one price list: anneal, bound, merge the best layouts, and prove what time allows.

Work is counted in moves and nodes, and results are taken in a fixed order. So only the deadline, and not
the machine or the number of threads, can change the outcome.
"""

import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from ....schemas.outcome import proven_status
from .annealing import HOT, MILD, WARM, Cooling, anneal
from .exact import arcs_of, solve_over
from .problem import Farm, Layout, Prices
from .relaxation import Relaxation, relax
from .sweep import sweep_layouts

FIRST_MOVES_PER_TURBINE = 10_000
FIRST_OPEN_ARCS = 500
"""The proof begins once no more arcs than this could be in a better layout. Both double with each round."""
PROOF_ARCS = 4000
PRICE_STEP = 1.05
"""A price that rises by more from one load to the next is taken for that of a larger cable."""
MERGED_LAYOUTS, MERGE_NODES = 5, 100
RELAXATION_SHARE, ANNEALING_SHARE = 0.4, 0.85
"""Of the time, by which each must end."""

Walk = tuple[Prices, Layout, Cooling]


@dataclass
class Search:
    farm: Farm
    prices: Prices
    gap: float
    on_progress: Callable[[float | None, float | None], None] = lambda cost, bound: None
    layouts: list[Layout] = field(default_factory=list)
    """The valid layouts found, cheapest first. Of two that cost the same, the earlier comes first."""
    bound: float = 0.0
    """No layout costs less, whichever edges it uses. Infinite if there is no layout."""
    sweep: Layout | None = None

    @property
    def best(self) -> Layout | None:
        return self.layouts[0] if self.layouts else None

    @property
    def cost(self) -> float:
        return math.inf if self.best is None else self.farm.cost(self.best, self.prices)

    @property
    def is_settled(self) -> bool:
        if self.best is None:
            return self.bound == math.inf
        return proven_status(self.cost, min(self.bound, self.cost), self.gap) == "optimal"

    def offer(self, layouts: Iterable[Layout | None], bound: float = 0.0) -> None:
        distinct = {each.tobytes(): each for each in [*self.layouts, *layouts] if each is not None}
        self.layouts = sorted(distinct.values(), key=lambda each: round(self.farm.cost(each, self.prices), 4))
        self.bound = max(self.bound, bound)

    def run(self, deadline: float, pool: Executor) -> None:
        began = time.monotonic()
        relax_until, anneal_until = (
            began + share * (deadline - began) for share in (RELAXATION_SHARE, ANNEALING_SHARE)
        )
        start = self._sweep(self.prices)
        self.sweep = None if len(self.farm.crossings(start)) else start
        self._record([self.sweep])
        relaxing = pool.submit(relax, self.farm, self.prices, start, relax_until)
        fresh_walks = self._fresh_walks(start)
        for level in count():
            self._anneal_and_merge(start, fresh_walks, level, anneal_until, pool)
            relaxation = relaxing.result()
            self._record([], relaxation.bound)
            few_open = self._open_arcs(relaxation) <= FIRST_OPEN_ARCS * 2**level
            if self.is_settled or few_open or time.monotonic() >= anneal_until:
                return self._prove(relaxation, deadline)

    def _record(self, layouts: Iterable[Layout | None], bound: float = 0.0) -> None:
        self.offer(layouts, bound)
        if self.bound < math.inf:
            self.on_progress(None if self.best is None else self.cost, min(self.bound, self.cost) or None)

    def _sweep(self, prices: Prices) -> Layout:
        farm = self.farm
        layouts = sweep_layouts(farm, prices)
        return min(layouts, key=lambda each: (len(farm.crossings(each)), farm.cost(each, prices)))

    def _fresh_walks(self, start: Layout) -> list[Walk]:
        """If the farm can do without its dearest cable, one walk does: the others seldom find that way."""
        prices = self.prices
        steps = np.flatnonzero(prices[2:] > PRICE_STEP * prices[1:-1]) + 1
        first = (prices, start, HOT)
        if len(steps) and steps[-1] * self.farm.max_feeders.sum() >= self.farm.turbines:
            lighter = prices[: steps[-1] + 1]
            first = (lighter, self._sweep(lighter), WARM)
        return [first, (prices, start, MILD), (prices, start, HOT)]

    def _anneal_and_merge(
        self, start: Layout, fresh_walks: list[Walk], level: int, deadline: float, pool: Executor
    ) -> None:
        """Four walks, and beside them HiGHS on the arcs of the best layouts of the rounds before."""
        farm, prices = self.farm, self.prices
        merging = None
        if level >= 2 and self.best is not None:
            arcs = arcs_of(farm, len(prices) - 1, self.layouts[:MERGED_LAYOUTS], leeway=1)
            merging = pool.submit(solve_over, farm, prices, arcs, self.best, deadline, 0.0, MERGE_NODES)
        moves = FIRST_MOVES_PER_TURBINE * farm.turbines * 2**level
        plans = [(prices, start if self.best is None else self.best, MILD), *fresh_walks]
        walks = [
            pool.submit(anneal, farm, *plan, moves, len(plans) * level + index, deadline)
            for index, plan in enumerate(plans)
        ]
        self._record([*(walk.result() for walk in walks), None if merging is None else merging.result()[0]])

    def _open_arcs(self, relaxation: Relaxation) -> int:
        """How many arcs the relaxation cannot rule out of a better layout."""
        return int((relaxation.regret < self.cost - relaxation.bound).sum())

    def _prove(self, relaxation: Relaxation, deadline: float) -> None:
        """Solve over ever more of the arcs of least regret. The first one left out caps the bound."""
        regrets = np.append(np.sort(relaxation.regret[np.isfinite(relaxation.regret)]), math.inf)
        size, threshold = PROOF_ARCS, -math.inf
        while (
            not self.is_settled and time.monotonic() < deadline and threshold < self.cost - relaxation.bound
        ):
            threshold = min(float(regrets[min(size, len(regrets) - 1)]), self.cost - relaxation.bound)
            arcs = (relaxation.regret < threshold) | arcs_of(
                self.farm, len(self.prices) - 1, self.layouts[:1]
            )
            layout, bound = solve_over(self.farm, self.prices, arcs, self.best, deadline, self.gap)
            self._record([layout], min(bound, relaxation.bound + threshold))
            size *= 2
