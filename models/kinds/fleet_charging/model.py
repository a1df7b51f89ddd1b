"""The MILP of Koháni et al. (2017), with costs, and a plug for each chance in place of each slot."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .problem import Fleet


def layout_model(fleet: Fleet) -> Any:
    """Sites and points with their limits and cost."""
    sites, kept, most = range(len(fleet.sites)), fleet.kept.tolist(), fleet.most_points.tolist()
    model: Any = pyo.ConcreteModel("fleet_charging")
    model.points = pyo.Var(sites, domain=pyo.Integers, bounds=lambda _, i: (kept[i], most[i]))
    model.open = pyo.Var(sites, domain=pyo.Binary)
    model.cost = pyo.Objective(
        expr=sum(
            fleet.opening_cost[i] * model.open[i] + fleet.point_cost[i] * (model.points[i] - kept[i])
            for i in sites
        )
    )
    model.points_need_site = pyo.Constraint(
        sites, rule=lambda _, i: model.points[i] <= most[i] * model.open[i]
    )
    model.site_has_point = pyo.Constraint(sites, rule=lambda _, i: model.open[i] <= model.points[i])
    model.site_limit = pyo.Constraint(rule=lambda _: sum(model.open[i] for i in sites) <= fleet.max_sites)
    return model


def build_model(fleet: Fleet) -> Any:
    """Choose points and plugs so that no vehicle runs flat."""
    log, chances, model = fleet.log, fleet.chances, layout_model(fleet)
    rows = range(len(log.km))
    model.plugged = pyo.Var(range(len(chances.km)), domain=pyo.Binary)
    # On leaving a row, the range must cover the next drive.
    next_km = np.append(log.km[1:], 0.0)
    next_km[log.first_row[1:] - 1] = 0
    model.range_km = pyo.Var(rows, bounds=lambda _, row: (min(next_km[row], log.range_km), log.range_km))
    usable_km = np.minimum(chances.km, log.range_km).tolist()

    def range_balance(_: Any, row: int) -> Any:
        before = log.start_km if row == log.first_row[log.vehicle[row]] else model.range_km[row - 1]
        offered = range(chances.first_chance[row], chances.first_chance[row + 1])
        gained = sum(usable_km[chance] * model.plugged[chance] for chance in offered)
        return model.range_km[row] <= before - float(log.km[row]) + gained

    present = defaultdict(list)
    for chance, moments in enumerate(map(range, chances.first_moment, chances.end_moment)):
        for moment in moments:
            present[moment].append(model.plugged[chance])
    model.range_balance = pyo.Constraint(rows, rule=range_balance)
    model.plugs_within_points = pyo.Constraint(
        sorted(present), rule=lambda _, at: sum(present[at]) <= model.points[int(chances.moment_site[at])]
    )
    return model
