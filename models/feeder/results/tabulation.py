"""A plan's result tables and KPIs, from its dispatch on the scenarios."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ....schemas.outcome import Kpi
from .. import tables
from ..assets.registry import BUILT_IN
from ..formulation.risk import risk_premium
from ..inputs.in_service import network_in_service
from ..inputs.plans import Ledger
from ..inputs.problem import Problem
from ..solving.subproblems.dispatch import Dispatch
from ..validation.ac_check import phase_flow
from .explain import binding_limits, marginal_values_per_kw
from .futures import by_node

_ENERGIES = {
    "bought_mwh": "imported",
    "exported_mwh": "exported",
    "wind_mwh": "wind",
    "pv_mwh": "pv",
    "generated_mwh": "generated",
    "charged_mwh": "charged",
    "discharged_mwh": "discharged",
    "other_supply_mwh": "other_supply",
    "load_turned_down_mwh": "load_turned_down",
    "generation_turned_down_mwh": "generation_turned_down",
    "lost_mwh": "lost",
    "co2_t": "co2",
    "excess_reactive_mvarh": "excess_reactive",
}


def operating_costs(dispatch: Dispatch) -> dict[str, float]:
    """A year's cost by component, with the risk premium."""
    by_period, weights = dispatch.costs(), dispatch.hours.weight_h
    costs = {component: float(weights @ each) for component, each in by_period.items()}
    total = np.sum(list(by_period.values()), axis=0)
    return costs | {"risk": risk_premium(total, weights, dispatch.hours.settings.risk)}


@dataclass(frozen=True)
class YearResults:
    """What is kept of one year's dispatch."""

    costs: dict[str, float]
    energies: dict[str, Any]
    buses: pl.DataFrame
    limits: list[tuple[int, str, str, str, float, float]]

    @classmethod
    def of(cls, dispatch: Dispatch, fleet: np.ndarray) -> "YearResults":
        by_bus, substation_loading = _bus_year(dispatch.period_lp.problem, dispatch, fleet)
        energies = _year(dispatch, by_bus) | {"substation_loading": substation_loading}
        return cls(operating_costs(dispatch), energies, by_bus, binding_limits(dispatch))


def result_tables(problem: Problem, ledger: Ledger, years: list[YearResults]) -> dict[str, pl.DataFrame]:
    """Those by year have the column `NODE`: see `futures.published`."""
    costs = []
    for year, results in enumerate(years):
        money = {"investment": ledger.annuities[year], "subsidy": -ledger.subsidies[year], **results.costs}
        money["flexibility"] = money.get("flexibility", 0) + ledger.fees[year]
        amounts = {component: float(money.get(component, 0)) + 0.0 for component in tables.COST_KPIS}
        calendar_year = int(problem.tree.calendar[year]) + 1
        costs.append(
            [(calendar_year, name, cost, cost * problem.discount[year]) for name, cost in amounts.items()]
        )
    energies = [[each.energies | {"capex": capex}] for each, capex in zip(years, ledger.capex, strict=True)]
    return {
        "feeder_fleet": by_node([fleet_table(problem, ledger, year) for year in range(problem.years)]),
        "feeder_costs": by_node([*map(tables.Costs.frame, costs)]),
        "feeder_years": by_node([*map(tables.Years.frame, energies)]),
        "feeder_network": network_table(problem),
        "feeder_buses": by_node([each.buses for each in years]),
        "feeder_limits": by_node([tables.BindingLimits.frame(each.limits) for each in years]),
    }


def result_kpis(problem: Problem, results: dict[str, pl.DataFrame]) -> list[Kpi]:
    costs, years = results["feeder_costs"], results["feeder_years"]
    kpis = [
        Kpi(name, sign * float(costs.filter(component=component)["present_cost"].sum()) + 0.0, "currency")
        for component, (name, sign) in tables.COST_KPIS.items()
    ]
    kpis.append(Kpi("capex_total", float(years["capex"].sum()), "currency"))
    kpis += _capacity_kpis(problem, results["feeder_fleet"].filter(year=problem.tree.horizon))
    total = years.sum().row(0, named=True)
    kpis += [Kpi(name, total[name], "MWh") for name in ("unserved_mwh", "curtailed_mwh", "lost_mwh")]
    return [
        *kpis,
        Kpi("co2_t", total["co2_t"], "t"),
        Kpi("renewable_share", _renewable_share(total), "share"),
    ]


def _capacity_kpis(problem: Problem, last_year: pl.DataFrame) -> list[Kpi]:
    """One for each built-in asset type, and for each other type that the study uses."""
    kpis = []
    for each in dict.fromkeys([*BUILT_IN, *map(type, problem.settings.assets.values())]):
        rows = last_year.filter(type=each.type_name())
        if each.replaces_branch:
            kpis.append(Kpi(each.kpi, rows.height))
        else:
            kpis.append(Kpi(each.kpi, float(rows["capacity"].sum()), each.size_unit))
    return kpis


def _renewable_share(energy: dict[str, Any]) -> float:
    kept = max(energy["generated_mwh"] - energy["exported_mwh"], 0)
    return kept / (kept + energy["bought_mwh"]) if kept else 0.0


