"""PyPSA with HiGHS beside Nightplan, on the nearest problem that PyPSA can state.

    uv run --with pypsa python benchmarks/feeder_pypsa.py [STUDY] [--years 5] [--time-limit-s 300]

Both get the same feeder, scenarios, whole units, budgets, gap and cores. Both plans are then priced and
checked in AC by `evaluate`. The default study is the published case B. docs/speed.md says what PyPSA cannot
state. It takes studies with wind, PV, transformers and capacitors.
"""

import argparse
import logging
import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from studies import ROOT, load_study, with_scenarios

import nightplan
from nightplan.models.feeder.formulation.investment import BUDGETS
from nightplan.models.feeder.inputs.problem import Problem, Site, build_problem
from nightplan.models.feeder.inputs.profiles import output_profile
from nightplan.models.feeder.solving.subproblems.periods import load_dual_simplex
from nightplan.tasks.processes import core_count

os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"  # It would ask for its newest version.
import pypsa

FLOW_ROOM = 1.2
"""With its losses, no flow exceeds the load or the generation beyond its branch by more than this factor."""


class PeerModel:
    """A site has one modular generator for each year, which holds the units in service then.

    PyPSA's usual form, one for each year of building, would have far more dispatch variables.
    """

    def __init__(self, problem: Problem, scenarios: pl.DataFrame) -> None:
        self.problem, self.scenarios, self.settings = problem, scenarios, problem.settings
        self.sites = [site for site in problem.sites if site.asset.type != "capacitor"]
        self.years = list(range(1, problem.years + 1))
        self.network = pypsa.Network()
        self.network.set_snapshots(pd.MultiIndex.from_product([self.years, range(scenarios.height)]))
        self.network.investment_period_weightings["objective"] = problem.discount
        self.network.snapshot_weightings["objective"] = self._hourly("hours")
        # PyPSA has no reactive power, so the loads' own is put into the ratings and the resistances.
        active, reactive = (each[:, 0].sum() for each in problem.peak_loads)
        self.power_factor = active / np.hypot(active, reactive)
        self._add_feeder()
        self._add_loads()
        self._add_supply()

    def solve(self, tangents: int, time_limit_s: float) -> tuple[list[tuple[Any, ...]] | None, float, float]:
        """The plan's rows, if one is found, its cost and its gap."""
        losses = {"mode": "tangents", "segments": tangents}
        model = self.network.optimize.create_model(
            multi_investment_periods=True, transmission_losses=losses, include_objective_constant=False
        )
        self._link_years(model)
        if self.settings.economics.loss_surcharge:
            loss = model["Line-loss"].sum("name")
            weights = self._hourly("price", self.problem.discount) * self._hourly("hours")
            model.objective += (loss * weights.to_numpy()).sum()
        options = {"mip_rel_gap": self.settings.solver.gap, "time_limit": time_limit_s}
        model.solve("highs", io_api="direct", threads=core_count(), output_flag=False, **options)
        found = model.solver_model.getInfo()
        if not np.isfinite(found.objective_function_value) or not found.primal_solution_status:
            return None, np.inf, np.inf
        rows = []
        for site in self.sites:
            units = model["Generator-n_mod"].solution.sel(name=self._names(site)).round().to_numpy()
            bus = self.problem.network.buses[site.bus]
            built = zip(self.years, np.diff(units, prepend=0), strict=True)
            rows += [(year, bus, site.name, int(count)) for year, count in built if count]
        return rows, found.objective_function_value, found.mip_gap

    def _add_feeder(self) -> None:
        feeder, problem = self.problem.network, self.problem
        beyond_mw = np.vstack([problem.peak_loads[0].max(axis=1), np.zeros(len(feeder.buses))])
        for site in self.sites:
            beyond_mw[1, site.bus] += site.asset.generation_kw * site.asset.max_units / 1000
        if (most_kw := self.settings.network.max_generation_kw) is not None:
            beyond_mw[1] = beyond_mw[1].clip(max=most_kw / 1000)
        for bus in range(len(feeder.buses) - 1, 0, -1):
            beyond_mw[:, feeder.parent[bus]] += beyond_mw[:, bus]
        # The tangents of the losses are spread up to the rating, so it is cut to what can flow.
        rating_mw = np.minimum(feeder.rating_mva * self.power_factor, FLOW_ROOM * beyond_mw.max(axis=0))
        self.network.add("Bus", feeder.buses)
        self.network.add(
            "Line",
            feeder.buses[1:],
            bus0=[feeder.buses[parent] for parent in feeder.parent[1:]],
            bus1=feeder.buses[1:],
            r=feeder.resistance_pu[1:] / self.power_factor**2,
            x=feeder.reactance_pu[1:],
            s_nom=rating_mw[1:],
        )

    def _add_loads(self) -> None:
        lost_load = self.settings.economics.unserved_cost_per_mwh
        for number, load in enumerate(self.problem.loads):
            bus, mw = self.problem.network.buses[load.bus], self._hourly(load.profile, load.size_by_year)
            if load.active and mw.max():
                self.network.add("Load", f"load {number}", bus=bus, p_set=mw)
                shedding = {"p_nom": mw.max(), "p_max_pu": mw / mw.max(), "marginal_cost": lost_load}
                self.network.add("Generator", f"shed {number}", bus=bus, **shedding)

    def _add_supply(self) -> None:
        problem, substation, buses = self.problem, self.settings.substation, self.problem.network.buses
        co2_price = self.settings.economics.co2_price_per_t * self._hourly(None, problem.co2_price_growth)
        grid = {
            "marginal_cost": self._hourly("price", problem.price_growth)
            + substation.co2_t_per_mwh * co2_price,
            "p_max_pu": substation.power_factor if self.settings.is_published else self.power_factor,
        }
        self.network.add("Generator", "grid", bus=buses[0], p_nom=problem.network.rating_mva[0], **grid)
        for site in self.sites:
            asset, unit_mw = site.asset, site.asset.unit_size / 1000
            operation = grid
            if asset.generation_kw:
                cost = asset.om_per_mwh + asset.co2_t_per_mwh * co2_price
                operation = {"marginal_cost": cost, "p_max_pu": self._hourly(output_profile(site.name))}
            names = self._names(site)
            self.network.add(
                "Generator",
                names,
                bus=buses[site.bus],
                build_year=self.years,
                lifetime=1,
                p_nom_extendable=True,
                p_nom_mod=unit_mw,
                p_nom_max=unit_mw * asset.max_units,
                capital_cost=self._yearly_cost(site) / unit_mw,
                **{
                    key: pd.DataFrame(dict.fromkeys(names, value)) if isinstance(value, pd.Series) else value
                    for key, value in operation.items()
                },
            )

    def _yearly_cost(self, site: Site) -> np.ndarray:
        """Of a unit in service, such that the years from its building on add up to its present cost."""
        discount, subsidy = self.problem.discount, site.asset.subsidy
        annuities = self.problem.yearly_cost_share(site.asset) * np.cumsum(discount[::-1])[::-1]
        present = annuities - subsidy * (discount if self.settings.is_published else annuities)
        return -np.diff(present * site.price_by_year, append=0) / discount

    def _link_years(self, model: Any) -> None:
        """Units stay once they are built, and keep to the budgets and to each bus's most generation."""
        economics, units = self.settings.economics, model["Generator-n_mod"]
        capex, annuities, generation_kw = [0] * len(self.years), 0, {}
        for site in self.sites:
            fleet = [units.sel(name=name, drop=True) for name in self._names(site)]
            for year, now in enumerate(fleet):
                built = now - fleet[year - 1] if year else 1 * now
                model.add_constraints(built >= 0)
                capex[year] += site.price_by_year[year] * built
                annuities += self.problem.yearly_cost_share(site.asset) * site.price_by_year[year] * built
            if unit_kw := site.asset.generation_kw:
                generation_kw[site.bus] = generation_kw.get(site.bus, 0) + unit_kw * fleet[-1]
        present_capex = sum(each * factor for each, factor in zip(capex, self.problem.discount, strict=True))
        for amounts, limit in (
            ([annuities], economics.annuity_budget),  # The last year's are the highest.
            ([present_capex], economics.capex_budget),
            (capex, economics.yearly_capex_budget),
            (generation_kw.values(), self.settings.network.max_generation_kw),
        ):
            for amount in amounts if limit is not None else []:
                model.add_constraints(amount <= limit)

    def _names(self, site: Site) -> list[str]:
        return [f"site {site.index} in {year}" for year in self.years]

    def _hourly(self, column: str | None, by_year: np.ndarray | None = None) -> pd.Series:
        values = self.scenarios[column].to_numpy() if column else np.ones(self.scenarios.height)
        factors = np.ones(len(self.years)) if by_year is None else by_year
        return pd.Series(np.outer(factors, values).ravel(), self.network.snapshots)


