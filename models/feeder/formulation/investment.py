"""The first stage of the two-stage problem: what may be built, and what it costs."""

from collections import defaultdict
from itertools import combinations, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..inputs.economics import annuity, capex_by_year
from ..inputs.problem import Problem, Site
from .components import Components

BUDGETS = ("annuity_budget", "capex_budget", "yearly_capex_budget")


def state_investment(components: Components, problem: Problem) -> Any:
    """Add the whole numbers `built` and `in_service`, by year, asset and bus. Gives their present cost."""
    model, places = components.model, list(product(range(problem.years), problem.sites))
    for year, site in places:
        most = site.asset.max_units * int(site.may_build[year])
        components.variable("built", (year + 1, *site.key), site.least_built[year], most, whole=True)
    for year, site in places:
        least, most = site.existing_by_year[year], site.asset.max_units
        components.variable("in_service", (year + 1, *site.key), least, most, whole=True)
    for site in problem.sites:
        _carry_units(components, site, problem.years)
    _limit_generation(components, problem)
    _replace_once(components, problem)
    annuities, capex, subsidies = _money_by_year(model, problem)
    _keep_budgets(components, problem, annuities, capex)
    return sum(problem.discount[year] * (annuities[year] - subsidies[year]) for year in range(problem.years))


def _carry_units(components: Components, site: Site, years: int) -> None:
    """in_service[t] = in_service[t - 1] + built[t] - built[t - lifetime], apart from existing plant"""
    model, before = components.model, 0
    for year in range(1, years + 1):
        oldest, key = year - site.asset.lifetime_years, (year, *site.key)
        retired = model.built[oldest, *site.key] if oldest >= 1 else 0
        new_plant = model.in_service[key] - site.existing_by_year[year - 1]
        components.constraint("carry_units", key, new_plant == before + model.built[key] - retired)
        before = new_plant


def _limit_generation(components: Components, problem: Problem) -> None:
    """The rating of all generators at a bus <= max_generation_kw"""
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
        for year, (number, (sizes, limit)) in product(range(1, problem.years + 1), enumerate(rules, 1)):
            rating = sum(
                size * components.model.in_service[year, *problem.sites[index].key]
                for index, size in sizes.items()
            )
            components.constraint(
                "max_generation", (year, problem.network.buses[bus], number), rating <= limit
            )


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


def _replace_once(components: Components, problem: Problem) -> None:
    """A branch is replaced at most once, and has one conductor at a time."""
    model, years, by_bus = components.model, range(1, problem.years + 1), defaultdict(list)
    for site in problem.sites:
        if site.asset.replaces_branch:
            by_bus[problem.network.buses[site.bus]].append(site.key)
    for bus, keys in by_bus.items():
        replacements = sum(model.built[year, *key] for year in years for key in keys)
        components.constraint("replace_once", (bus,), replacements <= 1)
        for year in years if len(keys) > 1 else ():
            conductors = sum(model.in_service[year, *key] for key in keys)
            components.constraint("one_conductor", (year, bus), conductors <= 1)


def _money_by_year(model: Any, problem: Problem) -> tuple[list[Any], list[Any], list[Any]]:
    """Annuities, capex and subsidies, in the money of each year.

    A subsidy is spread over the asset's life, like its capex. The published model pays it all at once.
    """
    annuities, capex, subsidies = ([[] for _ in range(problem.years)] for _ in range(3))
    for site in problem.sites:
        asset, price = site.asset, capex_by_year(site, problem.years)
        yearly = price * annuity(problem.settings.economics.interest_rate, asset.lifetime_years)
        built = [model.built[year + 1, *site.key] for year in range(problem.years)]
        for year in range(problem.years):
            capex[year].append(price[year] * built[year])
            first = len(annuities[year])
            if asset.capex_growth:
                vintages = range(max(0, year - asset.lifetime_years + 1), year + 1)
                annuities[year] += [yearly[each] * built[each] for each in vintages]
            else:
                new_plant = model.in_service[year + 1, *site.key] - site.existing_by_year[year]
                annuities[year].append(yearly[0] * new_plant)
            subsidised = capex[year][-1:] if problem.settings.is_published else annuities[year][first:]
            subsidies[year] += [asset.subsidy * each for each in subsidised]
    return [*map(pyo.quicksum, annuities)], [*map(pyo.quicksum, capex)], [*map(pyo.quicksum, subsidies)]


def _keep_budgets(components: Components, problem: Problem, annuities: list[Any], capex: list[Any]) -> None:
    discounted = sum(factor * each for factor, each in zip(problem.discount, capex, strict=True))
    for name, amounts in zip(BUDGETS, (annuities, [discounted], capex), strict=True):
        if (budget := getattr(problem.settings.economics, name)) is not None and problem.sites:
            for number, amount in enumerate(amounts, 1):
                components.constraint(name, (number,), (None, amount, budget))
