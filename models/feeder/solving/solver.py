"""The solver's entry: it searches by the study's method, and dispatches the plan that it finds."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..formulation.investment_matrices import Investment
from ..formulation.loss_segments import Calibration
from ..formulation.period_lp import PeriodLp
from ..formulation.policy import policies
from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem
from .benders.coarse_scenarios import coarse_scenarios
from .benders.cut_generator import CutGenerator
from .benders.decomposition import Decomposition
from .benders.warm_start import WarmStart
from .extensive import solve_extensive
from .incumbent import Incumbent
from .subproblems.column_generation import dispatch_under_policy
from .subproblems.dispatch import Dispatch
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
        coarse = coarse_scenarios(hours)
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
            return SearchByproducts()
        decomposition = Decomposition(investment, self.cut_generator, self._coarse, incumbent)
        decomposition.solve(starts, warm_start)
        if narrowed is not None:
            return SearchByproducts()
        return SearchByproducts(decomposition.warm_start(), decomposition.budget_values())

    def dispatch(self, year: int, fleet: np.ndarray) -> Dispatch:
        """A year's dispatch on the scenarios, within the policies if that fleet can meet them."""
        recourse = self.cut_generator.recourse
        if rules := policies(self.problem, self.hours, year):
            under_policy = dispatch_under_policy(recourse, year, fleet, rules)
            if under_policy.met and under_policy.added_cost.any():
                return replace(
                    recourse.dispatch(year, fleet, under_policy.added_cost), values=under_policy.values
                )
        return recourse.dispatch(year, fleet)

    def missed_policy(self, fleet: np.ndarray) -> str | None:
        """In words, the first policy that a fleet cannot meet however it is dispatched."""
        recourse = self.cut_generator.recourse
        for year in range(self.problem.years):
            rules = policies(self.problem, self.hours, year)
            if not rules or dispatch_under_policy(recourse, year, fleet[year], rules).met:
                continue
            for rule in rules:
                use = self.period_lp.quantity(rule.quantity)[0].sum(axis=0)
                values = recourse.minimise(year, fleet[year], np.tile(use, (len(self.hours), 1)))[1]
                if (least := float(self.hours.weight_h @ values @ use)) > rule.limit:
                    return f"policy.{rule.key} in year {year + 1}: {rule.shortfall(least)}"
            return f"policy.co2_cap_t and policy.min_renewable_share together in year {year + 1}"
        return None
