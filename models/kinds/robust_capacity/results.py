"""A capacity plan's account as result tables, KPIs and words."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ....schemas.outcome import Kpi, Outcome
from ...common.words import counted, listed
from .operation import operate
from .problem import Account, Plant
from .tables import Costs, Output, Years


class Baseline(NamedTuple):
    account: Account
    is_proven: bool


def outcome_of(account: Account) -> Outcome:
    plant = account.plant
    expected = operate(plant.at_forecast(), account.bought, account.running, account.shifts)
    assert isinstance(expected, Account)
    plan = _plan(account, expected)
    output = [
        (plant.periods[t], plant.items[i], plant.technologies[j], account.output[i, j, t])
        for t, i, j in np.argwhere(account.output.transpose(2, 0, 1) > 0).tolist()
    ]
    note = (
        "The objective is the cost if every item is at the top of its interval in every year, and is no "
        "budget. If demand is as forecast, the same machines and crews cost "
        f"{expected.cost:,.0f} {plant.settings.currency}."
    )
    return Outcome(
        status="feasible",
        summary=_summary(plant, plan),
        objective=account.cost,
        plan=plan,
        kpis=(
            *(Kpi(f"{name}_cost", cost, "currency") for name, cost in account.costs.items()),
            Kpi("cost_at_forecast", expected.cost, "currency"),
            Kpi("machines_bought", float(account.bought.sum())),
            Kpi("peak_workers", float(account.workers.sum(axis=0).max())),
            Kpi("safety_factor", plant.settings.safety.deviations),
        ),
        tables={
            "capacity_output": Output.frame(output),
            "capacity_costs": _costs({"plan": account, "plan_at_forecast": expected}),
        },
        notes=(note,) if (plant.demand > plant.forecast).any() else (),
    )


def with_baselines(outcome: Outcome, plant: Plant, baselines: dict[str, Baseline]) -> Outcome:
    accounts = {name: each.account for name, each in baselines.items()}
    kpis, notes = [Kpi(f"{name}_cost", each.cost, "currency") for name, each in accounts.items()], []
    if nominal := accounts.get("forecast_plan"):
        at_forecast = next(kpi.value for kpi in outcome.kpis if kpi.name == "cost_at_forecast")
        short = operate(plant, nominal.bought, nominal.running, nominal.shifts)
        kpis.append(Kpi("price_of_safety", round(at_forecast - nominal.cost, 6), "currency"))
        kpis.append(Kpi("forecast_plan_short_years", len(short) if isinstance(short, list) else 0))
    if unproven := [name for name, each in baselines.items() if not each.is_proven]:
        notes.append(
            f"These baselines are the best found, and may not be the best there are: {listed(unproven)}."
        )
    costs = pl.concat([outcome.tables["capacity_costs"], _costs(accounts)])
    tables = outcome.tables | {"capacity_costs": costs}
    return replace(outcome, kpis=(*outcome.kpis, *kpis), tables=tables, notes=(*outcome.notes, *notes))


def _costs(accounts: dict[str, Account]) -> pl.DataFrame:
    return Costs.frame([(name, *part) for name, each in accounts.items() for part in each.costs.items()])


def _plan(account: Account, expected: Account) -> pl.DataFrame:
    plant = account.plant
    columns = {
        "period": plant.periods,
        "technology": np.array(plant.technologies)[:, None],
        "hired": np.maximum(account.hired, 0),
        "fired": np.maximum(-account.hired, 0),
        "hours_at_forecast": expected.hours_used,
    }
    columns |= {name: getattr(account, name) for name in Years.dtypes() if name not in columns}
    plan = Years.frame(
        {name: np.broadcast_to(each, account.bought.shape).T.ravel() for name, each in columns.items()}
    )
    return plan.filter((pl.col("owned") + pl.col("fired")).sum().over("technology") > 0)


def _summary(plant: Plant, plan: pl.DataFrame) -> str:
    first = plan.filter(period=plant.periods[0])
    if not plan["running"].sum():
        return "Run no machine."

    def purchases(rows: pl.DataFrame) -> str:
        totals = rows.group_by("technology", maintain_order=True).agg(pl.sum("bought")).rows()
        return ", ".join(f"{count:,} of {name}" for name, count in totals if count) or "nothing"

    return (
        f"In period {plant.periods[0]}, buy {purchases(first)} and work "
        f"{counted(first['shifts'][0], 'shift')} with a staff of {first['workers'].sum():,g}. "
        f"Up to period {plant.periods[-1]}, buy {purchases(plan)}."
    )
