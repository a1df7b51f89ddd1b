"""A pool's account as result tables, KPIs and words."""

import numpy as np
import polars as pl

from ....schemas.outcome import Kpi, Outcome
from .problem import Account
from .rules import baseline_costs
from .tables import Costs, Ledger, Plan


def outcome_of(account: Account, levels: pl.DataFrame) -> Outcome:
    policies = {"plan": account.costs(), **baseline_costs(account.pool)}
    costs = [(policy, name, round(cost, 8)) for policy in policies for name, cost in policies[policy].items()]
    return Outcome(
        status="feasible",
        summary=_summary(account),
        objective=account.cost(),
        plan=_plan(account),
        kpis=(*_cost_kpis(account.cost(), policies), *_stock_kpis(account), *_level_kpis(account, levels)),
        tables={
            "pallet_ledger": _ledger(account),
            "pallet_costs": Costs.frame(costs),
            "pallet_safety_levels": levels,
        },
        notes=tuple(_notes(account)),
    )


def _plan(account: Account) -> pl.DataFrame:
    pool = account.pool
    rows = [
        (period, lane.centre, pool.types[lane.type_index].name, called_off, returned)
        for lane, inward, outward in zip(pool.lanes, account.called_off, account.returned, strict=True)
        for period, called_off, returned in zip(pool.periods, inward.tolist(), outward.tolist(), strict=True)
        if called_off or returned
    ]
    return Plan.frame(sorted(rows))


def _ledger(account: Account) -> pl.DataFrame:
    pool = account.pool
    own = ("opening", "scrapped", "unmet", "closing", "overflow", "below_safety", "safety_stock")
    columns = {
        "period": pool.periods,
        "pallet_type": account.of_types("name"),
        "called_off": account.by_type(account.called_off),
        "returned": account.by_type(account.returned),
        "supply": pool.supply,
        "demand": pool.demand,
        "capacity": account.of_types("capacity"),
        **{name: getattr(account, name) for name in own},
    }
    return Ledger.frame(
        {name: np.broadcast_to(values, pool.demand.shape).T.ravel() for name, values in columns.items()}
    )


def _cost_kpis(cost: float, policies: dict[str, dict[str, float]]) -> list[Kpi]:
    kpis = [Kpi(f"{name}_cost", round(part, 8), "currency") for name, part in policies["plan"].items()]
    for policy in list(policies)[1:]:
        baseline = round(sum(policies[policy].values()), 8)
        kpis.append(Kpi(f"{policy}_cost", baseline, "currency"))
        kpis.append(Kpi(f"saving_vs_{policy}", round(baseline - cost, 8), "currency"))
    return kpis


def _stock_kpis(account: Account) -> list[Kpi]:
    totals = ("called_off", "returned", "scrapped", "unmet")
    return [
        *(Kpi(f"{name}_pallets", float(getattr(account, name).sum()), "pallets") for name in totals),
        Kpi("peak_stock_pallets", float(account.closing.sum(axis=0).max()), "pallets"),
        Kpi("safety_stock_pallets", float(account.safety_stock.sum()), "pallets"),
        Kpi("fill_rate", float(1 - account.unmet.sum() / max(account.pool.demand.sum(), 1)), "share"),
    ]


def _level_kpis(account: Account, levels: pl.DataFrame) -> list[Kpi]:
    level = account.pool.safety_level
    kpis = [] if level is None else [Kpi("safety_level", level)]
    for best in levels.filter("best").to_dicts():
        kpis.append(Kpi("best_safety_level", best["safety_level"]))
        kpis.append(Kpi("best_safety_level_cost", best["mean_cost"], "currency"))
    return kpis


def _summary(account: Account) -> str:
    periods, safety_stock = account.pool.periods, account.safety_stock.sum()
    return (
        f"In period {periods[0]}, call off {account.called_off[:, 0].sum():,} pallets and return "
        f"{account.returned[:, 0].sum():,}. Up to period {periods[-1]}, call off "
        f"{account.called_off.sum():,} and return {account.returned.sum():,}, with "
        + (f"a safety stock of {safety_stock:,.0f}." if safety_stock else "no safety stock.")
    )


def _notes(account: Account) -> list[str]:
    pool, notes = account.pool, []
    if unmet := account.unmet.sum():
        notes.append(f"Demand for {unmet:,} pallets is not met.")
    if np.minimum(account.unmet, account.closing).any():
        notes.append("Some demand is left unmet although there is stock, which is kept for later periods.")
    if account.overflow.any():
        notes.append(f"Stock exceeds a type's capacity by up to {account.overflow.max():,} pallets.")
    if account.safety_stock.any():
        notes.append("The baselines hold no safety stock, so the savings are net of what yours costs.")
    if unserved := [repr(each.name) for index, each in enumerate(pool.types) if not pool.lanes_of(index)]:
        notes.append(f"No centre offers {', '.join(unserved)}, so none can be called off or returned.")
    return notes
