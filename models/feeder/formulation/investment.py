"""The first stage of the two-stage problem: what may be built, and what it costs."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..inputs.firm_capacity import existing_capacity_mva
from ..inputs.problem import Problem, Site
from .components import Components, Key

BUDGETS = ("annuity_budget", "capex_budget", "yearly_capex_budget")
FIRM_CAPACITY = "firm_capacity"


def state_investment(components: Components, problem: Problem) -> list[Any]:
    """Add the whole numbers `built` and `in_service`, by year, asset and bus. Gives their cost in each
    year.
    """
    tree, places = problem.tree, list(product(range(problem.years), problem.sites))
    most_built = [site.most_built for site in problem.sites]
    for year, site in places:
        key = (*tree.key(year), *site.key)
        components.variable("built", key, site.least_built[year], most_built[site.index][year], whole=True)
    for year, site in places:
        least, most = site.existing_by_year[year], site.asset.max_units
        components.variable("in_service", (*tree.key(year), *site.key), least, most, whole=True)
    units = _Units(components, problem)
    for site in problem.sites:
        _carry_units(units, site)
    _limit_generation(units)
    _replace_once(units)
    _keep_firm_capacity(units)
    annuities, capex, others = _money_by_year(units)
    _keep_budgets(units, annuities, capex)
    return [annuity + other for annuity, other in zip(annuities, others, strict=True)]


@dataclass(frozen=True)
class _Units:
    """The investment's variables and constraints, by planning year."""

    components: Components
    problem: Problem

    def built(self, year: int, site: Site) -> Any:
        return self.components.model.built[*self.problem.tree.key(year), *site.key]

    def in_service(self, year: int, site: Site) -> Any:
        return self.components.model.in_service[*self.problem.tree.key(year), *site.key]

    def require(self, name: str, year: int, key: Key, relation: Any) -> None:
        self.components.constraint(name, (*self.problem.tree.key(year), *key), relation)


def _carry_units(units: _Units, site: Site) -> None:
    """in_service[t] = in_service[t - 1] + built[t] - built[t - lifetime], apart from existing plant

    Years that are the same to whoever places the order build the same. That is non-anticipativity.
    """
    problem = units.problem

    def new_plant(year: int) -> Any:
        return 0 if year < 0 else units.in_service(year, site) - site.existing_by_year[year]

    for year, (parent, oldest) in enumerate(
        zip(problem.tree.parent, problem.retiring[:, site.index], strict=True)
    ):
        retired = units.built(oldest, site) if oldest >= 0 else 0
        units.require(
            "carry_units",
            year,
            site.key,
            new_plant(year) == new_plant(parent) + units.built(year, site) - retired,
        )
        if site.decision[year] != year:
            units.require(
                "same_order",
                year,
                site.key,
                units.built(year, site) == units.built(site.decision[year], site),
            )


def _limit_generation(variables: _Units) -> None:
    """The rating of all generators at a bus <= max_generation_kw"""
    problem = variables.problem
    limit_kw = problem.settings.network.max_generation_kw
    if limit_kw is None:
        return
    by_bus = defaultdict(list)
    for site in problem.sites:
        if site.asset.generation_kw:
            by_bus[site.bus].append((site.asset.generation_kw, site.asset.max_units, site.index))
    for bus, units in by_bus.items():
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
        for year, (number, (sizes, limit)) in product(range(problem.years), enumerate(rules, 1)):
            rating = sum(
                size * variables.in_service(year, problem.sites[index]) for index, size in sizes.items()
            )
            variables.require("max_generation", year, (problem.network.buses[bus], number), rating <= limit)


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


