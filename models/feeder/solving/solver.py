"""The solver's entry: it searches for a plan by the study's method."""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ...common.progress import Progress
from ..formulation.calibration import Calibration
from ..formulation.investment_matrices import Investment
from ..formulation.period_lp import PeriodLp
from ..inputs.firm_capacity import firm_shortfall_mva
from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem
from .benders.coarse_scenarios import coarse_scenarios
from .benders.coarse_start import Sketch, make_sketch
from .benders.cut_generator import CutGenerator
from .benders.decomposition import Decomposition
from .benders.warm_start import WarmStart
from .extensive import solve_extensive
from .heuristics.idle_units import drop_idle_units
from .heuristics.rounding import round_to_nearest
from .incumbent import Incumbent
from .subproblems.recourse import Recourse


@dataclass(frozen=True)
class SearchByproducts:
    """What a search yields beside its plan and bound: a warm start, and each budget's shadow price."""

    warm_start: WarmStart | None = None
    budget_values: dict[str, float] = field(default_factory=dict)


class FeederSolver:
    """One model on one set of scenarios. Its searches share their Benders cuts and simplex bases."""

    def __init__(self, period_lp: PeriodLp, hours: OperatingPeriods, threads: int) -> None:
        self.period_lp, self.hours, self.threads = period_lp, hours, threads
        self.problem = period_lp.problem
        self.cut_generator = CutGenerator(Recourse(period_lp, hours, threads))
        coarse = coarse_scenarios(self.problem, hours)
        self._coarse = None if coarse is None else CutGenerator(Recourse(period_lp, coarse, threads))
        self.sketch: Sketch | None = None
        """Once it is made. That of a similar model will do."""

    @classmethod
    def of(
        cls, problem: Problem, hours: OperatingPeriods, calibration: Calibration, threads: int
    ) -> "FeederSolver":
        return cls(PeriodLp(problem, hours, calibration), hours, threads)

    def variant(self, problem: Problem, years: np.ndarray) -> "FeederSolver":
        """A solver for another investment problem, whose years are these of the present one."""
        variant = copy(self)
        variant.sketch = None
        vars(variant).pop("investment", None)
        variant.problem, variant.period_lp = problem, self.period_lp.variant(problem, years)

        def sharing(own: CutGenerator) -> CutGenerator:
            other = CutGenerator(Recourse(variant.period_lp, own.recourse.hours, self.threads))
            other.take_over(own, years)
            return other

        variant.cut_generator, variant._coarse = (
            sharing(self.cut_generator),
            self._coarse and sharing(self._coarse),
        )
        return variant

    @cached_property
    def investment(self) -> Investment:
        return Investment(self.problem)

    def sketched_plan(self, progress: Progress) -> np.ndarray | None:
        """A rough plan for little work. None if the search itself is as quick."""
        if not self.problem.sites or self.problem.settings.solver.method == "extensive":
            return None
        sketch = self._sketched(self.investment, self.problem.settings.solver.gap, progress)
        return sketch and round_to_nearest(self.investment, sketch.fleet)

    def _sketched(self, investment: Investment, gap: float, progress: Progress) -> Sketch | None:
        if investment.problem is not self.problem:
            return self._coarse and make_sketch(investment, self._coarse, gap, progress)
        self.sketch = self.sketch or (self._coarse and make_sketch(investment, self._coarse, gap, progress))
        return self.sketch

    def search(
        self,
        incumbent: Incumbent,
        starts: list[np.ndarray],
        warm_start: WarmStart | None = None,
        *,
        narrowed: Problem | None = None,
        keeps_start: bool = True,
    ) -> SearchByproducts:
        """Search from the `starts`, and leave the best fleet and the lower bound in `incumbent`.

        `narrowed` is the same problem with fewer candidates, for which the cuts found so far still hold. With
        `keeps_start`, the first start that is within the gap is preferred to a cheaper plan.
        """
        problem = narrowed or self.problem
        if not problem.sites:
            is_firm = not firm_shortfall_mva(problem, problem.existing).any()
            cost = self.cut_generator.price(problem.existing) if is_firm else np.inf
            incumbent.offer(problem.existing, cost)
            incumbent.raise_bound(cost)
            return SearchByproducts()
        investment = Investment(narrowed) if narrowed else self.investment
        starts = [fleet for fleet in starts if investment.allows(fleet)]
        if (
            problem.settings.solver.method == "extensive"
            and narrowed is None
            and problem is self.period_lp.operation.problem
        ):
            solve_extensive(investment, self.cut_generator, incumbent, starts)
            drop_idle_units(investment, self.cut_generator, incumbent)
            return SearchByproducts()
        sketch = partial(self._sketched, investment, incumbent.gap, incumbent.progress)
        decomposition = Decomposition(investment, self.cut_generator, sketch, incumbent)
        decomposition.solve(starts, warm_start, keeps_start)
        drop_idle_units(investment, self.cut_generator, incumbent)
        if narrowed is not None or not keeps_start:
            return SearchByproducts()
        return SearchByproducts(decomposition.warm_start(), decomposition.budget_values())
