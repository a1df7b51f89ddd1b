"""Plans as users see them, priced and checked by plain bookkeeping, apart from the solver's model."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ..tables import Plan
from .economics import annuity, capex_by_year
from .problem import Problem
from .settings import FeederSettings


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


def keep_ledger(problem: Problem, built: np.ndarray, retired: np.ndarray | None = None) -> Ledger:
    """The oldest units retire first, and their annuities stop."""
    retired = np.zeros_like(built) if retired is None else retired
    fleet = problem.existing.astype(float)
    annuities, capex, subsidies = np.zeros((3, problem.years))
    for site in problem.sites:
        asset, prices = site.asset, capex_by_year(site, problem.years)
        rate = annuity(problem.settings.economics.interest_rate, asset.lifetime_years)
        capex += prices * built[:, site.index]
        if problem.settings.is_published:
            subsidies += asset.subsidy * prices * built[:, site.index]
        if not built[:, site.index].any() and not retired[:, site.index].any():
            continue
        vintages, unmatched = np.zeros(problem.years), 0.0
        for year in range(problem.years):
            vintages[year] = built[year, site.index]
            vintages[: max(0, year - asset.lifetime_years + 1)] = 0
            if leaving := retired[year, site.index]:
                unmatched += max(0, leaving - vintages.sum())
                vintages = np.diff(np.maximum(vintages.cumsum() - leaving, 0), prepend=0)
            fleet[year, site.index] += vintages.sum() - unmatched
            annuities[year] += rate * prices @ vintages
            if not problem.settings.is_published:
                subsidies[year] += asset.subsidy * rate * prices @ vintages
    return Ledger(built, retired, fleet, annuities, capex, subsidies)


def plan_frame(problem: Problem, ledger: Ledger) -> pl.DataFrame:
    rows = [
        (year + 1, problem.network.buses[site.bus], site.name, round(units), site.option.conductor)
        for year in range(problem.years)
        for site in problem.sites
        for units in (ledger.built[year, site.index], -ledger.retired[year, site.index])
        if round(units)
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
        at = problem.network.index.get(bus, -1)
        if asset not in problem.settings.assets:
            names = ", ".join(problem.settings.assets) or "none"
            faults.append(Fault(place, f"the study has no asset {asset!r}", f"Its assets are: {names}"))
        elif (asset, at) not in places:
            buses = ", ".join(problem.network.buses[each] for name, each in sorted(places) if name == asset)
            faults.append(
                Fault(place, f"bus {bus!r} is no candidate for {asset!r}", f"Use one of {buses[:200]}")
            )
        elif (asset, at, conductor) not in sites:
            offered = ", ".join(each for *key, each in sites if key == [asset, at] and each)
            wrong = f"{asset!r} has no conductor {conductor!r}" if conductor else "the row names no conductor"
            faults.append(Fault(place, wrong, f"Use one of {offered}" if offered else "Leave it empty"))
        elif not 1 <= year <= problem.years:
            faults.append(
                Fault(place, f"year {year} is outside the horizon", f"Use years 1 to {problem.years}")
            )
        else:
            (built if units > 0 else retired)[year - 1, sites[asset, at, conductor]] += abs(units)
    ledger = keep_ledger(problem, built, retired)
    cure = "Change the plan, or that setting"
    return ledger, faults + [Fault(study.place("plan"), breach, cure) for breach in breaches(problem, ledger)]


def breaches(problem: Problem, ledger: Ledger) -> list[str]:
    """Every limit on building that the plan breaks, each with its first year."""
    found, settings, buses = [], problem.settings, problem.network.buses

    def check(amounts: np.ndarray, limit: np.ndarray | float | None, text: str) -> None:
        if (
            limit is not None
            and (over := np.flatnonzero(amounts > np.multiply(limit, 1 + 1e-12) + 1e-6)).size
        ):
            found.append(
                text.replace("{year}", str(over[0] + 1)).replace("{amount}", f"{amounts[over[0]]:,.0f}")
            )

    generation_kw = defaultdict(lambda: np.zeros(problem.years))
    reinforced = defaultdict(lambda: np.zeros((2, problem.years)))
    for site in problem.sites:
        units, built = ledger.fleet[:, site.index], ledger.built[:, site.index]
        where, key = f"{site.name!r} at bus {buses[site.bus]!r} in year {{year}}", f"assets.{site.name}"
        check(units, site.asset.max_units, f"{{amount}} units of {where} exceed {key}.max_units")
        check(site.existing_by_year, units, f"more units of {where} retire than the plan has built")
        check(site.least_built, built, f"fewer units of {where} are built than {key}.committed")
        check(built * ~site.may_build, 0, f"building {where} is not allowed by {key}.buses or ruled_out")
        if site.asset.generation_kw:
            generation_kw[buses[site.bus]] += site.asset.generation_kw * units
        if site.asset.replaces_branch:
            reinforced[buses[site.bus]] += np.array([built.cumsum(), units])
    for bus, rating_kw in generation_kw.items():
        text = f"{{amount}} kW of generation at bus {bus!r} in year {{year}} exceed network.max_generation_kw"
        check(rating_kw, settings.network.max_generation_kw, text)
    for bus, times in reinforced.items():
        check(
            np.max(times, axis=0),
            1,
            f"the branch to bus {bus!r} is reinforced a second time in year {{year}}",
        )
    economics = settings.economics
    check(
        ledger.annuities,
        economics.annuity_budget,
        "annuities of {amount} in year {year} exceed economics.annuity_budget",
    )
    check(
        ledger.capex,
        economics.yearly_capex_budget,
        "capex of {amount} in year {year} exceeds economics.yearly_capex_budget",
    )
    total = np.array([problem.discount @ ledger.capex])
    check(total, economics.capex_budget, "discounted capex of {amount} exceeds economics.capex_budget")
    return found