def _replace_once(units: _Units) -> None:
    """In each future, a branch is replaced at most once, and has one conductor at a time."""
    problem, by_bus = units.problem, defaultdict(list)
    for site in problem.sites:
        if site.asset.replaces_branch:
            by_bus[problem.network.buses[site.bus]].append(site)
    for bus, sites in by_bus.items():
        for leaf in problem.tree.leaves.tolist():
            replacements = sum(units.built(year, site) for year in problem.tree.path(leaf) for site in sites)
            units.require("replace_once", leaf, (bus,), replacements <= 1)
        for year in range(problem.years) if len(sites) > 1 else ():
            units.require(
                "one_conductor", year, (bus,), sum(units.in_service(year, site) for site in sites) <= 1
            )


def _keep_firm_capacity(units: _Units) -> None:
    """peak <= capacity + transformers + contracts - the largest transformer in service

    That is the largest that exists, or one of a larger type if `has_unit` says that one is built.
    """
    problem = units.problem
    if not problem.settings.policy.firm_capacity or not problem.sites:
        return
    capacity, largest = existing_capacity_mva(problem.settings, problem.network)
    for year in range(problem.years):
        sizes = [(site.asset.transformer_mva + site.asset.firm_support_mva, site) for site in problem.sites]
        missing = (
            float(problem.peak_mva[year])
            - capacity
            - sum(size * units.in_service(year, site) for size, site in sizes)
        )
        units.require(FIRM_CAPACITY, year, (), (None, missing + largest, 0))
        for site in problem.sites:
            if site.asset.transformer_mva > largest:
                has_unit = units.components.variable(
                    "has_unit", (*problem.tree.key(year), *site.key), 0, 1, whole=True
                )
                units.require(
                    "needs_unit",
                    year,
                    site.key,
                    units.in_service(year, site) <= site.asset.max_units * has_unit,
                )
                units.require(
                    FIRM_CAPACITY, year, site.key, missing + site.asset.transformer_mva * has_unit <= 0
                )


def _money_by_year(units: _Units) -> tuple[list[Any], list[Any], list[Any]]:
    """Annuities, capex, and contracts' fees less subsidies, in the money of each year.

    A subsidy is spread over the asset's life, like its capex. The published model pays it all at once.
    """
    problem = units.problem
    annuities, capex, others = ([[] for _ in range(problem.years)] for _ in range(3))
    for site in problem.sites:
        asset, price = site.asset, site.price_by_year
        yearly = price * problem.yearly_cost_share(asset)
        for year in range(problem.years):
            if np.ptp(price):
                vintages = problem.tree.path(year)[-asset.lifetime_years :]
                costs = [yearly[each] * units.built(each, site) for each in vintages]
            else:
                costs = [yearly[0] * (units.in_service(year, site) - site.existing_by_year[year])]
            if asset.is_contract:
                others[year] += costs
                continue
            annuities[year] += costs
            capex[year].append(price[year] * units.built(year, site))
            if asset.subsidy:
                subsidised = capex[year][-1:] if problem.settings.is_published else costs
                others[year] += [-asset.subsidy * each for each in subsidised]
    return [*map(pyo.quicksum, annuities)], [*map(pyo.quicksum, capex)], [*map(pyo.quicksum, others)]


def _keep_budgets(units: _Units, annuities: list[Any], capex: list[Any]) -> None:
    """A budget holds in every future."""
    problem, tree = units.problem, units.problem.tree
    discounted = {
        leaf: sum(problem.present_value[year] * capex[year] for year in tree.path(leaf))
        for leaf in tree.leaves.tolist()
    }
    for name, amounts in zip(
        BUDGETS, (dict(enumerate(annuities)), discounted, dict(enumerate(capex))), strict=True
    ):
        if (budget := getattr(problem.settings.economics, name)) is not None and problem.sites:
            for year, amount in amounts.items():
                units.require(name, year, (), (None, amount, budget))


def present_cost(problem: Problem, costs_by_year: list[Any]) -> Any:
    """Discounted, and weighted by the futures' probabilities."""
    return sum(float(weight) * cost for weight, cost in zip(problem.discount, costs_by_year, strict=True))
