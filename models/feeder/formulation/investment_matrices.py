"""The investment model compiled to matrices, from which the master problem is built."""

from collections import defaultdict
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ...common.highs import CompiledModel, picker
from ..inputs.problem import Problem
from .components import Components
from .investment import BUDGETS, FIRM_CAPACITY, present_cost, state_investment


class Investment:
    """The compiled investment model. `built` and `fleet` hold its columns, by year and site."""

    def __init__(self, problem: Problem) -> None:
        components = Components("investment")
        model = components.model
        costs = state_investment(components, problem)
        model.present_cost = pyo.Objective(expr=present_cost(problem, costs))
        compiled = CompiledModel(model, components.variables, components.constraints)
        shape = problem.years, len(problem.sites)
        self.problem, self.matrices = problem, compiled.matrices
        self.built = compiled.columns(model.built.values()).reshape(shape)
        self.fleet = compiled.columns(model.in_service.values()).reshape(shape)
        self.yearly_costs = compiled.linear(costs)
        """By year: coefficients on the columns, and a constant."""
        names = np.array([each.parent_component().name for each in compiled.constraints])
        self._is_firm_capacity = names == FIRM_CAPACITY
        has_unit, places = (
            model.component("has_unit") or {},
            list(model.in_service) if model.component("has_unit") else [],
        )
        self._has_unit = compiled.columns(has_unit.values())
        self._has_unit_place = np.flatnonzero([key in has_unit for key in places])
        self._year_rules: dict[int, tuple[sparse.csr_array, np.ndarray]] = {}
        self.budget_rows: dict[str, list[int]] = defaultdict(list)
        for row, constraint in enumerate(compiled.constraints):
            if constraint.parent_component().name in BUDGETS:
                self.budget_rows[constraint.parent_component().name].append(row)

    @cached_property
    def totals(self) -> sparse.csr_array:
        """Over the columns: a row for each year and asset, which sums its units in service."""
        by_asset = sparse.kron(sparse.eye_array(self.problem.years), self.problem.asset_members)
        return sparse.csr_array(by_asset @ picker(self.fleet, len(self.matrices.cost)))

    @cached_property
    def rule_years(self) -> np.ndarray:
        """For each row that limits one year's fleet and nothing else, that year; -1 for the others."""
        year_of = np.full(len(self.matrices.cost), -1)
        year_of[self.fleet] = np.arange(self.problem.years)[:, None]
        matrix = self.matrices.matrix
        years = [set(year_of[matrix.indices[start:end]]) for start, end in pairwise(matrix.indptr)]
        return np.array([each.pop() if len(each) == 1 else -1 for each in years], dtype=int)

    def year_rules(self, year: int) -> tuple[sparse.csr_array, np.ndarray]:
        """Those rows of a year, as rows x fleet <= limits."""
        if year not in self._year_rules:
            rows = np.flatnonzero(self.rule_years == year)
            self._year_rules[year] = (
                self.matrices.matrix[rows][:, self.fleet[year]],
                self.matrices.row_upper[rows],
            )
        return self._year_rules[year]

    @cached_property
    def cost_by_fleet(self) -> np.ndarray:
        """What one more unit in service costs, by year and site, with the builds that it implies."""
        problem, by_build = self.problem, self.matrices.cost[self.built]
        for year in reversed(range(problem.years)):
            due = np.flatnonzero(problem.retiring[year] >= 0)
            by_build[problem.retiring[year, due], due] += by_build[year, due]
        of_children = np.zeros((problem.years + 1, len(problem.sites)))
        np.add.at(of_children, problem.tree.parent, by_build)
        return self.matrices.cost[self.fleet] - (of_children[:-1] - by_build)

    def values(self, fleet: np.ndarray) -> np.ndarray:
        values = np.zeros(len(self.matrices.cost))
        values[self.built], values[self.fleet] = self.problem.built(fleet), fleet
        values[self._has_unit] = fleet.ravel()[self._has_unit_place] > 0
        return values

    def cost(self, fleet: np.ndarray) -> float:
        return float(self.matrices.cost @ self.values(fleet) + self.matrices.offset)

    def costs_by_year(self, fleet: np.ndarray) -> np.ndarray:
        return self.yearly_costs[0] @ self.values(fleet) + self.yearly_costs[1]

    def allows(self, fleet: np.ndarray, *, is_whole_plan: bool = True) -> bool:
        """A plan that is still being added to need not have its firm capacity yet."""
        values, limits = self.values(fleet), self.matrices
        if (values < limits.lower - 1e-9).any() or (values > limits.upper + 1e-9).any():
            return False
        rows = limits.matrix @ values
        kept = (rows <= limits.row_upper + 1e-7) & (rows >= limits.row_lower - 1e-7)
        return bool((kept | (self._is_firm_capacity & (not is_whole_plan))).all())
