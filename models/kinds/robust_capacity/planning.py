"""Solves a capacity study and its baselines, or prices a given plan."""

from dataclasses import replace

import numpy as np
import polars as pl

from ....schemas.errors import refuse
from ....schemas.outcome import Outcome, SolveContext, proven_status
from ....schemas.study import Study
from ...common.highs import solve_model
from ...common.progress import Progress
from ...common.words import listed
from .faults import plan_faults
from .model import build_model, decisions_of, start_from
from .operation import first_plan, operate
from .problem import Account, Plant, plant_of
from .results import Baseline, outcome_of, with_baselines
from .settings import CapacitySettings

FIXED_SHIFTS_SHARE, PLAN_SHARE = 0.2, 0.8
"""Of the time that is left: for all the plans with fixed shifts, and then for the plan itself."""
BASELINE_NODES = 5_000


def solve(study: Study[CapacitySettings], context: SolveContext) -> Outcome:
    progress, plant = Progress(study.settings.solver, context), plant_of(study)
    start = progress.priced_start(lambda plan: _price(study, plant, plan))
    baselines: dict[str, Baseline] = {}
    if len(plant.shifts) > 1:
        context.report("Planning with the shifts fixed")
        seconds = FIXED_SHIFTS_SHARE * progress.remaining_s / len(plant.shifts)
        for count in plant.shifts:
            baselines[f"shifts_{count}"] = _baseline(replace(plant, shifts=(count,)), seconds)
    context.report("Planning machines, shifts and crews")
    known = min((each.account for each in baselines.values()), key=lambda each: each.cost, default=None)
    account, bound = _search(plant, known or first_plan(plant), PLAN_SHARE * progress.remaining_s, progress)
    progress.record(account.cost, bound, always=True)
    if (plant.demand > plant.forecast).any():
        context.report("Planning for the forecast alone")
        baselines["forecast_plan"] = _baseline(plant.at_forecast(), progress.remaining_s, account)
    return with_baselines(progress.finish(outcome_of(account), bound, start), plant, baselines)


def evaluate(study: Study[CapacitySettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
    progress = Progress(study.settings.solver, context)
    return progress.finish(_price(study, plant_of(study), plan), None)


def _baseline(plant: Plant, seconds: float, like: Account | None = None) -> Baseline:
    known = None if like is None else operate(plant, like.bought, like.running, like.shifts)
    account, bound = _search(plant, known if isinstance(known, Account) else first_plan(plant), seconds, None)
    return Baseline(
        account, proven_status(account.cost, bound, max(plant.settings.solver.gap, 1e-3)) == "optimal"
    )


def _search(
    plant: Plant, known: Account, seconds: float, progress: Progress | None
) -> tuple[Account, float | None]:
    """The best plan found from a known one, and the bound. Without `progress`, it is a baseline's."""
    model = build_model(plant)
    start_from(model, known)
    solution = solve_model(
        model,
        gap=plant.settings.solver.gap,
        time_limit_s=seconds,
        warm_start=True,
        options=None if progress else {"mip_max_nodes": BASELINE_NODES},
        on_bounds=progress.record if progress else None,
    )
    found = operate(plant, *decisions_of(model, plant))
    return found if isinstance(found, Account) and found.cost < known.cost else known, solution.bound


def _price(study: Study[CapacitySettings], plant: Plant, plan: pl.DataFrame) -> Outcome:
    refuse(plan_faults(study, plan))
    bought, running = np.zeros((2, len(plant.technologies), len(plant.periods)), dtype=np.int64)
    shifts = np.full(len(plant.periods), plant.shifts[0])
    for row in plan.to_dicts():
        at = plant.technologies.index(row["technology"]), plant.periods.index(row["period"])
        bought[at], running[at] = row["bought"], row["running"]
        if row["running"]:
            shifts[at[1]] = row["shifts"]
    account = operate(plant, bought, running, shifts)
    if isinstance(account, Account):
        return outcome_of(account)
    return Outcome(
        "infeasible", f"These machines cannot make the demand with its margin in period {listed(account)}."
    )
