"""The solver's entry: it searches for a plan by the study's method."""

from dataclasses import dataclass, field

import numpy as np

from ..formulation.calibration import Calibration
from ..formulation.investment_matrices import Investment
from ..formulation.period_lp import PeriodLp
from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem
from .benders.coarse_scenarios import coarse_scenarios
from .benders.cut_generator import CutGenerator
from .benders.decomposition import Decomposition
from .benders.warm_start import WarmStart
from .extensive import solve_extensive
from .heuristics.idle_units import drop_idle_units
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

    @classmethod
    def of(
        cls, problem: Problem, hours: OperatingPeriods, calibration: Calibration, threads: int
    ) -> "FeederSolver":
        return cls(PeriodLp(problem, hours, calibration), hours, threads)

    def search(
        self,
        incumbent: Incumbent,
        starts: list[np.ndarray],
        warm_start: WarmStart | None = None,
        *,
        narrowed: Problem | None = None,
    ) -> SearchByproducts:
        """Search from the `starts`, and leave the best fleet and the lower bound in `incumbent`.

        `narrowed` is the same problem with fewer candidates, for which the cuts found so far still hold.
        """
        problem = narrowed or self.problem
        if not problem.sites:
            cost = self.cut_generator.price(problem.existing)
            incumbent.offer(problem.existing, cost)
            incumbent.raise_bound(cost)
            return SearchByproducts()
        investment = Investment(problem)
        starts = [fleet for fleet in starts if investment.allows(fleet)]
        if problem.settings.solver.method == "extensive" and narrowed is None:
            solve_extensive(investment, self.cut_generator, incumbent, starts)
            drop_idle_units(investment, self.cut_generator, incumbent)
            return SearchByproducts()
        decomposition = Decomposition(investment, self.cut_generator, self._coarse, incumbent)
        decomposition.solve(starts, warm_start)
        drop_idle_units(investment, self.cut_generator, incumbent)
        if narrowed is not None:
            return SearchByproducts()
        return SearchByproducts(decomposition.warm_start(), decomposition.budget_values())
