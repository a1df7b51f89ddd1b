"""Solves the pallet types apart, and together only those that compete for a centre's vehicles.

Apart, each has all the vehicles to itself, so the bounds add up to a bound of the whole. One search over
all types would have to close every type's gap in every branch.
"""

from dataclasses import replace

import numpy as np

from ...common.highs import solve_model
from ...common.progress import Progress
from .model import account_of, build_model, start_from
from .problem import Account, Pool
from .rules import green_rule

Group = tuple[int, ...]

# These pay off only in models far larger than a few types.
OPTIONS = {"mip_allow_restart": False, "mip_heuristic_run_feasibility_jump": False}


def search(pool: Pool, progress: Progress) -> tuple[Account, float]:
    """The best plan found, and a bound."""
    called_off, returned, unmet = pool.no_moves(), pool.no_moves(), np.zeros_like(pool.demand)
    bounds: dict[Group, float] = {(index,): 0.0 for index in range(len(pool.types))}
    waiting, by_rule = list(bounds), green_rule(pool)
    while waiting:
        group = waiting.pop(0)
        lanes = [index for index, lane in enumerate(pool.lanes) if lane.type_index in group]
        part = _part(pool, group)
        model = build_model(part)
        start_from(model, Account(part, by_rule.called_off[lanes], by_rule.returned[lanes]))
        # A hard group may take twice its share, while time is left for groups that have yet to merge.
        share = 1 if len(bounds) == 1 else 2 / (len(waiting) + 3)
        solution = solve_model(
            model,
            gap=progress.solver.gap,
            time_limit_s=share * progress.remaining_s,
            warm_start=True,
            options=OPTIONS,
        )
        found = account_of(model, part)
        called_off[lanes], returned[lanes], unmet[list(group)] = found.called_off, found.returned, found.unmet
        bounds[group] = max(bounds[group], solution.bound or 0.0)
        progress.record(by_rule.cost(), sum(bounds.values()))
        if not waiting:
            waiting = _merge_rivals(pool, bounds, called_off, returned)
    return Account(pool, called_off, returned, unmet), sum(bounds.values())


def _part(pool: Pool, group: Group) -> Pool:
    return replace(
        pool,
        types=[pool.types[index] for index in group],
        lanes=[
            lane._replace(type_index=group.index(lane.type_index))
            for lane in pool.lanes
            if lane.type_index in group
        ],
        supply=pool.supply[list(group)],
        demand=pool.demand[list(group)],
    )


def _merge_rivals(pool: Pool, bounds: dict[Group, float], *directions: np.ndarray) -> list[Group]:
    """Join the groups that use an overloaded centre, and return the new groups."""
    before = set(bounds)
    for centre, capacity in pool.vehicle_capacity.items():
        lanes = pool.lanes_at(centre)
        if any((moves[lanes].sum(axis=0) > capacity).any() for moves in directions):
            users = {
                pool.lanes[lane].type_index
                for lane in lanes
                if any(moves[lane].any() for moves in directions)
            }
            rivals = [group for group in bounds if users.intersection(group)]
            joined = tuple(sorted(index for group in rivals for index in group))
            bounds[joined] = sum(bounds.pop(group) for group in rivals)
    return [group for group in bounds if group not in before]
