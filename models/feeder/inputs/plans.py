"""Plans as users see them, priced and checked by plain bookkeeping, apart from the solver's model."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ..assets.branch_asset import BranchAsset
from ..tables import Plan
from .problem import Problem
from .settings import FeederSettings
from .topology import is_circuit


@dataclass(frozen=True)
class Ledger:
    """A plan's units by year and site, and its money by year, not discounted."""

    built: np.ndarray
    retired: np.ndarray
    """Units taken out before the end of their life. Only a given plan has them."""
    fleet: np.ndarray
    annuities: np.ndarray
    capex: np.ndarray
    subsidies: np.ndarray
    fees: np.ndarray
    """Of contracts."""


def keep_ledger(problem: Problem, built: np.ndarray, retired: np.ndarray | None = None) -> Ledger:
    """The oldest units retire first, and their annuities stop."""
    retired = np.zeros_like(built) if retired is None else retired
    tree, fleet = problem.tree, problem.existing.astype(float)
    annuities, capex, subsidies, fees = np.zeros((4, problem.years))
    for site in problem.sites:
        asset, prices, own = site.asset, site.price_by_year, built[:, site.index]
        if not own.any() and not retired[:, site.index].any():
            continue
        # By year: the units that are left of those built in each year, and the retirements that found none.
        vintages, unmatched = np.zeros((problem.years + 1, problem.years)), np.zeros(problem.years + 1)
        for year, parent in enumerate(tree.parent):
            left = vintages[parent] * (tree.calendar > tree.calendar[year] - asset.lifetime_years)
            left[year], unmatched[year] = own[year], unmatched[parent]
            if leaving := retired[year, site.index]:
                unmatched[year] += max(0, leaving - left.sum())
                left = np.diff(np.maximum(left.cumsum() - leaving, 0), prepend=0)
            vintages[year] = left
        fleet[:, site.index] += (vintages.sum(axis=1) - unmatched)[:-1]
        yearly = problem.yearly_cost_share(asset) * vintages[:-1] @ prices
        if asset.is_contract:
            fees += yearly
        else:
            annuities, capex = annuities + yearly, capex + prices * own
            subsidies += asset.subsidy * (prices * own if problem.settings.is_published else yearly)
    return Ledger(built, retired, fleet, annuities, capex, subsidies, fees)


def plan_frame(problem: Problem, ledger: Ledger) -> pl.DataFrame:
    """A row for each order. What all futures build in a year is one row, without a future."""
    tree, rows = problem.tree, []
    for calendar in range(tree.horizon):
        years = np.flatnonzero(tree.calendar == calendar)
        for site in problem.sites:
            lead = site.asset.lead_time_years
            for sign, units in ((1, ledger.built[:, site.index]), (-1, ledger.retired[:, site.index])):
                if not units[years].any():
                    continue
                orders: dict[str | None, Any] = {None: units[years].min()}
                for year in years[units[years] > orders[None]]:
                    known = tree.ancestors[year, calendar - lead] if sign > 0 else year
                    orders[tree.future[known]] = units[year] - orders[None]
                place = calendar + 1, problem.network.buses[site.bus], site.name
                ordered = calendar + 1 - lead * (sign > 0)
                branch = (
                    problem.network.branch_name(site.bus) if isinstance(site.asset, BranchAsset) else None
                )
                rows += [
                    (*place, sign * round(count), site.option.conductor, ordered, future, branch)
                    for future, count in orders.items()
                    if round(count)
                ]
    return Plan.frame(rows)


def read_plan(
    study: Study[FeederSettings], problem: Problem, plan: pl.DataFrame
) -> tuple[Ledger, list[Fault]]:
    """The ledger of the rows that make sense, and all that is wrong with the plan."""
    sites = {(site.name, site.bus, site.option.conductor): site.index for site in problem.sites}
    places = {(name, bus) for name, bus, _ in sites}
    built, retired = np.zeros((2, problem.years, len(problem.sites)))
    faults = []
    for row in plan.iter_rows(named=True):
        place, conductor = study.place("plan", row.get(SOURCE_ROW)), row.get("conductor")
        year, bus, asset, units = (row[name] for name in ("year", "bus", "asset", "units"))
        at = problem.network.index.get(bus.lower() if is_circuit(study) else bus, -1)
        if asset not in problem.settings.assets:
            names = ", ".join(problem.settings.assets) or "none"
            faults.append(Fault(place, f"the study has no asset {asset!r}", f"Its assets are: {names}"))
        elif problem.network.phases and at >= 0 and problem.network.buses[at].lower() != bus.lower():
            merged = f"the model counts bus {bus!r} to bus {problem.network.buses[at]!r}"
            faults.append(Fault(place, merged, f"List it in assets.{asset}.buses, so that it is kept"))
        elif (asset, at) not in places:
            buses = ", ".join(problem.network.buses[each] for name, each in sorted(places) if name == asset)
            faults.append(
                Fault(place, f"bus {bus!r} is no candidate for {asset!r}", f"Use one of {buses[:200]}")
            )
        elif (asset, at, conductor) not in sites:
            offered = ", ".join(each for *key, each in sites if key == [asset, at] and each)
            wrong = f"{asset!r} has no conductor {conductor!r}" if conductor else "the row names no conductor"
            faults.append(Fault(place, wrong, f"Use one of {offered}" if offered else "Leave it empty"))
        elif not 1 <= year <= problem.tree.horizon:
            faults.append(
                Fault(place, f"year {year} is outside the horizon", f"Use years 1 to {problem.tree.horizon}")
            )
        elif wrong := _timing_fault(problem, row, place):
            faults.append(wrong)
        else:
            years = (problem.tree.calendar == year - 1) & problem.tree.within(row.get("future"))
            (built if units > 0 else retired)[years, sites[asset, at, conductor]] += abs(units)
    ledger = keep_ledger(problem, built, retired)
    cure = "Change the plan, or that setting"
    return ledger, faults + [Fault(study.place("plan"), breach, cure) for breach in breaches(problem, ledger)]