def _year(dispatch: Dispatch, by_bus: pl.DataFrame) -> dict[str, Any]:
    weights = dispatch.hour_weights
    row: dict[str, Any] = {
        column: float(weights @ dispatch.amount(name)) for column, name in _ENERGIES.items()
    }
    row |= by_bus.select(
        pl.col("year").first(),
        pl.col("unserved_mwh", "curtailed_mwh").sum(),
        pl.col("voltage_min_pu").min(),
        pl.col("voltage_max_pu", "peak_loading").max(),
    ).row(0, named=True)
    row["demand_mwh"] = float(weights @ dispatch.amount("load")) + row["unserved_mwh"]
    return row | {"renewable_share": _renewable_share(row)}


def _bus_year(problem: Problem, dispatch: Dispatch, fleet: np.ndarray) -> tuple[pl.DataFrame, float | None]:
    """Rows of `tables.BusYears`, and the substation's loading."""
    network, weights = network_in_service(problem, fleet), dispatch.hour_weights
    rating = network.rating_mva
    voltage = np.sqrt(dispatch.amount("voltage", by_bus=True))
    flow_mva = np.hypot(
        dispatch.amount("flow_active", by_bus=True), dispatch.amount("flow_reactive", by_bus=True)
    )
    sending = voltage[:, network.parent] / network.ratio
    for bus in network.tap_changers:
        sending[:, bus] = np.sqrt(dispatch.amount("voltage_behind_tap", by_bus=True)[:, bus])
    loading = (flow_mva / sending).max(axis=0)[1:] / rating[1:]
    highest = np.sqrt(voltage**2 + dispatch.amount("voltage_lift", by_bus=True))
    exchange_mva = float(np.hypot(dispatch.amount("grid_active"), dispatch.amount("grid_reactive")).max())
    if network.phases is not None:  # The worst phase is known only from the power flow.
        flow = phase_flow(dispatch, fleet)
        voltage, highest = np.nan_to_num(flow.voltage_pu, nan=np.inf), np.nan_to_num(flow.highest_pu)
        loading = np.nan_to_num(flow.current_pu).max(axis=0)[1:] / rating[1:]
    columns = {
        "year": [dispatch.calendar_year] * len(network.buses),
        "bus": network.buses,
        "voltage_min_pu": voltage.min(axis=0),
        "voltage_max_pu": highest.max(axis=0),
        "peak_loading": pl.Series(
            np.r_[np.nan, np.where(np.isinf(rating[1:]), np.nan, loading)], nan_to_null=True
        ),
        "lost_mwh": weights @ dispatch.amount("lost", by_bus=True),
        "unserved_mwh": weights @ dispatch.unused("load", by_bus=True),
        "curtailed_mwh": weights @ dispatch.unused("generated", by_bus=True),
        "marginal_value_per_kw": marginal_values_per_kw(dispatch),
    }
    supply = network.supply_branch
    substation = loading[supply - 1] if supply else exchange_mva / rating[0] if rating[0] else np.nan
    is_known = np.isfinite([substation, rating[supply]]).all()
    return tables.BusYears.frame(columns), float(substation) if is_known else None


def fleet_table(problem: Problem, ledger: Ledger, year: int) -> pl.DataFrame:
    rows = []
    for index in np.flatnonzero(ledger.fleet[year]).tolist():
        site, units = problem.sites[index], round(float(ledger.fleet[year, index]))
        size, unit = site.option.size, site.asset.size_unit
        place = (
            int(problem.tree.calendar[year]) + 1,
            problem.network.buses[site.bus],
            site.name,
            site.asset.type_name(),
        )
        rows.append(
            (*place, units, round(site.existing_by_year[year]), units * size, unit, site.option.conductor)
        )
    return tables.Fleet.frame(rows)


def network_table(problem: Problem) -> pl.DataFrame:
    network, ohm = problem.network, problem.network.base_kv**2

    def of_branches(values: np.ndarray) -> list[float | None]:
        return [None, *(float(each) if np.isfinite(each) else None for each in values[1:])]

    return tables.Network.frame(
        {
            "bus": network.buses,
            "parent_bus": [None, *(network.buses[parent] for parent in network.parent[1:])],
            "p_kw": problem.peak_loads[0][:, 0] * 1000,
            "q_kvar": problem.peak_loads[1][:, 0] * 1000,
            "r_ohm": of_branches(network.resistance_pu * ohm),
            "x_ohm": of_branches(network.reactance_pu * ohm),
            "rating_mva": of_branches(network.rating_mva),
            "length_km": of_branches(network.length_km),
            "voltage_min_pu": network.voltage_min_pu,
            "voltage_max_pu": network.voltage_max_pu,
            "x": pl.Series(network.coordinates[:, 0], nan_to_null=True),
            "y": pl.Series(network.coordinates[:, 1], nan_to_null=True),
            "is_transformer": network.is_transformer,
            "tap_target_pu": [
                changer.target_pu if (changer := network.tap_changers.get(bus)) else None
                for bus in range(len(network.buses))
            ],
            "branch": list(map(network.branch_name, range(len(network.buses)))),
            "phases": [None] * len(network.buses) if network.phases is None else network.phases.phase_counts,
        }
    )
