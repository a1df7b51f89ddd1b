"""The pallet pool as a MILP. Indices: `k` a lane, `p` a pallet type, `t` a period."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from .problem import Account, Pool

BY_LANE = ("called_off", "returned")
BY_TYPE = ("scrapped", "unmet", "closing", "overflow", "below_safety")


def build_model(pool: Pool) -> Any:
    model: Any = pyo.ConcreteModel()
    lanes, types, steps = range(len(pool.lanes)), range(len(pool.types)), range(len(pool.periods))
    model.called_off = pyo.Var(lanes, steps, domain=pyo.NonNegativeIntegers)
    model.returned = pyo.Var(lanes, steps, domain=pyo.NonNegativeIntegers)
    model.scrapped = pyo.Var(types, steps, domain=pyo.NonNegativeIntegers)
    model.unmet = pyo.Var(types, steps, domain=pyo.Integers, bounds=lambda _, *at: (0, int(pool.demand[at])))
    model.closing = pyo.Var(types, steps, domain=pyo.NonNegativeIntegers)
    model.overflow = pyo.Var(types, steps, domain=pyo.NonNegativeReals)
    model.below_safety = pyo.Var(types, steps, domain=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    for add in (_stock_balance, _damage, _soft_limits, _vehicles, _return_lag, _cost):
        add(model, pool)
    return model


def _opening(model: Any, pool: Pool, p: int, t: int) -> Any:
    return model.closing[p, t - 1] if t else pool.types[p].opening_stock


def _stock_balance(model: Any, pool: Pool) -> None:
    """closing = opening - scrapped + called off - returned + supply - demand + unmet"""
    for p, t in model.closing:
        moved = sum(model.called_off[k, t] - model.returned[k, t] for k in pool.lanes_of(p))
        used = int(pool.demand[p, t] - pool.supply[p, t]) - model.unmet[p, t]
        model.rows.add(
            model.closing[p, t] == _opening(model, pool, p, t) - model.scrapped[p, t] + moved - used
        )


def _damage(model: Any, pool: Pool) -> None:
    """scrapped = floor(opening a / b), that is 0 <= a opening - b scrapped <= b - 1"""
    for p, t in model.closing:
        a, b = pool.types[p].damage_rate.as_integer_ratio()
        model.rows.add((0, a * _opening(model, pool, p, t) - b * model.scrapped[p, t], b - 1))


def _soft_limits(model: Any, pool: Pool) -> None:
    """safety stock - below safety <= closing <= capacity + overflow"""
    for (p, t), closing in model.closing.items():
        model.rows.add(closing + model.below_safety[p, t] >= pool.types[p].safety_stock(pool.safety_level))
        model.rows.add(closing - model.overflow[p, t] <= pool.types[p].capacity)


def _vehicles(model: Any, pool: Pool) -> None:
    """Each way, a centre's lanes together carry at most its vehicle capacity."""
    for centre, capacity in pool.vehicle_capacity.items():
        if lanes := pool.lanes_at(centre):
            for moves in (model.called_off, model.returned):
                for t in range(len(pool.periods)):
                    model.rows.add(sum(moves[k, t] for k in lanes) <= capacity)


def _return_lag(model: Any, pool: Pool) -> None:
    """With a lag, returned <= opening - scrapped"""
    for p, t in model.closing if pool.return_lag else ():
        returned = sum(model.returned[k, t] for k in pool.lanes_of(p))
        model.rows.add(returned + model.scrapped[p, t] <= _opening(model, pool, p, t))


def _cost(model: Any, pool: Pool) -> None:
    moving = sum(
        (lane.transport_cost + pool.types[lane.type_index].handling_cost)
        * (model.called_off[k, t] + model.returned[k, t])
        for k, lane in enumerate(pool.lanes)
        for t in range(len(pool.periods))
    )
    keeping = sum(
        pallet.holding_cost * model.closing[p, t]
        + pallet.shortage_cost * model.unmet[p, t]
        + pallet.damage_cost * model.scrapped[p, t]
        + pallet.overflow_cost * model.overflow[p, t]
        + pallet.below_safety_cost * model.below_safety[p, t]
        for p, pallet in enumerate(pool.types)
        for t in range(len(pool.periods))
    )
    model.cost = pyo.Objective(expr=moving + keeping)


def start_from(model: Any, account: Account, *, fix_moves: bool = False) -> None:
    for name in BY_LANE + BY_TYPE:
        for at, variable in getattr(model, name).items():
            variable.set_value(getattr(account, name)[at].item(), skip_validation=True)
            variable.fixed = fix_moves and name in BY_LANE


def account_of(model: Any, pool: Pool) -> Account:
    def values(variables: Any) -> np.ndarray:
        whole = np.array([each.value for each in variables.values()], dtype=np.int64)
        return whole.reshape(-1, len(pool.periods))

    return Account(pool, values(model.called_off), values(model.returned), values(model.unmet))
