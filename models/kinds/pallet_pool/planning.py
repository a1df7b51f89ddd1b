"""Solves a pool, or prices given moves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from ....schemas.errors import Fault, refuse
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.study import Study
from ...common.highs import solve_model
from ...common.progress import Progress
from .faults import plan_faults
from .model import account_of, build_model, start_from
from .problem import Account, Pool, pool_of
from .results import outcome_of
from .rules import simulate_levels
from .search import search
from .settings import PoolSettings


def solve(study: Study[PoolSettings], context: SolveContext) -> Outcome:
    progress = Progress(study.settings.solver, context)
    pool, levels = _pool_and_levels(study)
    start = progress.priced_start(lambda plan: outcome_of(_price(study, pool, plan, progress), levels))
    account, bound = search(pool, progress)
    return progress.finish(outcome_of(account, levels), bound, start)


def evaluate(study: Study[PoolSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
    progress = Progress(study.settings.solver, context)
    pool, levels = _pool_and_levels(study)
    return progress.finish(outcome_of(_price(study, pool, plan, progress), levels), None)


def _pool_and_levels(study: Study[PoolSettings]) -> tuple[Pool, pl.DataFrame]:
    pool = pool_of(study)
    levels = simulate_levels(pool, study.settings.simulation)
    level = study.settings.policy.safety_level
    if level == "best":
        return replace(pool, safety_level=levels.filter("best")["safety_level"].item()), levels
    return replace(pool, safety_level=None if level == "none" else level), levels


def _price(study: Study[PoolSettings], pool: Pool, plan: pl.DataFrame, progress: Progress) -> Account:
    """The moves are given. Which demand to leave unmet is still the model's choice, as in a solve."""
    refuse(plan_faults(study, plan))
    lane_of = {(lane.centre, pool.types[lane.type_index].name): k for k, lane in enumerate(pool.lanes)}
    called_off, returned = pool.no_moves(), pool.no_moves()
    for row in plan.to_dicts():
        at = lane_of[row["centre"], row["pallet_type"]], row["period"] - pool.periods[0]
        called_off[at], returned[at] = row["called_off"], row["returned"]
    account = Account(pool, called_off, returned)
    if overdrawn := list(_overdrafts(account, study.place("plan"))):
        account = Account(pool, called_off, returned, held_back=pool.demand)
        if any(_overdrafts(account, "")):
            refuse(overdrawn)
    model = build_model(pool)
    start_from(model, account, fix_moves=True)
    solve_model(model, time_limit_s=progress.remaining_s, warm_start=True)
    return account_of(model, pool)


def _overdrafts(account: Account, place: str) -> Iterator[Fault]:
    pool, returned = account.pool, account.by_type(account.returned)
    at_hand = account.opening - account.scrapped
    if not pool.return_lag:
        at_hand += pool.supply + account.by_type(account.called_off)
    for index, step in np.argwhere(returned > at_hand):
        name, count = pool.types[index].name, returned[index, step]
        problem = f"period {pool.periods[step]} returns {count} pallets of type {name!r}"
        yield Fault(place, problem, f"Return no more than the {at_hand[index, step]} at hand")
