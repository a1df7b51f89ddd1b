"""Multi-cut Benders decomposition (the L-shaped method) of the two-stage stochastic program

    minimise  investment(x) + sum over years y of discount[y] * Q[y](x[y])

The first stage chooses the fleet x: the integer number of units in service, by year and site. The recourse
function Q[y] is the year's operating cost over its scenarios. It is convex and piecewise linear, so the
master problem approximates it from below by Benders cuts.

The search solves the master's LP relaxation in a trust region, rounds it to a plan, and then alternates a
Lagrangian bound, local search and branch and bound. Each stage runs only while the gap is open. Its constants
are in `tuning`.
"""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ...formulation.investment_matrices import Investment
from ...inputs.problem import Problem
from ..heuristics.local_search import LocalSearch
from ..heuristics.rounding import round_fleet
from ..incumbent import Incumbent
from . import tuning
from .branching import branch
from .cut_generator import CutGenerator
from .lagrangian_bound import LagrangianBound
from .master import RelaxedSolution, rough_bound
from .trust_region import TrustRegion
from .warm_start import WarmStart, fits, make_warm_start, renewal_rounds, restore_cuts

Steps = Iterator[None]
"""A stage yields wherever the search may stop, so that one loop checks the gap and the time for all."""


def _first_guess(problem: Problem) -> np.ndarray:
    """Some of everything, with no more capacitors than the load could use."""
    share = np.full(len(problem.sites), tuning.START_SHARE)
    bank_mvar = np.array([site.asset.compensation_mvar for site in problem.sites])
    if bank_mvar @ problem.max_units:
        peak_mvar = problem.peak_loads[1].sum(axis=0).max()
        useful = tuning.START_REACTIVE_SHARE * peak_mvar / (bank_mvar @ problem.max_units)
        share[bank_mvar > 0] = np.clip(useful, 0, tuning.START_MOST_CAPACITOR_SHARE)
    rivals = np.bincount([site.bus for site in problem.sites], problem.replacing)
    share /= np.where(problem.replacing, rivals[[site.bus for site in problem.sites]], 1)
    buildable = np.array([problem.tree.lineage @ site.may_build > 0 for site in problem.sites]).T
    return np.maximum(problem.existing, buildable * share * problem.max_units)