def _timing_fault(problem: Problem, row: dict[str, Any], place: str) -> Fault | None:
    """An order must leave the lead time, and can depend only on a future that is known when it is placed."""
    lead = problem.settings.assets[row["asset"]].lead_time_years * (row["units"] > 0)
    latest, future, futures = row["year"] - lead, row.get("future"), problem.settings.futures
    ordered = latest if row.get("order_year") is None else row["order_year"]
    if ordered > latest:
        return Fault(
            place,
            f"an order in year {ordered} is too late for a lead time of {lead}",
            f"Order by year {latest}",
        )
    if future is not None and future not in futures:
        return Fault(
            place,
            f"the study has no future {future!r}",
            f"Leave it empty{''.join(f', or use {each}' for each in futures)}",
        )
    if future is not None and ordered < futures[future].first_year:
        known = futures[future].first_year
        unknown = f"the future {future!r} is not known until year {known}, after the order in year {ordered}"
        return Fault(place, unknown, "Build later, or leave the future empty")
    return None


def breaches(problem: Problem, ledger: Ledger) -> list[str]:
    """Every limit on building that the plan breaks, each with its first year."""
    found, settings, buses, tree = [], problem.settings, problem.network.buses, problem.tree

    def check(amounts: np.ndarray, limit: np.ndarray | float | None, text: str) -> None:
        if (
            limit is not None
            and (over := np.flatnonzero(amounts > np.multiply(limit, 1 + 1e-12) + 1e-6)).size
        ):
            found.append(
                text.replace("{year}", tree.in_words(int(over[0]))).replace(
                    "{amount}", f"{amounts[over[0]]:,.0f}"
                )
            )

    generation_kw = defaultdict(lambda: np.zeros(problem.years))
    reinforced = defaultdict(lambda: np.zeros((2, problem.years)))
    for site in problem.sites:
        units, built = ledger.fleet[:, site.index], ledger.built[:, site.index]
        where, key = f"{site.name!r} at bus {buses[site.bus]!r} in {{year}}", f"assets.{site.name}"
        check(units, site.asset.max_units, f"{{amount}} units of {where} exceed {key}.max_units")
        check(site.existing_by_year, units, f"more units of {where} retire than the plan has built")
        check(site.least_built, built, f"fewer units of {where} are built than {key}.committed")
        check(
            built * site.too_early,
            site.least_built,
            f"building {where} is too soon for {key}.lead_time_years",
        )
        check(
            built * ~(site.may_build | site.too_early),
            0,
            f"building {where} is not allowed by {key}.buses or ruled_out",
        )
        if site.asset.generation_kw:
            generation_kw[buses[site.bus]] += site.asset.generation_kw * units
        if site.asset.replaces_branch:
            reinforced[buses[site.bus]] += np.array([tree.lineage @ built, units])
    for bus, rating_kw in generation_kw.items():
        text = f"{{amount}} kW of generation at bus {bus!r} in {{year}} exceed network.max_generation_kw"
        check(rating_kw, settings.network.max_generation_kw, text)
    for bus, times in reinforced.items():
        check(
            np.max(times, axis=0),
            1,
            f"the branch to bus {bus!r} is reinforced a second time in {{year}}",
        )
    economics = settings.economics
    check(
        ledger.annuities,
        economics.annuity_budget,
        "annuities of {amount} in {year} exceed economics.annuity_budget",
    )
    check(
        ledger.capex,
        economics.yearly_capex_budget,
        "capex of {amount} in {year} exceeds economics.yearly_capex_budget",
    )
    total = tree.lineage[tree.leaves] @ (problem.present_value * ledger.capex)
    check(total, economics.capex_budget, "discounted capex of {amount} exceeds economics.capex_budget")
    return found
