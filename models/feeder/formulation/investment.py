"""What may be built and what it costs, in Pyomo."""

from collections import defaultdict
from functools import cached_property
from itertools import combinations, pairwise, product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ...common.highs import CompiledModel, picker
from ..inputs.economics import annuity, capex_by_year
from ..inputs.problem import Problem, Site
from ..inputs.settings import Generator, Reinforcement


def state_investment(problem: Problem) -> Any:
    """`built[t, site]` units are usable from year t for their lifetime; `fleet[t, site]` is in service."""
    model: Any = pyo.ConcreteModel()
    years, sites = range(problem.years), problem.sites

    def build_range(_: Any, year: int, index: int) -> tuple[float, float]:
        site = sites[index]
        return site.least_built[year], site.asset.max_units * int(site.may_build[year])

    def fleet_range(_: Any, year: int, index: int) -> tuple[float, float]:
        return sites[index].existing_by_year[year], sites[index].asset.max_units

    model.built = pyo.Var(years, range(len(sites)), domain=pyo.Integers, bounds=build_range)
    model.fleet = pyo.Var(years, range(len(sites)), domain=pyo.Integers, bounds=fleet_range)
    model.rules = pyo.ConstraintList()
    for site in sites:
        _carry_fleet(model, site, problem.years)
    _limit_generation(model, problem)
    _reinforce_once(model, problem)
    annuities, capex, subsidies = _money_by_year(model, problem)
    _keep_budgets(model, problem, annuities, capex)
    model.cost = pyo.Objective(expr=sum(problem.discount[t] * (annuities[t] - subsidies[t]) for t in years))
    return model


def _carry_fleet(model: Any, site: Site, years: int) -> None:
    """fleet[t] = fleet[t - 1] + built[t] - built[t - lifetime], apart from existing plant"""
    before = 0
    for year in range(years):
        oldest = year - site.asset.lifetime_years
        retired = model.built[oldest, site.index] if oldest >= 0 else 0
        new_plant = model.fleet[year, site.index] - site.existing_by_year[year]
        model.rules.add(new_plant == before + model.built[year, site.index] - retired)
        before = new_plant


def _limit_generation(model: Any, problem: Problem) -> None:
    """Wind and PV rating at a bus <= max_generation_kw"""
    limit_kw = problem.settings.network.max_generation_kw
    if limit_kw is None:
        return
    by_bus = defaultdict(list)
    for site in problem.sites:
        if isinstance(site.asset, Generator):
            by_bus[site.bus].append((site.asset.unit_kw, site.asset.max_units, site.index))
    for units in by_bus.values():
        if sum(size * most for size, most, _ in units) <= limit_kw:
            continue
        rules = [({index: size for size, _, index in units}, limit_kw)]
        rules += [
            ({index: 1}, _fitting(limit_kw, size)) for size, most, index in units if size * most > limit_kw
        ]
        for large, small in combinations(sorted(units, reverse=True), 2):
            rules += [
                ({large[2]: slope, small[2]: 1}, top) for slope, top in _hull(limit_kw, large[:2], small[:2])
            ]
        for year, (sizes, limit) in product(range(problem.years), rules):
            model.rules.add(sum(size * model.fleet[year, index] for index, size in sizes.items()) <= limit)


def _fitting(room_kw: float, unit_kw: float) -> int:
    return int(room_kw / unit_kw + 1e-9)


def _hull(limit_kw: float, large: tuple[float, int], small: tuple[float, int]) -> list[tuple[float, float]]:
    """The falling sides, small + slope x large <= top, of the hull of the whole-unit pairs that fit.

    They allow the same plans, and keep the relaxation from filling a bus with a fraction of a turbine.
    """
    counts = np.arange(min(large[1], _fitting(limit_kw, large[0])) + 1)
    if len(counts) > 100:
        return []
    beside = np.array([min(small[1], _fitting(limit_kw - count * large[0], small[0])) for count in counts])
    sides, corner = [], 0
    while corner < counts[-1]:
        slopes = (beside[corner] - beside[corner + 1 :]) / (counts[corner + 1 :] - corner)
        if (slope := float(slopes.min())) > 0:
            sides.append((slope, float(beside[corner] + slope * corner)))
        corner += 1 + int(np.flatnonzero(slopes == slope)[-1])
    return sides


