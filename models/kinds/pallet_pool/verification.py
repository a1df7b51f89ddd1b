"""Checks a pallet plan row by row against the input tables, without the model or its arrays."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ....schemas.outcome import Outcome
from ....schemas.study import Study
from ...common.audit import mismatch, objective_objections
from .faults import plan_faults
from .problem import COMPONENTS, exact_rate
from .settings import PoolSettings


def objections(study: Study[PoolSettings], outcome: Outcome) -> Iterator[str]:
    if faults := list(plan_faults(study, outcome.plan)):
        yield from map(str, faults)
        return
    types = {row["pallet_type"]: row for row in study.tables["pallet_types"].to_dicts()}
    lanes = {(row["centre"], row["pallet_type"]): row for row in study.tables["lanes"].to_dicts()}
    ledger = {(row["period"], row["pallet_type"]): row for row in outcome.tables["pallet_ledger"].to_dicts()}
    kpis = {kpi.name: kpi.value for kpi in outcome.kpis}
    level = study.settings.policy.safety_level
    level = kpis["best_safety_level"] if level == "best" else level
    costs, called_off, returned = dict.fromkeys(COMPONENTS, 0.0), Counter(), Counter()
    for move in outcome.plan.to_dicts():
        name, pallets = move["pallet_type"], move["called_off"] + move["returned"]
        if min(move["called_off"], move["returned"]) < 0:
            yield f"Period {move['period']} moves a negative number of pallets"
        called_off[move["period"], name] += move["called_off"]
        returned[move["period"], name] += move["returned"]
        costs["transport"] += pallets * lanes[move["centre"], name]["transport_cost"]
        costs["handling"] += pallets * types[name]["handling_cost"]
    stock = {name: row["opening_stock"] for name, row in types.items()}
    for flow in study.tables["flows"].sort("period").to_dicts():
        period, name = at = flow["period"], flow["pallet_type"]
        place = f"Period {period}, type {name!r}"
        if at not in ledger:
            yield f"{place} is missing from the ledger"
            return
        row = {"opening": stock[name], "called_off": called_off[at], "returned": returned[at]}
        row |= {"supply": flow["supply"], "demand": flow["demand"], "unmet": ledger[at]["unmet"]}
        row |= _closed(row, types[name], level)
        for column, value in row.items():
            yield from mismatch(f"{place}: {column}", ledger[at][column], value)
        if row["closing"] < 0 or not 0 <= row["unmet"] <= row["demand"]:
            yield f"{place} uses pallets that are not there"
        if study.settings.policy.return_lag and row["returned"] > row["opening"] - row["scrapped"]:
            yield f"{place} returns more than last period's stock"
        columns = ("closing", "unmet", "scrapped", "overflow", "below_safety")
        for component, column in zip(COMPONENTS[2:], columns, strict=True):
            costs[component] += row[column] * types[name][f"{component}_cost"]
        stock[name] = row["closing"]
    for component, cost in costs.items():
        yield from mismatch(f"The {component} cost", kpis.get(f"{component}_cost"), cost)
    yield from objective_objections(outcome, sum(costs.values()))


def _closed(row: dict[str, Any], pallet: dict[str, Any], level: float | str) -> dict[str, float]:
    scrapped = math.floor(exact_rate(pallet["damage_rate"]) * row["opening"])
    gained = row["called_off"] + row["supply"] + row["unmet"]
    closing = row["opening"] + gained - scrapped - row["returned"] - row["demand"]
    safety_stock = 0
    if not isinstance(level, str):
        safety_stock = round((1 - level) * pallet["opening_stock"] + level * pallet["capacity"], 6)
    return {
        "scrapped": scrapped,
        "closing": closing,
        "overflow": max(closing - pallet["capacity"], 0),
        "below_safety": max(safety_stock - closing, 0),
    }
