"""Benders decomposition. Each stage runs only while the gap is still open."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ...highs import solve_matrices
from ..investment import Investment
from .local_search import LocalSearch
from .master import Relaxed
from .memory import Memory, fits, recall_cuts, remember, renewal_rounds
from .oracle import Oracle
from .relaxation import Relaxation
from .rounding import round_fleet
from .tracker import Tracker
from .year_bounds import tighten_years

# The relaxation is closed to this share of the gap asked; the rest is for whole units.
_RELAXED_SHARE = 0.3
_MOST_STEPS = 60
# Up to this many years x sites, the integer master is quicker than any way round it.
_SMALL = 60

Steps = Iterator[None]


class Decomposition:
    """A `sketch` oracle on a few merged scenarios steers the search. Only `oracle` gives costs and bounds."""

    def __init__(
        self, investment: Investment, oracle: Oracle, sketch: Oracle | None, tracker: Tracker
    ) -> None:
        self._investment, self._oracle, self._sketch, self._tracker = investment, oracle, sketch, tracker
        self._problem, self._money = investment.problem, oracle.operator.hours.money_unit(investment.problem)
        self._relaxation = self._relax_from(
            oracle, 0.6 * self._problem.existing + 0.4 * self._problem.max_units, 0.2
        )
        self._relaxed: Relaxed | None = None
        self.memory: Memory | None = None
        self.budget_values: dict[str, float] = {}
        """What one more unit of each budget would save, in the relaxation."""

    def solve(self, starts: list[np.ndarray], memory: Memory | None) -> None:
        """Leave the result in the tracker. The first of the `starts` that is within the gap is kept."""
        tracker = self._tracker
        costs = [self._price(fleet) for fleet in starts]
        for _ in self._stages(memory, has_start=tracker.fleet is not None):
            if tracker.finished:
                break
        if tracker.fleet is None and tracker.bound < np.inf:
            self._price(round_fleet(self._relaxation.near, self._relaxation.centre, tracker.out_of_time))
        for fleet, cost in zip(starts, costs, strict=True):
            if tracker.proves(cost):
                tracker.fleet, tracker.cost = fleet, cost
                break

    def _stages(self, memory: Memory | None, has_start: bool) -> Steps:
        tracker = self._tracker
        if memory is not None and fits(memory, self._oracle):
            yield from self._recall(memory)
        elif self._sketch is not None:
            yield from self._follow_sketch(self._sketch, with_plan=not has_start)
        yield from self._close_relaxation(_RELAXED_SHARE)
        if has_start:
            # All that can prove the earlier plan comes before anything that would replace it.
            yield from self._tighten_years(2)
            yield from self._close_relaxation(_RELAXED_SHARE / 3)
            yield from self._tighten_years(1)
            yield from self._improve(self._oracle, tracker.fleet, most_moves=20)
        rounded = self._round(self._relaxation.centre)
        yield
        if rounded.size <= _SMALL:
            yield from self._branch(nodes=10_000)
        yield from self._tighten_years(2)
        for effort in count(1):
            if self._sketch is not None:
                yield from self._improve(self._sketch, rounded, most_moves=300 * effort)
            yield from self._close_relaxation(_RELAXED_SHARE / 2**effort)
            yield from self._tighten_years(2, by_site=effort > 2)
            yield from self._improve(self._oracle, tracker.fleet, most_moves=40 * effort)
            if effort > 1 or tracker.fleet is None:
                yield from self._branch(nodes=10 * 4 ** min(effort, 12))
            rounded = self._round((self._relaxed or self._relaxation.master.solve()).fleet)
            yield

    def _relax_from(self, oracle: Oracle, start: np.ndarray, radius: float) -> Relaxation:
        return Relaxation(self._investment, oracle, self._money, start, radius)

    def _price(self, fleet: np.ndarray) -> float:
        cost = self._investment.cost(fleet) + self._oracle.price(fleet)
        self._tracker.offer(fleet, cost)
        return cost

    def _round(self, target: np.ndarray) -> np.ndarray:
        rounded = round_fleet(self._relaxation.near, target, self._tracker.out_of_time)
        self._price(rounded)
        return rounded

    def _accept(self, relaxed: Relaxed | None) -> None:
        self._relaxed = relaxed
        self._tracker.raise_bound(np.inf if relaxed is None else relaxed.objective)
        if relaxed is not None:
            rows = self._investment.budget_rows
            self.budget_values = {name: abs(float(relaxed.duals[each].sum())) for name, each in rows.items()}

    def _recall(self, memory: Memory) -> Steps:
        self.memory, self._relaxation = memory, self._relax_from(self._oracle, memory.centre, 0.03)
        if not recall_cuts(memory, self._oracle):
            for fleet, wanted in renewal_rounds(memory, self._oracle):
                self._oracle.examine(fleet, wanted)
                yield
        if self._tracker.fleet is not None:
            self._accept(self._relaxation.master.solve())
        yield

    def _follow_sketch(self, sketch: Oracle, with_plan: bool) -> Steps:
        rough = self._relaxation = self._relax_from(sketch, self._relaxation.centre, 0.2)
        for _ in range(_MOST_STEPS):
            relaxed = rough.step()
            if relaxed is None or rough.value - relaxed.objective <= max(self._tracker.gap / 2, 1e-3) * abs(
                rough.value
            ):
                break
            yield
        if with_plan:
            self._round(rough.centre)
        self._relaxation = self._relax_from(self._oracle, rough.centre, 0.05)
        yield

    def _close_relaxation(self, share: float) -> Steps:
        relaxation, tolerance = self._relaxation, max(share * self._tracker.gap, 1e-7)
        for _ in range(_MOST_STEPS):
            if self._relaxed is not None and relaxation.value - self._relaxed.objective <= tolerance * abs(
                self._relaxed.objective
            ):
                return
            self._accept(relaxation.step())
            if self._relaxed is not None:
                self.memory = remember(self._oracle, relaxation.centre, relaxation.master.binding_cuts())
            yield

    def _tighten_years(self, rounds: int, *, by_site: bool = False) -> Steps:
        master, tracker, threads = self._relaxation.master, self._tracker, self._oracle.operator.threads
        for _ in range(rounds):
            assert self._relaxed is not None
            fleet = tighten_years(
                master, self._relaxed, by_site=by_site, clock=tracker.clock, threads=threads
            )
            self._accept(master.solve())
            yield
            self._oracle.probe(fleet, 0.1 * tracker.gap * abs(tracker.bound))
            self._accept(master.solve())
            yield

    def _improve(self, oracle: Oracle, start: np.ndarray | None, most_moves: int) -> Steps:
        """Local search. On the sketch, a plan is priced in full once it promises to close the gap."""
        if start is None:
            return
        tracker, fleet = self._tracker, start
        if not np.isfinite(
            sketch_error := self._price(start) - self._investment.cost(start) - oracle.price(start)
        ):
            return
        least_gain = max(tracker.gap / 300, 1e-9) * abs(tracker.bound)
        for fleet, cost in islice(
            LocalSearch(self._investment, oracle).improve(start, least_gain), most_moves
        ):
            if oracle is self._oracle or tracker.proves(cost + sketch_error):
                sketch_error = self._price(fleet) - cost
            yield
        self._price(fleet)
        yield

    def _branch(self, nodes: int) -> Steps:
        """The integer master, again and again while it is solved within its nodes and finds a new plan."""
        master, tracker = self._relaxation.master, self._tracker
        options = {"mip_max_nodes": nodes, "mip_feasibility_tolerance": 1e-9}
        seen = set()
        while True:
            solution = solve_matrices(
                master.whole_problem(),
                gap=tracker.gap / 2,
                time_limit_s=tracker.clock.left_s,
                start=None if tracker.fleet is None else master.values(tracker.fleet),
                options=options,
            )
            if solution.infeasible and tracker.fleet is None:
                tracker.raise_bound(np.inf)
            if solution.bound is not None:
                tracker.raise_bound(solution.bound * self._money)
            yield
            if solution.values is None or solution.objective is None or solution.bound is None:
                return
            fleet = np.round(solution.values[self._investment.fleet]) + 0.0
            if self._investment.allows(fleet):
                self._price(fleet)
            yield
            solved = solution.objective - solution.bound <= max(
                tracker.gap / 2 * abs(solution.objective), 1e-6
            )
            if not solved:
                return
            if fleet.tobytes() in seen:
                tracker.exhausted = True
                yield
            seen.add(fleet.tobytes())
