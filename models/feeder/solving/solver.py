"""A feeder model made ready to be searched, and to dispatch what the search finds."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..formulation.investment import Investment
from ..formulation.loss_segments import Calibration
from ..formulation.operation import Operation
from ..formulation.policy import policies
from ..inputs.hours import Hours
from ..inputs.problem import Problem
from .benders.coarse_scenarios import sketch_hours
from .benders.cut_generator import Oracle
from .benders.decomposition import Decomposition
from .benders.warm_start import Memory
from .extensive import solve_extensive
from .incumbent import Tracker
from .subproblems.column_generation import dispatch_under_policy
from .subproblems.dispatch import Dispatch
from .subproblems.recourse import Operator


@dataclass(frozen=True)
class Learned:
    """What a search yields beside its plan and bound."""

    memory: Memory | None = None
    budget_values: dict[str, float] = field(default_factory=dict)


class Solver:
    def __init__(self, operation: Operation, hours: Hours, threads: int) -> None:
        self.operation, self.hours, self.threads = operation, hours, threads
        self.problem = operation.problem
        self.oracle = Oracle(Operator(operation, hours, threads))
        sketch = sketch_hours(hours)
        self._sketch = None if sketch is None else Oracle(Operator(operation, sketch, threads))

    @classmethod
    def of(cls, problem: Problem, hours: Hours, calibration: Calibration, threads: int) -> "Solver":
        return cls(Operation(problem, hours, calibration), hours, threads)

    def search(
        self,
        tracker: Tracker,
        starts: list[np.ndarray],
        memory: Memory | None = None,
        *,
        narrowed: Problem | None = None,
    ) -> Learned:
        """Leave the best fleet and the bound in the tracker. `narrowed` has fewer builds to choose from."""
        problem = narrowed or self.problem
        if not problem.sites:
            cost = self.oracle.price(problem.existing)
            tracker.offer(problem.existing, cost)
            tracker.raise_bound(cost)
            return Learned()
        investment = Investment(problem)
        starts = [fleet for fleet in starts if investment.allows(fleet)]
        if problem.settings.solver.method == "extensive" and narrowed is None:
            solve_extensive(investment, self.oracle, tracker, starts)
            return Learned()
        decomposition = Decomposition(investment, self.oracle, self._sketch, tracker)
        decomposition.solve(starts, memory)
        return Learned(*decomposition.lessons()) if narrowed is None else Learned()

    def dispatch(self, year: int, fleet: np.ndarray) -> Dispatch:
        """A year's dispatch on the scenarios, within the policies if that fleet can meet them."""
        operator = self.oracle.operator
        if rules := policies(self.problem, self.hours, year):
            coupled = dispatch_under_policy(operator, year, fleet, rules)
            if coupled.met and coupled.added_cost.any():
                return replace(operator.dispatch(year, fleet, coupled.added_cost), values=coupled.values)
        return operator.dispatch(year, fleet)

    def missed_policy(self, fleet: np.ndarray) -> str | None:
        """In words, the first policy that a fleet cannot meet however it is dispatched."""
        operator = self.oracle.operator
        for year in range(self.problem.years):
            rules = policies(self.problem, self.hours, year)
            if not rules or dispatch_under_policy(operator, year, fleet[year], rules).met:
                continue
            for rule in rules:
                use = self.operation.quantity(rule.quantity)[0].sum(axis=0)
                values = operator.minimise(year, fleet[year], np.tile(use, (len(self.hours), 1)))[1]
                if (least := float(self.hours.weight_h @ values @ use)) > rule.limit:
                    return f"policy.{rule.key} in year {year + 1}: {rule.shortfall(least)}"
            return f"policy.co2_cap_t and policy.min_renewable_share together in year {year + 1}"
        return None
