"""Benders decomposition. Each stage runs only while the gap is still open."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ...formulation.investment import Investment
from ...inputs.problem import Problem
from ...inputs.settings import Capacitor, Reinforcement
from ..heuristics.local_search import LocalSearch
from ..heuristics.rounding import round_fleet
from ..incumbent import Incumbent
from .branching import branch
from .cut_generator import CutGenerator
from .lagrangian_bound import LagrangianBound
from .master import RelaxedSolution, rough_bound
from .trust_region import TrustRegion
from .warm_start import WarmStart, fits, make_warm_start, renewal_rounds, restore_cuts

_MOST_STEPS = 60
_FIRST_AIM = 0.001
# Up to this many years x sites, the integer master is quicker than any way round it.
_SMALL = 60
# Up to this many sites, the years' problems can afford whole units at each.
_FEW_SITES = 15

Steps = Iterator[None]


def _first_guess(problem: Problem) -> np.ndarray:
    """Some of everything, with no more capacitors than the load could use."""
    share = np.full(len(problem.sites), 0.4)
    bank_mvar = np.array(
        [site.asset.unit_kvar / 1000 if isinstance(site.asset, Capacitor) else 0 for site in problem.sites]
    )
    if bank_mvar @ problem.max_units:
        useful = 0.7 * problem.peak_loads[1].sum(axis=0).max() / (bank_mvar @ problem.max_units)
        share[bank_mvar > 0] = np.clip(useful, 0, 0.8)
    buildable = np.array([site.may_build.cumsum() > 0 for site in problem.sites]).T
    return np.maximum(problem.existing, buildable * share * problem.max_units)


class Decomposition:
    """Subproblems on a few merged scenarios steer the search. Only the true ones give costs and bounds."""

    def __init__(
        self,
        investment: Investment,
        cut_generator: CutGenerator,
        coarse: CutGenerator | None,
        incumbent: Incumbent,
    ) -> None:
        self._investment, self._cut_generator, self._coarse, self._incumbent = (
            investment,
            cut_generator,
            coarse,
            incumbent,
        )
        problem = self._problem = investment.problem
        self._money = cut_generator.recourse.hours.money_unit(problem)
        self._trust_region = self._relax_from(cut_generator, _first_guess(problem), 0.2)
        self._relaxed: RelaxedSolution | None = None
        self._years = LagrangianBound(
            self._trust_region.master, incumbent.progress, cut_generator.recourse.threads
        )

    def solve(self, starts: list[np.ndarray], warm_start: WarmStart | None) -> None:
        """Leave the result in the tracker. The first of the `starts` that is within the gap is kept."""
        incumbent = self._incumbent
        costs = [self._price(fleet) for fleet in starts]
        for _ in self._stages(warm_start):
            if incumbent.finished:
                break
        if incumbent.fleet is None and incumbent.bound < np.inf:
            self._price(
                round_fleet(self._trust_region.near, self._trust_region.centre, incumbent.out_of_time)
            )
        if incumbent.out_of_time() and not incumbent.cost - incumbent.bound < 0.2 * abs(incumbent.cost):
            incumbent.raise_bound(rough_bound(self._investment, self._cut_generator))
        for fleet, cost in zip(starts, costs, strict=True):
            if incumbent.proves(cost):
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
        incumbent, size = self._incumbent, self._problem.existing.size
        if warm_start is not None and fits(warm_start, self._cut_generator):
            yield from self._start_warm(warm_start)
        elif self._coarse is not None:
            yield from self._solve_coarse_relaxation(self._coarse)
        yield from self._close_relaxation(0.7)
        # An earlier plan that is near the bound is mended rather than replaced, so that sites stay put.
        if not self._is_within(2):
            yield from self._new_plan(self._trust_region.centre)
        anchors = [self._trust_region.centre]
        if size <= _SMALL:
            yield from branch(self._years, self._cut_generator, incumbent, anchors, nodes=10_000)
        by_site = has_few_sites = len(self._problem.sites) <= _FEW_SITES
        for effort in count(1):
            bound_before = incumbent.bound
            if self._is_within(1.6):
                yield from self._raise_bound(1, by_site=by_site)
            elif effort == 1:  # The plan is more likely at fault than the bound, and quicker to mend.
                yield from self._close_relaxation(0.45)
                yield from self._new_plan(self._trust_region.centre)
            yield from self._close_relaxation(0.25 / effort)
            if effort > 1 or not self._is_within(1.4):
                yield from self._new_plan(self._trust_region.centre)
            yield from self._raise_bound(3 * effort, by_site=by_site)
            if not self._is_within(1.6):
                yield from self._improve(self._cut_generator, 6 * effort, trades=False)
            if self._coarse is not None:
                yield from self._improve(self._coarse, 200 * effort, totals=False)
            yield from self._raise_bound(4 * effort, by_site=by_site)
            yield from self._improve(self._cut_generator, 30 * effort)
            # Where units are large for the feeder, only branching closes what is left.
            if effort > 1 or not self._is_within(2):
                nodes = min(max(5, 200_000 // size) * 4**effort, 10**9)
                yield from branch(self._years, self._cut_generator, incumbent, anchors, nodes=nodes)
            # When one kind of year's problem stops lifting the bound, the other gets its turn.
            if effort > 1 and incumbent.bound - bound_before < 0.05 * (incumbent.cost - incumbent.bound):
                by_site = has_few_sites or not by_site

    def _relax_from(self, cut_generator: CutGenerator, start: np.ndarray, radius: float) -> TrustRegion:
        return TrustRegion(self._investment, cut_generator, self._money, start, radius)

    def _share_of_gap(self, share: float) -> float:
        """In money. A narrow gap is approached by steps, or the first stage would use up the time."""
        incumbent, size = self._incumbent, abs(self._trust_region.centre_cost or self._incumbent.bound)
        next_step = min(_FIRST_AIM * size, 0.7 * (incumbent.cost - incumbent.bound))
        return max(share * max(next_step, incumbent.gap * size), 1e-9 * size)

    def _is_within(self, gaps: float) -> bool:
        return self._incumbent.cost - self._incumbent.bound <= self._share_of_gap(gaps)

    def _must_plan_now(self, share: float) -> bool:
        """Whether there is no plan yet, and no more than this share of the time is left."""
        progress = self._incumbent.progress
        return self._incumbent.fleet is None and progress.remaining_s <= share * (
            progress.remaining_s + progress.seconds
        )

    def _price(self, fleet: np.ndarray) -> float:
        return self._incumbent.offer(fleet, self._investment.cost(fleet) + self._cut_generator.price(fleet))

    def _accept(self, relaxed: RelaxedSolution | None) -> None:
        self._relaxed = relaxed
        self._incumbent.raise_bound(np.inf if relaxed is None else relaxed.objective)

    def _start_warm(self, warm_start: WarmStart) -> Steps:
        self._trust_region = self._relax_from(self._cut_generator, warm_start.centre, 0.03)
        if not restore_cuts(warm_start, self._cut_generator):
            for fleets, wanted in renewal_rounds(warm_start, self._cut_generator):
                self._cut_generator.add_cuts(fleets, wanted)
                yield
        if self._incumbent.fleet is not None:
            self._accept(self._trust_region.master.solve())
            yield
            if self._is_within(2):
                yield from self._raise_bound(1)

    def _solve_coarse_relaxation(self, coarse: CutGenerator) -> Steps:
        rough = self._trust_region = self._relax_from(coarse, self._trust_region.centre, 0.35)
        tolerance = 0.7 * max(self._incumbent.gap, _FIRST_AIM)
        for _ in range(_MOST_STEPS):
            relaxed = rough.step(tolerance * abs(rough.centre_cost))
            if relaxed is None or rough.value - relaxed.objective <= tolerance * abs(relaxed.objective):
                break
            yield
            if self._must_plan_now(0.7):
                break
        self._trust_region = self._relax_from(
            self._cut_generator, self._safe_side(rough.centre, rough.centre_cost), 0.03
        )

    def _safe_side(self, fleet: np.ndarray, cost: float) -> np.ndarray:
        """More grid assets in the years in which hours that the sketch merged away would shed much load."""
        problem, recourse = self._problem, self._cut_generator.recourse
        step = problem.on_grid * problem.max_units
        step = step * (0.12 / np.sqrt(problem.asset_members.sum(axis=1)) @ problem.asset_members)
        for _ in range(4):
            self._cut_generator.screen(fleet)
            saved = -problem.discount * (recourse.hours.weight_h @ recourse.planes[..., :-1] @ step)
            short = saved > 0.002 * abs(cost)
            fleet = np.minimum(fleet + np.outer(short, step), problem.max_units)
        return fleet

    def _is_closed(self, share: float) -> bool:
        """Whether the relaxation is solved to a share of the gap asked. The rest is for whole units."""
        return (
            self._relaxed is not None
            and self._trust_region.value - self._relaxed.objective <= self._share_of_gap(share)
        )

    def _close_relaxation(self, share: float) -> Steps:
        for _ in range(_MOST_STEPS):
            if self._is_closed(share):
                return
            self._accept(self._trust_region.step(self._share_of_gap(share)))
            yield
            if self._must_plan_now(0.35):
                return

    def _new_plan(self, target: np.ndarray) -> Steps:
        """Round, and mend the totals before pricing: one unit too few can shed much load, which is slow."""
        fleet = round_fleet(self._trust_region.near, target, self._incumbent.out_of_time)
        search = LocalSearch(self._investment, self._cut_generator, trades=False)
        for _ in range(4):
            fleet = search.descend(fleet, target, self._share_of_gap(0.01))
            if self._incumbent.out_of_time() or self._cut_generator.screen(fleet) <= self._share_of_gap(0.2):
                break
        self._price(fleet)
        yield

    def _raise_bound(self, rounds: int, *, by_site: bool = False) -> Steps:
        """The years' own integer problems, in turn with cuts where their optima found the cuts too flat."""
        centre, years = self._trust_region.centre, self._years
        # Units of other assets can stand in for each other, so their totals say most of it.
        whole = np.array([by_site or isinstance(site.asset, Reinforcement) for site in self._problem.sites])
        for number in range(rounds):
            if number:
                # Part of the way gives a slope that holds for the rest of it, and sheds less load.
                trial = centre + np.where(whole, 1, 0.35) * (years.fleets[-1] - centre)
                believed = self._cut_generator.estimate(trial)
                self._cut_generator.probe(trial, self._share_of_gap(0.1))
                if self._cut_generator.estimate(trial) - believed > self._share_of_gap(0.05):
                    self._accept(self._trust_region.master.solve())
                yield
            assert self._relaxed is not None
            self._incumbent.raise_bound(years.tighten(self._relaxed, whole))
            yield

    def _improve(self, cut_generator: CutGenerator, most_moves: int, **moves: bool) -> Steps:
        """Local search on the best plan. The sketch's plan is priced once it promises to close the gap."""
        incumbent, fleet = self._incumbent, self._incumbent.fleet
        if fleet is None:
            return
        error = incumbent.cost - self._investment.cost(fleet) - cut_generator.price(fleet)
        search = LocalSearch(self._investment, cut_generator, **moves).improve(
            fleet, self._share_of_gap(0.005)
        )
        for moved, cost in islice(search, most_moves):
            fleet = moved
            if cut_generator is self._cut_generator or incumbent.proves(cost + error):
                error = self._price(fleet) - cost
            if incumbent.finished:
                break
        self._price(fleet)
        yield
