"""Multi-cut Benders decomposition (the L-shaped method) of the two-stage stochastic program

    minimise  investment(x) + sum over years y of discount[y] * Q[y](x[y])

The first stage chooses the fleet x: the integer number of units in service, by year and site. The recourse
function Q[y] is the year's operating cost over its scenarios. It is convex and piecewise linear, so the
master problem approximates it from below by Benders cuts.

The search solves the master's LP relaxation in a trust region, dives from there to a plan, and then
alternates a Lagrangian bound, local search and branch and bound. Each stage runs only while the gap is open.
Its constants are in `tuning`.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from itertools import chain, count, islice

import numpy as np

from ...formulation.investment_matrices import Investment
from ..heuristics.local_search import LocalSearch
from ..heuristics.rounding import round_sites
from ..incumbent import Incumbent
from . import tuning
from .branching import branch
from .coarse_start import Sketch, first_guess, with_grid_margin
from .cut_generator import CutGenerator
from .lagrangian_bound import LagrangianBound
from .master import RelaxedSolution, rough_bound
from .trust_region import TrustRegion
from .warm_start import WarmStart, fits, make_warm_start, renewal_rounds, restore_cuts

Steps = Iterator[None]
"""A stage yields wherever the search may stop, so that one loop checks the gap and the time for all."""


class _Multipliers(Enum):
    """Where a round of the Lagrangian bound takes them from."""

    UNIT_COSTS = auto()
    RELAXATION = auto()
    LAST_ROUNDS = auto()


class Decomposition:
    """One search. The `sketch` is made only if there is no warm start, and only guides it: every cost and
    bound comes from `cut_generator`, which solves all scenarios.
    """

    def __init__(
        self,
        investment: Investment,
        cut_generator: CutGenerator,
        sketch: Callable[[], Sketch | None],
        incumbent: Incumbent,
    ) -> None:
        self._investment, self._incumbent = investment, incumbent
        self._cut_generator, self._sketch = cut_generator, sketch
        problem = self._problem = investment.problem
        money = cut_generator.recourse.hours.money_unit(problem)
        self._trust_region = TrustRegion(
            investment, cut_generator, money, first_guess(problem), tuning.COLD_RADIUS
        )
        self._dived = self._trust_region
        """The region of the last dive, whose centre has whole units at the lumpy sites."""
        self._relaxed: RelaxedSolution | None = None
        self._earlier_plan: np.ndarray | None = None
        self._lagrangian = LagrangianBound(
            self._trust_region.master, incumbent.progress, cut_generator.recourse.threads
        )
        rivals = problem.asset_members.sum(axis=1) @ problem.asset_members
        self._is_lumpy = problem.replacing | (rivals <= tuning.LUMPY_SITES)
        """By site: whether other sites' units can hardly stand in for its own."""

    def solve(self, starts: list[np.ndarray], warm_start: WarmStart | None, keeps_start: bool) -> None:
        """Search until the gap closes or time runs out, and leave the result in the incumbent.

        The first of the `starts` that is within the gap is preferred to a cheaper plan, so that a plan does
        not change from night to night without need.
        """
        incumbent = self._incumbent
        costs = [self._price(fleet) for fleet in starts]
        self._earlier_plan = incumbent.fleet if keeps_start else None
        for _ in self._stages(warm_start):
            if incumbent.finished:
                break
        if incumbent.fleet is None and incumbent.bound < np.inf:
            self._price(self._rounded(self._trust_region))
        has_useful_bound = incumbent.cost - incumbent.bound < tuning.USELESS_GAP * abs(incumbent.cost)
        if incumbent.out_of_time() and not has_useful_bound:
            incumbent.raise_bound(rough_bound(self._investment, self._cut_generator))
        for fleet, cost in zip(starts, costs, strict=True):
            if keeps_start and incumbent.proves(cost):
                incumbent.fleet, incumbent.cost = fleet, cost
                break

    def warm_start(self) -> WarmStart | None:
        """What a later search can start from, or None if the relaxation has no solution yet."""
        if self._relaxed is None:
            return None
        region = self._trust_region
        return make_warm_start(self._cut_generator, region.centre, region.master.binding_cuts())

    def budget_values(self) -> dict[str, float]:
        """The shadow price of each budget in the LP relaxation: what one more unit of it would save."""
        if self._relaxed is None:
            return {}
        duals, rows = self._relaxed.duals, self._investment.budget_rows
        return {name: abs(float(duals[each].sum())) for name, each in rows.items()}

    def _stages(self, warm_start: WarmStart | None) -> Steps:
        """Solve the LP relaxation and round it, then make passes of growing effort without end."""
        incumbent = self._incumbent
        if warm_start is not None and fits(warm_start, self._cut_generator):
            yield from self._start_warm(warm_start)
        elif (sketch := self._sketch()) is not None:
            start = with_grid_margin(self._investment, self._cut_generator, sketch)
            self._trust_region.start_at(start, tuning.WARM_RADIUS)
        yield from self._solve_relaxation(tuning.FIRST_RELAXATION_GAPS)
        if not self._is_within(tuning.NEAR_GAPS):
            yield from self._dive(self._trust_region.centre, 1)
        anchors = [self._trust_region.centre]
        if self._problem.existing.size <= tuning.SMALL_MASTER_SIZE:
            yield from self._branch(anchors, tuning.SMALL_MASTER_NODES)
        by_site = has_few_sites = len(self._problem.sites) <= tuning.FEW_SITES
        for effort in count(1):
            bound_before = incumbent.bound
            yield from self._refine_relaxation(effort)
            yield from self._improve_bound_and_plan(effort, by_site)
            # Where units are large for the feeder, only branching closes what is left.
            if effort > 1 or not self._is_within(tuning.NEAR_GAPS):
                nodes = max(tuning.FEWEST_NODES, tuning.NODE_WORK // self._problem.existing.size)
                yield from self._branch(anchors, min(nodes * tuning.NODE_GROWTH**effort, tuning.MOST_NODES))
            # The yearly MILPs are integer either by site or in each asset's total. If one stalls, switch.
            open_gap = incumbent.cost - incumbent.bound
            if effort > 1 and incumbent.bound - bound_before < tuning.STALLED_BOUND_SHARE * open_gap:
                by_site = has_few_sites or not by_site

    def _refine_relaxation(self, effort: int) -> Steps:
        """Solve the relaxation more exactly, and round another way. Later passes dive again: in turn from the
        yearly optima, and from it. So does the first if there are conductors, whose shares settle last.
        """
        if effort == 1 and self._relaxation_gap < tuning.RELAXATION_SHARE * self._excess:
            return
        yield from self._solve_relaxation(tuning.LATER_RELAXATION_GAPS / effort)
        if effort > 1:
            optima = self._lagrangian.fleets
            yield from self._dive(
                optima[-1] if optima and effort % 2 == 0 else self._trust_region.centre, effort
            )
        elif self._is_within(tuning.KEEP_PLAN_GAPS):
            return
        elif self._problem.replacing.any():
            yield from self._dive(self._trust_region.centre, effort)
            return
        yield from self._round_and_repair(self._dived, may_shift=True)

    def _dive(self, target: np.ndarray, effort: int) -> Steps:
        """Round the lumpy sites of `target`, let the others adapt to that with new cuts, and round those
        too.
        """
        near, out_of_time = self._trust_region.near, self._incumbent.out_of_time
        start = np.where(self._is_lumpy, target, self._trust_region.centre)
        start = round_sites(near, start, np.zeros_like(self._is_lumpy), self._is_lumpy, out_of_time)
        region = self._dived = self._trust_region.with_fixed(start, self._is_lumpy)
        for _ in range(tuning.DIVE_STEPS * effort * (not self._is_lumpy.all())):
            if self._must_plan_now():
                break
            region.explore()
            yield
            if region.predicted_gain <= self._gaps_in_money(tuning.DIVE_GAPS / effort):
                break
        yield from self._round_and_repair(region)

    def _rounded(self, region: TrustRegion, *, may_shift: bool = False) -> np.ndarray:
        out_of_time = self._incumbent.out_of_time
        return round_sites(
            region.near, region.centre, region.fixed, ~region.fixed, out_of_time, may_shift=may_shift
        )

    def _improve_bound_and_plan(self, effort: int, by_site: bool) -> Steps:
        """The Lagrangian bound, the relaxation and the local search take turns. The one that has lately
        gained most goes next.
        """
        incumbent = self._incumbent
        rounds = self._lagrangian_rounds(self._is_lumpy | by_site, is_thorough=effort > 1)
        moves, steps = self._local_search_turns(), self._relaxation_turns()
        # The local search waits while the bound alone is likely to prove the plan, above all an earlier one.
        is_bound_near = self._relaxation_promise > tuning.PROMISING_SHARE * self._excess
        waits = is_bound_near or incumbent.fleet is self._earlier_plan
        gains = {
            rounds: np.inf,
            steps: np.inf,
            moves: tuning.WAITING_SHARE * self._excess if waits else np.inf,
        }
        for _ in range(tuning.MOST_TURNS * effort):
            gains[steps] = min(gains[steps], self._relaxation_promise)
            turns, cost, bound = max(gains, key=gains.__getitem__), incumbent.cost, incumbent.bound
            if gains[turns] < tuning.SLOW_TURN_SHARE / effort * self._excess:
                return
            if (turn := next(turns, None)) is None:
                gains[turns] = -np.inf
                continue
            yield from turn
            gain = cost - incumbent.cost if turns is moves else incumbent.bound - bound
            remembered = 0 if gains[turns] == np.inf else tuning.GAIN_MEMORY * gains[turns]
            gains[turns] = max(min(gain, self._excess), remembered)

    @property
    def _excess(self) -> float:
        """How far the incumbent is from being within the working gap."""
        return self._incumbent.cost - self._incumbent.bound - self._gaps_in_money(1)

    @property
    def _relaxation_gap(self) -> float:
        return np.inf if self._relaxed is None else self._trust_region.value - self._relaxed.objective

    @property
    def _relaxation_promise(self) -> float:
        """How far the relaxation can still lift the bound. Its optimum lies about halfway to its best
        point.
        """
        return (self._trust_region.value - self._incumbent.bound) / 2

    def _branch(self, anchors: list[np.ndarray], nodes: int) -> Steps:
        return branch(self._lagrangian, self._cut_generator, self._incumbent, anchors, nodes)

    def _gaps_in_money(self, gaps: float) -> float:
        """A multiple of the working gap: the requested gap, or the next step towards it if it is narrow."""
        incumbent, size = self._incumbent, abs(self._trust_region.centre_cost or self._incumbent.bound)
        next_step = min(tuning.FIRST_GAP * size, tuning.GAP_STEP * (incumbent.cost - incumbent.bound))
        return max(gaps * max(next_step, incumbent.gap * size), tuning.SMALLEST_GAP * size)

    def _is_within(self, gaps: float) -> bool:
        """Whether the incumbent is within this many working gaps of the bound."""
        return self._incumbent.cost - self._incumbent.bound <= self._gaps_in_money(gaps)

    def _must_plan_now(self) -> bool:
        """Whether there is no plan yet, and just enough time left to find one."""
        progress = self._incumbent.progress
        reserve_s = tuning.PLAN_TIME_RESERVE * (progress.remaining_s + progress.seconds)
        return self._incumbent.fleet is None and progress.remaining_s <= reserve_s

    def _price(self, fleet: np.ndarray) -> float:
        """Compute a plan's true cost, and offer it as the incumbent."""
        if not self._investment.allows(fleet):
            return np.inf
        return self._incumbent.offer(fleet, self._investment.cost(fleet) + self._cut_generator.price(fleet))

    def _accept(self, relaxed: RelaxedSolution | None) -> None:
        """Take the relaxation's optimum as a lower bound. None proves that no plan is feasible."""
        self._relaxed = relaxed
        self._incumbent.raise_bound(np.inf if relaxed is None else relaxed.objective)

    def _start_warm(self, warm_start: WarmStart) -> Steps:
        """Start at an earlier search's optimum with its cuts, made anew if operation has changed."""
        self._trust_region.start_at(warm_start.centre, tuning.WARM_RADIUS)
        if not restore_cuts(warm_start, self._cut_generator):
            for fleets, wanted in renewal_rounds(warm_start, self._cut_generator):
                self._cut_generator.add_cuts(fleets, wanted)
                yield
        if self._incumbent.fleet is not None:
            self._accept(self._trust_region.master.solve())
            yield
            if self._is_within(tuning.NEAR_GAPS):
                yield from self._raise_lagrangian_bound(
                    self._is_lumpy, _Multipliers.RELAXATION, is_thorough=False
                )

    def _is_relaxation_solved(self, gaps: float) -> bool:
        """Whether the relaxation's best point is within this many working gaps of its bound."""
        return self._relaxed is not None and self._relaxation_gap <= self._gaps_in_money(gaps)

    def _solve_relaxation(self, gaps: float) -> Steps:
        for _ in range(tuning.MOST_RELAXATION_STEPS):
            if self._is_relaxation_solved(gaps):
                return
            self._accept(self._trust_region.step(self._gaps_in_money(gaps)))
            yield
            if self._must_plan_now():
                return

    def _relaxation_turns(self) -> Iterator[Steps]:
        while self._relaxed is not None:
            yield islice(self._solve_relaxation(0), tuning.STEPS_PER_TURN)

    def _round_and_repair(self, region: TrustRegion, *, may_shift: bool = False) -> Steps:
        """Round the region's centre to whole units, repair the result on the cuts, and price it.

        The repair comes first because one unit too few can shed much load, and such subproblems are slow.
        """
        fleet, target = self._rounded(region, may_shift=may_shift), region.centre
        search = LocalSearch(self._investment, self._cut_generator, trades=False)
        for _ in range(tuning.REPAIR_ROUNDS):
            fleet = search.descend(fleet, target, self._gaps_in_money(tuning.REPAIR_LEAST_GAIN_GAPS))
            tolerance = self._gaps_in_money(tuning.REPAIR_DONE_GAPS)
            if self._incumbent.out_of_time() or self._cut_generator.screen(fleet) <= tolerance:
                break
        self._price(fleet)
        yield

    def _lagrangian_rounds(self, integer_sites: np.ndarray, *, is_thorough: bool) -> Iterator[Steps]:
        """A thorough round improves the multipliers. The others only improve the cuts.

        Where the links between the years hardly bind, the relaxation's duals are mostly the error of its
        cuts. So unless there is a budget, the second round does without them, and so do the later ones if
        that went well.
        """
        incumbent, gains, is_linked = self._incumbent, [], is_thorough or bool(self._investment.budget_rows)
        for number in count():
            bound = incumbent.bound
            is_linked |= number == 2 and gains[1] < tuning.UNLINKED_GAIN_SHARE * gains[0]
            if number and not is_linked:
                source = _Multipliers.UNIT_COSTS
            elif is_thorough and number % tuning.ROUNDS_PER_RELAXATION:
                source = _Multipliers.LAST_ROUNDS
            else:
                source = _Multipliers.RELAXATION
            yield self._raise_lagrangian_bound(integer_sites, source, is_thorough=is_thorough)
            gains.append(incumbent.bound - bound)

    def _raise_lagrangian_bound(
        self, integer_sites: np.ndarray, source: _Multipliers, *, is_thorough: bool
    ) -> Steps:
        """Solve the yearly MILPs. Before that, add Benders cuts towards their last optima, which tend to lie
        where the cuts underestimate the cost.
        """
        centre, lagrangian = self._dived.centre, self._lagrangian
        if lagrangian.fleets:
            centre = np.where(integer_sites, self._trust_region.centre, centre)
            share = np.where(
                integer_sites, 1 if is_thorough else tuning.INTEGER_PROBE_STEP, tuning.PROBE_STEP
            )
            trial = centre + share * (lagrangian.fleets[-1] - centre)
            self._cut_generator.probe(trial, self._gaps_in_money(tuning.PROBE_STAKE_GAPS))
            yield
        if source is _Multipliers.RELAXATION:
            self._accept(self._trust_region.master.solve())
            yield
        multipliers = lagrangian.better_multipliers() if source is _Multipliers.LAST_ROUNDS else None
        if multipliers is None:
            multipliers = lagrangian.multipliers(None if source is _Multipliers.UNIT_COSTS else self._relaxed)
        gap = self._gaps_in_money(1) / max(abs(self._incumbent.bound), 1e-9)
        self._incumbent.raise_bound(
            lagrangian.tighten(multipliers, integer_sites, gap, is_thorough=is_thorough)
        )
        yield

    def _local_search_turns(self) -> Iterator[Steps]:
        """The first turn only adds and removes units, since a wrong total costs most."""
        for trades in (False, True):
            if self._incumbent.fleet is None:
                return
            search = LocalSearch(self._investment, self._cut_generator, trades=trades).improve(
                self._incumbent.fleet, self._gaps_in_money(tuning.MOVE_LEAST_GAIN_GAPS)
            )
            for first in search:
                yield self._take_moves(chain([first], islice(search, tuning.MOVES_PER_TURN - 1)))
                if not trades:
                    break

    def _take_moves(self, plans: Iterator[tuple[np.ndarray, float]]) -> Steps:
        for fleet, cost in plans:
            self._incumbent.offer(fleet, cost)
            yield