def unstated(problem: Problem) -> list[str]:
    """What the study has that this benchmark does not put to PyPSA, so that a comparison would be unfair."""
    settings, sites = problem.settings, problem.sites
    types = {site.asset.type for site in sites} - {"wind", "pv", "transformer", "capacitor"}
    features = {
        "export or infeeds": problem.export_limit_mw or any(load.active < 0 for load in problem.loads),
        "futures": settings.futures,
        "policies": settings.policy.model_dump(exclude_defaults=True),
        "risk": settings.risk.cvar_weight,
        "the operator's viewpoint": settings.economics.viewpoint == "operator",
        "existing or committed units": problem.existing.any() or problem.least_built.any(),
        "years in which a site is closed": not all(site.may_build.all() for site in sites),
        "lifetimes within the horizon": (problem.lifetimes < problem.years).any(),
    }
    return [*sorted(types), *(name for name, is_used in features.items() if is_used)]


def priced(study: nightplan.Study, plan: Any) -> list[str]:
    result = nightplan.evaluate(study, plan)
    if result.objective is None:
        return [result.summary]
    kpis = result.kpis
    return [f"{result.objective:,.0f}", f"{kpis['unserved_mwh']:,.1f}", f"{kpis['ac_violation_hours']:,.0f}"]


def without_budgets(study: nightplan.Study) -> nightplan.Study:
    economics = study.settings.economics.model_copy(update=dict.fromkeys(BUDGETS))
    return replace(study, settings=study.settings.model_copy(update={"economics": economics}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", nargs="?", type=Path, default=ROOT / "examples/paper/case-b.toml")
    parser.add_argument("--years", type=int, default=5)
    parser.add_argument("--time-limit-s", type=float, default=300)
    parser.add_argument("--tangents", type=int, default=3, help="of each branch's losses, in PyPSA")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    pypsa.options.api.legacy_string_dtype = True
    logging.disable(logging.WARNING)
    overrides = [f"horizon.years={options.years}", f"solver.time_limit_s={options.time_limit_s}"]
    study = load_study(options.study, [*overrides, "valuation.grid_only=false", *options.set])
    ready = with_scenarios(study)
    problem = build_problem(ready)
    if features := unstated(problem):
        sys.exit(f"This benchmark does not state {', '.join(features)} in PyPSA.")

    load_dual_simplex()
    started = time.perf_counter()
    ours = nightplan.solve(study)
    seconds = f"{time.perf_counter() - started:.1f}"
    rows = [["Nightplan", seconds, f"{ours.gap:.3%}", f"{ours.objective:,.0f}", *priced(study, ours.plan)]]

    started = time.perf_counter()
    plan, cost, gap = PeerModel(problem, ready.tables["scenarios"]).solve(
        options.tangents, options.time_limit_s
    )
    peer = [f"PyPSA {pypsa.__version__}", f"{time.perf_counter() - started:.1f}"]
    if plan is None:
        rows.append([*peer, "no plan"])
    else:
        rows.append([*peer, f"{gap:.3%}", f"{cost:,.0f}", *priced(study, plan)])
        names = [name for name, asset in study.settings.assets.items() if asset.type == "capacitor"]
        capacitors = ours.plan.filter(pl.col("asset").is_in(names))["year", "bus", "asset", "units"].rows()
        if capacitors:
            name = "PyPSA, and Nightplan's capacitors beyond the budgets"
            rows.append([name, "", "", "", *priced(without_budgets(study), plan + capacitors)])
    print("\n| plan by | seconds | gap | claimed cost | cost | unserved MWh | hours beyond a limit |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