class Decomposition:
    """One search. `coarse` solves a few merged scenarios, and only guides it: every cost and bound comes from
    `cut_generator`, which solves them all.
    """

    def __init__(
        self,
        investment: Investment,
        cut_generator: CutGenerator,
        coarse: CutGenerator | None,
        incumbent: Incumbent,
    ) -> None:
        self._investment, self._incumbent = investment, incumbent
        self._cut_generator, self._coarse = cut_generator, coarse
        problem = self._problem = investment.problem
        self._money = cut_generator.recourse.hours.money_unit(problem)
        self._trust_region = self._new_trust_region(cut_generator, _first_guess(problem), tuning.COLD_RADIUS)
        self._relaxed: RelaxedSolution | None = None
        self._lagrangian = LagrangianBound(
            self._trust_region.master, incumbent.progress, cut_generator.recourse.threads
        )

    def solve(self, starts: list[np.ndarray], warm_start: WarmStart | None, keeps_start: bool) -> None:
        """Search until the gap closes or time runs out, and leave the result in the incumbent.

        The first of the `starts` that is within the gap is preferred to a cheaper plan, so that a plan does
        not change from night to night without need.
        """
        incumbent = self._incumbent
        costs = [self._price(fleet) for fleet in starts]
        for _ in self._stages(warm_start):
            if incumbent.finished:
                break
        if incumbent.fleet is None and incumbent.bound < np.inf:
            self._price(
                round_fleet(self._trust_region.near, self._trust_region.centre, incumbent.out_of_time)
            )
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
        elif self._coarse is not None:
            yield from self._solve_coarse_relaxation(self._coarse)
        yield from self._solve_relaxation(tuning.FIRST_RELAXATION_GAPS)
        if not self._is_within(tuning.NEAR_GAPS):
            yield from self._round_and_repair(self._trust_region.centre)
        anchors = [self._trust_region.centre]
        if self._problem.existing.size <= tuning.SMALL_MASTER_SIZE:
            yield from self._branch(anchors, tuning.SMALL_MASTER_NODES)
        by_site = has_few_sites = len(self._problem.sites) <= tuning.FEW_SITES
        for effort in count(1):
            bound_before = incumbent.bound
            yield from self._refine_relaxation(effort, by_site)
            yield from self._improve_bound_and_plan(effort, by_site)
            # Where units are large for the feeder, only branching closes what is left.
            if effort > 1 or not self._is_within(tuning.NEAR_GAPS):
                nodes = max(tuning.FEWEST_NODES, tuning.NODE_WORK // self._problem.existing.size)
                yield from self._branch(anchors, min(nodes * tuning.NODE_GROWTH**effort, tuning.MOST_NODES))
            # The yearly MILPs are integer either by site or in each asset's total. If one stalls, switch.
            open_gap = incumbent.cost - incumbent.bound
            if effort > 1 and incumbent.bound - bound_before < tuning.STALLED_BOUND_SHARE * open_gap:
                by_site = has_few_sites or not by_site

    def _refine_relaxation(self, effort: int, by_site: bool) -> Steps:
        """The first half of a pass: solve the relaxation more exactly, and round it again."""
        if self._is_within(tuning.BOUND_FIRST_GAPS):
            yield from self._raise_lagrangian_bound(1, by_site=by_site)
        elif effort == 1:
            yield from self._solve_relaxation(tuning.SECOND_RELAXATION_GAPS)
            yield from self._round_and_repair(self._trust_region.centre)
        yield from self._solve_relaxation(tuning.LATER_RELAXATION_GAPS / effort)
        if effort > 1 or not self._is_within(tuning.KEEP_PLAN_GAPS):
            yield from self._round_and_repair(self._trust_region.centre)

    def _improve_bound_and_plan(self, effort: int, by_site: bool) -> Steps:
        """The second half of a pass: the Lagrangian bound and the local search take turns."""
        yield from self._raise_lagrangian_bound(tuning.ROUNDS_BEFORE_LOCAL_SEARCH * effort, by_site=by_site)
        if not self._is_within(tuning.BOUND_FIRST_GAPS):
            yield from self._search_locally(self._cut_generator, tuning.RESIZING_MOVES * effort, trades=False)
        if self._coarse is not None:
            yield from self._search_locally(self._coarse, tuning.COARSE_MOVES * effort, totals=False)
        yield from self._raise_lagrangian_bound(tuning.ROUNDS_AFTER_LOCAL_SEARCH * effort, by_site=by_site)
        yield from self._search_locally(self._cut_generator, tuning.FULL_MOVES * effort)

    def _branch(self, anchors: list[np.ndarray], nodes: int) -> Steps:
        return branch(self._lagrangian, self._cut_generator, self._incumbent, anchors, nodes)

    def _new_trust_region(self, cut_generator: CutGenerator, start: np.ndarray, radius: float) -> TrustRegion:
        return TrustRegion(self._investment, cut_generator, self._money, start, radius)

    def _gaps_in_money(self, gaps: float) -> float:
        """A multiple of the working gap: the requested gap, or the next step towards it if it is narrow."""
        incumbent, size = self._incumbent, abs(self._trust_region.centre_cost or self._incumbent.bound)
        next_step = min(tuning.FIRST_GAP * size, tuning.GAP_STEP * (incumbent.cost - incumbent.bound))
        return max(gaps * max(next_step, incumbent.gap * size), tuning.SMALLEST_GAP * size)

    def _is_within(self, gaps: float) -> bool:
        """Whether the incumbent is within this many working gaps of the bound."""
        return self._incumbent.cost - self._incumbent.bound <= self._gaps_in_money(gaps)

    def _must_plan_now(self, share: float) -> bool:
        """Whether there is no plan yet, and no more than this share of the time is left."""
        progress = self._incumbent.progress
        return self._incumbent.fleet is None and progress.remaining_s <= share * (
            progress.remaining_s + progress.seconds
        )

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
        self._trust_region = self._new_trust_region(
            self._cut_generator, warm_start.centre, tuning.WARM_RADIUS
        )
        if not restore_cuts(warm_start, self._cut_generator):
            for fleets, wanted in renewal_rounds(warm_start, self._cut_generator):
                self._cut_generator.add_cuts(fleets, wanted)
                yield
        if self._incumbent.fleet is not None:
            self._accept(self._trust_region.master.solve())
            yield
            if self._is_within(tuning.NEAR_GAPS):
                yield from self._raise_lagrangian_bound(1)

    def _solve_coarse_relaxation(self, coarse: CutGenerator) -> Steps:
        """Solve the relaxation on the coarse scenarios, and centre the trust region on its optimum."""
        region = self._trust_region = self._new_trust_region(
            coarse, self._trust_region.centre, tuning.COARSE_RADIUS
        )
        tolerance = tuning.COARSE_TOLERANCE * max(self._incumbent.gap, tuning.FIRST_GAP)
        for _ in range(tuning.MOST_RELAXATION_STEPS):
            relaxed = region.step(tolerance * abs(region.centre_cost))
            if relaxed is None or region.value - relaxed.objective <= tolerance * abs(relaxed.objective):
                break
            yield
            if self._must_plan_now(tuning.COARSE_TIME_RESERVE):
                break
        self._trust_region = self._new_trust_region(
            self._cut_generator, self._with_grid_margin(region.centre, region.centre_cost), tuning.WARM_RADIUS
        )

    def _with_grid_margin(self, fleet: np.ndarray, cost: float) -> np.ndarray:
        """Add grid assets in the years in which peaks that the coarse scenarios hide would shed load."""
        problem, recourse = self._problem, self._cut_generator.recourse
        step = problem.on_grid * problem.max_units
        share_by_asset = tuning.MARGIN_STEP / np.sqrt(problem.asset_members.sum(axis=1))
        step = step * (share_by_asset @ problem.asset_members)
        for _ in range(tuning.MARGIN_ROUNDS):
            self._cut_generator.screen(fleet)
            saved = -problem.discount * (recourse.hours.weight_h @ recourse.planes[..., :-1] @ step)
            short = saved > tuning.MARGIN_LEAST_SAVING * abs(cost)
            fleet = np.minimum(fleet + np.outer(short, step), problem.max_units)
        return fleet

    def _is_relaxation_solved(self, gaps: float) -> bool:
        """Whether the relaxation's best point is within this many working gaps of its bound."""
        return (
            self._relaxed is not None
            and self._trust_region.value - self._relaxed.objective <= self._gaps_in_money(gaps)
        )

    def _solve_relaxation(self, gaps: float) -> Steps:
        for _ in range(tuning.MOST_RELAXATION_STEPS):
            if self._is_relaxation_solved(gaps):
                return
            self._accept(self._trust_region.step(self._gaps_in_money(gaps)))
            yield
            if self._must_plan_now(tuning.PLAN_TIME_RESERVE):
                return

    def _round_and_repair(self, target: np.ndarray) -> Steps:
        """Round `target` to whole units, repair the result on the cuts, and price it.

        The repair comes first because one unit too few can shed much load, and such subproblems are slow.
        """
        fleet = round_fleet(self._trust_region.near, target, self._incumbent.out_of_time)
        search = LocalSearch(self._investment, self._cut_generator, trades=False)
        for _ in range(tuning.REPAIR_ROUNDS):
            fleet = search.descend(fleet, target, self._gaps_in_money(tuning.REPAIR_LEAST_GAIN_GAPS))
            tolerance = self._gaps_in_money(tuning.REPAIR_DONE_GAPS)
            if self._incumbent.out_of_time() or self._cut_generator.screen(fleet) <= tolerance:
                break
        self._price(fleet)
        yield

    def _raise_lagrangian_bound(self, rounds: int, *, by_site: bool = False) -> Steps:
        """Solve the yearly MILPs `rounds` times. In between, add Benders cuts towards their optima, which
        tend to lie where the cuts underestimate the cost.
        """
        centre, lagrangian = self._trust_region.centre, self._lagrangian
        # Other assets' units can stand in for each other across sites, so an integer total is nearly enough.
        integer_sites = np.array([by_site or site.asset.replaces_branch for site in self._problem.sites])
        for number in range(rounds):
            if number:
                trial = centre + np.where(integer_sites, 1, tuning.PROBE_STEP) * (
                    lagrangian.fleets[-1] - centre
                )
                estimate_before = self._cut_generator.estimate(trial)
                self._cut_generator.probe(trial, self._gaps_in_money(tuning.PROBE_STAKE_GAPS))
                if self._cut_generator.estimate(trial) - estimate_before > self._gaps_in_money(
                    tuning.RESOLVE_GAPS
                ):
                    self._accept(self._trust_region.master.solve())
                yield
            assert self._relaxed is not None
            self._incumbent.raise_bound(lagrangian.tighten(self._relaxed, integer_sites))
            yield

    def _search_locally(self, cut_generator: CutGenerator, most_moves: int, **moves: bool) -> Steps:
        """Improve the incumbent by local search. A plan found on the coarse scenarios is priced on the full
        ones when it promises to close the gap, and at the end.
        """
        incumbent, fleet = self._incumbent, self._incumbent.fleet
        if fleet is None:
            return
        error = incumbent.cost - self._investment.cost(fleet) - cut_generator.price(fleet)
        search = LocalSearch(self._investment, cut_generator, **moves).improve(
            fleet, self._gaps_in_money(tuning.MOVE_LEAST_GAIN_GAPS)
        )
        for moved, cost in islice(search, most_moves):
            fleet = moved
            if cut_generator is self._cut_generator or incumbent.proves(cost + error):
                error = self._price(fleet) - cost
            if incumbent.finished:
                break
        self._price(fleet)
        yield
