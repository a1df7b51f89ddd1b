"""The independent check of an outcome: the rules, and every figure worked out again from the inputs."""

import math
from collections.abc import Iterator
from typing import Any

import polars as pl

from ....schemas.outcome import Outcome
from ...common.audit import mismatch, objective_objections
from .inputs import CableStudy, cable_rows, placed_nodes
from .rules import breaches, count_loads


def objections(study: CableStudy, outcome: Outcome) -> list[str]:
    if outcome.objective is None:
        return []
    kpis = {kpi.name: kpi.value for kpi in outcome.kpis}
    found = list(_layout_objections(study, outcome.plan, kpis, ""))
    if (baseline := outcome.tables.get("cable_investment_only_layout")) is not None:
        against = _layout_objections(study, baseline, kpis, "investment_only_")
        found += [f"in the investment-only layout, {each}" for each in against]
    return found + objective_objections(outcome, float(outcome.plan["lifetime_cost"].sum()))


def _layout_objections(
    study: CableStudy, cables: pl.DataFrame, kpis: dict[str, float], prefix: str
) -> Iterator[str]:
    nodes, rows = placed_nodes(study), cable_rows(study).to_dicts()
    if broken := breaches(nodes, cables, max(row["max_load"] for row in rows)):
        yield from (breach.problem for breach in broken)
        return
    at = {node: (x, y) for node, x, y in nodes.select("node", "x_m", "y_m").rows()}
    loads = count_loads(dict(cables.select("from_node", "to_node").rows()))
    for cable in cables.iter_rows(named=True):
        start, load = cable["from_node"], loads[cable["from_node"]]
        length_m = math.dist(at[start], at[cable["to_node"]])
        able = _able_rows(rows, load, cable["cable_type"])
        if cable["load"] != load or not _agree(cable["length_m"], length_m):
            yield f"the cable from {start!r} should have the load {load} and the length {length_m:.3f} m"
        elif not able:
            yield f"the cable from {start!r} is of a type that cannot carry {load} turbines"
        elif not any(_priced_as(study, row, cable) for row in able):
            yield f"the costs of the cable from {start!r} do not follow from its type, load and length"
    for name in ("investment", "loss_value", "lifetime_cost", "length_m"):
        if prefix + name in kpis:
            yield from mismatch(f"the KPI {prefix + name}", kpis[prefix + name], float(cables[name].sum()))


def _able_rows(rows: list[dict[str, Any]], load: int, cable_type: str) -> list[dict[str, Any]]:
    able = [row for row in rows if row["max_load"] >= load]
    if any(row["cable_type"] for row in rows):
        return [row for row in able if row["cable_type"] in (None, cable_type)]
    lists = {name: [row[name] for row in able if row[name]] for name in ("price_eur_m", "capex_eur_m")}
    return [{name: min(prices, default=None) for name, prices in lists.items()}]


def _priced_as(study: CableStudy, row: dict[str, Any], cable: dict[str, Any]) -> bool:
    length_m = cable["length_m"]
    if study.settings.cables.prices:
        lifetime_cost = row["price_eur_m"] * length_m
        investment = row["capex_eur_m"] and row["capex_eur_m"] * length_m
    else:
        investment = lifetime_cost = (row["price_eur_m"] + row["install_eur_m"]) * length_m
        if value := study.settings.economics.energy_value_per_mwh:
            resistance_ohm = row["resistance_ohm_km"] * length_m / 1000
            for probability, current_a in (
                study.tables["wind_scenarios"].select("probability", "current_a").rows()
            ):
                loss_mw = 3 * resistance_ohm * (cable["load"] * current_a) ** 2 / 1e6
                lifetime_cost += value * probability * 8760 * loss_mw
            lifetime_cost += row["fixed_loss_eur_m"] * length_m
    if not _agree(cable["lifetime_cost"], lifetime_cost):
        return False
    return investment is None or (
        _agree(cable["investment"], investment) and _agree(investment + cable["loss_value"], lifetime_cost)
    )


def _agree(one: Any, other: Any) -> bool:
    return math.isclose(one, other, rel_tol=1e-9)