def _reinforce_once(model: Any, problem: Problem) -> None:
    by_bus = defaultdict(list)
    for site in problem.sites:
        if isinstance(site.asset, Reinforcement):
            by_bus[site.bus].append(site.index)
    for sites in by_bus.values():
        model.rules.add(sum(model.built[year, site] for year in range(problem.years) for site in sites) <= 1)
        for year in range(problem.years if len(sites) > 1 else 0):
            model.rules.add(sum(model.fleet[year, site] for site in sites) <= 1)


def _money_by_year(model: Any, problem: Problem) -> tuple[list[Any], list[Any], list[Any]]:
    annuities, capex, subsidies = ([[] for _ in range(problem.years)] for _ in range(3))
    for site in problem.sites:
        asset, price = site.asset, capex_by_year(site.asset, problem.years)
        yearly = price * annuity(problem.settings.economics.interest_rate, asset.lifetime_years)
        for year in range(problem.years):
            capex[year].append(price[year] * model.built[year, site.index])
            subsidies[year].append(asset.subsidy * capex[year][-1])
            if asset.capex_growth:
                vintages = range(max(0, year - asset.lifetime_years + 1), year + 1)
                annuities[year] += [yearly[each] * model.built[each, site.index] for each in vintages]
            else:
                annuities[year].append(
                    yearly[0] * (model.fleet[year, site.index] - site.existing_by_year[year])
                )
    return [*map(pyo.quicksum, annuities)], [*map(pyo.quicksum, capex)], [*map(pyo.quicksum, subsidies)]


def _keep_budgets(model: Any, problem: Problem, annuities: list[Any], capex: list[Any]) -> None:
    economics = problem.settings.economics
    spending = {
        "annuity_budget": annuities,
        "capex_budget": [sum(factor * each for factor, each in zip(problem.discount, capex, strict=True))],
        "yearly_capex_budget": capex,
    }
    for name, amounts in spending.items():
        if (budget := getattr(economics, name)) is not None:
            rules: Any = pyo.ConstraintList()
            model.add_component(name, rules)
            for amount in amounts:
                rules.add((None, amount, budget))


class Investment:
    """The compiled investment model. `built` and `fleet` hold its columns, by year and site."""

    def __init__(self, problem: Problem) -> None:
        model = state_investment(problem)
        compiled = CompiledModel(model)
        shape = problem.years, len(problem.sites)
        self.problem, self.matrices = problem, compiled.matrices
        self.built = compiled.columns(model.built.values()).reshape(shape)
        self.fleet = compiled.columns(model.fleet.values()).reshape(shape)
        self._year_rules: dict[int, tuple[sparse.csr_array, np.ndarray]] = {}
        self.budget_rows: dict[str, list[int]] = defaultdict(list)
        for row, constraint in enumerate(compiled.constraints):
            if constraint.parent_component() is not model.rules:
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
        by_build = self.matrices.cost[self.built]
        for year in reversed(range(self.problem.years)):
            due = np.flatnonzero(year + self.problem.lifetimes < self.problem.years)
            by_build[year, due] += by_build[year + self.problem.lifetimes[due], due]
        return self.matrices.cost[self.fleet] - np.diff(by_build, axis=0, append=0)

    def values(self, fleet: np.ndarray) -> np.ndarray:
        values = np.zeros(len(self.matrices.cost))
        values[self.built], values[self.fleet] = self.problem.built(fleet), fleet
        return values

    def cost(self, fleet: np.ndarray) -> float:
        return float(self.matrices.cost @ self.values(fleet) + self.matrices.offset)

    def allows(self, fleet: np.ndarray) -> bool:
        values, limits = self.values(fleet), self.matrices
        if (values < limits.lower - 1e-9).any() or (values > limits.upper + 1e-9).any():
            return False
        # The only rows with a lower bound tie the fleet to the builds, which `values` has done.
        return bool((limits.matrix @ values <= limits.row_upper + 1e-7).all())
