"""Benders decomposition. Each stage runs only while the gap is still open."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ....schemas.outcome import relative_gap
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
_FIRST_MOVES = 80
# Up to this many years x sites, the integer master is quicker than any way round it.
_SMALL = 60
_FEW_SITES = 15
_BRANCHING = {
    "mip_feasibility_tolerance": 1e-9,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}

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
        self._anchors: list[np.ndarray] = []
        self._year_fleets: list[np.ndarray] = []
        self.budget_values: dict[str, float] = {}
        """What one more unit of each budget would save, in the relaxation."""

    def solve(self, starts: list[np.ndarray], memory: Memory | None) -> None:
        """Leave the result in the tracker. The first of the `starts` that is within the gap is kept."""
        tracker = self._tracker
        costs = [self._price(fleet) for fleet in starts]
        for _ in self._stages(memory):
            if tracker.finished:
                break
        if tracker.fleet is None and tracker.bound < np.inf:
            self._price(round_fleet(self._relaxation.near, self._relaxation.centre, tracker.out_of_time))
        for fleet, cost in zip(starts, costs, strict=True):
            if tracker.proves(cost):
                tracker.fleet, tracker.cost = fleet, cost
                break

    def memory(self) -> Memory | None:
        if self._relaxed is None:
            return None
        return remember(self._oracle, self._relaxation.centre, self._relaxation.master.binding_cuts())

    def _stages(self, memory: Memory | None) -> Steps:
        tracker = self._tracker
        if memory is not None and fits(memory, self._oracle):
            yield from self._recall(memory)
        elif self._sketch is not None:
            yield from self._follow_sketch(self._sketch)
        # All that can prove the plan in hand comes before anything that would replace it.
        yield from self._close_relaxation(_RELAXED_SHARE)
        if tracker.fleet is None:
            yield from self._new_plan(_FIRST_MOVES)
        if self._problem.existing.size <= _SMALL:
            yield from self._branch(nodes=10_000)
        nodes = max(5, 200_000 // self._problem.existing.size)
        for effort in count(1):
            by_site = effort > 2 or len(self._problem.sites) <= _FEW_SITES
            yield from self._tighten_years(2, by_site=by_site)
            yield from self._improve(self._oracle, tracker.fleet, 5)
            if self._sketch is not None and effort == 1:
                yield from self._improve(self._sketch, tracker.fleet, 300)
            yield from self._close_relaxation(_RELAXED_SHARE / 2**effort)
            yield from self._improve(self._oracle, tracker.fleet, 30 * effort)
            yield from self._tighten_years(6, by_site=by_site)
            # Where units are large for the feeder, only branching closes what is left.
            lumpy = not tracker.proves(tracker.cost - 2 * tracker.gap * abs(tracker.bound))
            if not lumpy or effort > 1:
                yield from self._new_plan(300 * effort)
            if lumpy or effort > 1:
                yield from self._branch(nodes=min(nodes * 4**effort, 10**9))

    def _relax_from(self, oracle: Oracle, start: np.ndarray, radius: float) -> Relaxation:
        return Relaxation(self._investment, oracle, self._money, start, radius)

    def _price(self, fleet: np.ndarray) -> float:
        cost = self._investment.cost(fleet) + self._oracle.price(fleet)
        self._tracker.offer(fleet, cost)
        return cost

    def _new_plan(self, most_moves: int) -> Steps:
        """Round the relaxation. The sketch mends that plan first, since one unit too few can shed much load."""
        rounded = round_fleet(self._relaxation.near, self._relaxation.centre, self._tracker.out_of_time)
        if self._sketch is None:
            self._price(rounded)
        yield from self._improve(self._sketch or self._oracle, rounded, most_moves)

    def _accept(self, relaxed: Relaxed | None) -> None:
        self._relaxed = relaxed
        self._tracker.raise_bound(np.inf if relaxed is None else relaxed.objective)
        if relaxed is not None:
            rows = self._investment.budget_rows
            self.budget_values = {name: abs(float(relaxed.duals[each].sum())) for name, each in rows.items()}

    def _recall(self, memory: Memory) -> Steps:
        self._relaxation = self._relax_from(self._oracle, memory.centre, 0.03)
        if not recall_cuts(memory, self._oracle):
            for fleet, wanted in renewal_rounds(memory, self._oracle):
                self._oracle.examine(fleet, wanted)
                yield
        if self._tracker.fleet is not None:
            self._accept(self._relaxation.master.solve())
        yield

    def _follow_sketch(self, sketch: Oracle) -> Steps:
        rough = self._relaxation = self._relax_from(sketch, self._relaxation.centre, 0.2)
        for _ in range(_MOST_STEPS):
            relaxed = rough.step()
            if relaxed is None or rough.value - relaxed.objective <= max(self._tracker.gap / 2, 1e-3) * abs(
                relaxed.objective
            ):
                break
            yield
        if self._tracker.fleet is None:
            yield from self._new_plan(_FIRST_MOVES)
        self._relaxation = self._relax_from(self._oracle, rough.centre, 0.06)

    def _close_relaxation(self, share: float) -> Steps:
        relaxation, tracker = self._relaxation, self._tracker
        for step in range(_MOST_STEPS):
            if self._relaxed is not None:
                left = (relaxation.value - self._relaxed.objective) / max(abs(self._relaxed.objective), 1e-9)
                if left <= max(share * tracker.gap, 1e-7):
                    return
                # Close to the end, what whole units add to the bound is the shorter way to a proof.
                if step % 3 == 0 and tracker.proves(tracker.cost - 0.6 * tracker.gap * abs(tracker.bound)):
                    yield from self._tighten_years(1, examine=False)
            self._accept(relaxation.step())
            yield

    def _tighten_years(self, rounds: int, *, by_site: bool = False, examine: bool = True) -> Steps:
        master, tracker, threads = self._relaxation.master, self._tracker, self._oracle.operator.threads
        for _ in range(rounds):
            assert self._relaxed is not None
            known = self._year_fleets[-20:] if examine else []
            fleet = tighten_years(
                master, self._relaxed, known, by_site=by_site, clock=tracker.clock, threads=threads
            )
            self._year_fleets.append(fleet)
            self._accept(master.solve())
            yield
            if examine:
                self._oracle.probe(fleet, 0.3 * tracker.gap * abs(tracker.bound))
                self._accept(master.solve())
                yield

    def _improve(self, oracle: Oracle, fleet: np.ndarray | None, most_moves: int) -> Steps:
        """Local search. On the sketch, a plan is priced in full once it promises to close the gap."""
        if fleet is None:
            return
        tracker, cost = self._tracker, self._investment.cost(fleet) + oracle.price(fleet)
        sketch_error = tracker.cost - cost if fleet is tracker.fleet else np.inf
        least_gain = max(tracker.gap / (30 if tracker.fleet is None else 300), 1e-9) * abs(
            self._relaxation.centre_cost
        )
        for moved, cost in islice(
            LocalSearch(self._investment, oracle).improve(fleet, least_gain), most_moves
        ):
            fleet = moved
            if oracle is self._oracle or tracker.proves(cost + sketch_error):
                sketch_error = self._price(fleet) - cost
            if tracker.finished:
                break
        self._price(fleet)
        yield

    def _branch(self, nodes: int) -> Steps:
        """The integer master, again and again for as long as it is solved within its nodes."""
        master, tracker = self._relaxation.master, self._tracker
        options = {**_BRANCHING, "mip_max_nodes": nodes}
        self._anchors += [self._relaxation.centre] + ([] if tracker.fleet is None else [tracker.fleet])
        while True:
            # While the cuts still misjudge its plans, an exact optimum of the master is not worth its time.
            gap = max(
                0.7 * tracker.gap,
                0.2
                * (
                    0.05
                    if tracker.fleet is None
                    else min(relative_gap(tracker.cost, tracker.bound) or 0, 0.05)
                ),
            )
            found: list[np.ndarray] = []
            solution = solve_matrices(
                master.integer_problem(self._anchors),
                gap=gap,
                time_limit_s=tracker.clock.left_s,
                start=None if tracker.fleet is None else master.values(tracker.fleet),
                options=options,
                on_solution=found.append,
            )
            if solution.infeasible and tracker.fleet is None:
                tracker.raise_bound(np.inf)
            if solution.bound is not None:
                tracker.raise_bound(solution.bound * self._money)
            yield
            if solution.values is None or solution.objective is None or solution.bound is None:
                return
            fleets = [
                np.round(values[self._investment.fleet]) + 0.0 for values in [solution.values, *found[-4:]]
            ]
            known = any(np.array_equal(fleets[0], each) for each in self._anchors)
            for fleet in fleets:
                if self._investment.allows(fleet) and not any(
                    np.array_equal(fleet, each) for each in self._anchors
                ):
                    self._price(fleet)
                self._anchors.append(fleet)
                yield
            if solution.objective - solution.bound > max(gap * abs(solution.objective), 1e-6):
                return
            tracker.exhausted = known and gap <= max(0.7 * tracker.gap, 1e-8)
            yield
