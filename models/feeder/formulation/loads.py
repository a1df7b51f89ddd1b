"""Loads and fixed infeeds, and what it costs to shed or curtail them."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from ..inputs.loads import Load
from .builder import HourBuilder


def state_loads(hour: HourBuilder) -> None:
    """0 <= served <= size[year] x profile[hour], with P and Q in proportion. The rest is shed or
    curtailed.
    """
    settings, demanded = hour.problem.settings, defaultdict(list)
    for load in hour.problem.loads:
        key = (load.name, *hour.bus_key(load.bus))
        served = hour.capped("served_mw", key, load.size_by_year, profile=load.profile)
        hour.served.append(served)
        hour.record(load.bus, active=-load.active * served, reactive=-load.reactive * served)
        if load.active < 0:
            hour.record(load.bus, generated=served, local_supply=served)
            if load.curtailable:
                hour.record(load.bus, curtailable_infeed=served)
            if load.technology:
                hour.record(load.bus, **{load.technology: served})
        else:
            hour.record(load.bus, served=served, load=load.active * served)
            demanded[load.profile].append(load.size_by_year)
        if not load.curtailable if load.active < 0 else settings.policy.serve_all_load:
            hour.record(load.bus, firm_active=-load.active * served, firm_reactive=-load.reactive * served)
    for profile, sizes in demanded.items():
        hour.record(0, demand=hour.capped("demand_mw", (profile,), sum(sizes), profile=profile, exact=True))
    shed = hour.total("demand") - hour.total("served")
    hour.charge("unserved", settings.economics.unserved_cost_per_mwh * shed)
    if settings.policy.serve_all_load:
        hour.record(0, forbidden=shed)
    hour.forbid(
        "curtailment",
        0,
        unused(hour, "firm_infeed_mw", lambda each: each.active < 0 and not each.curtailable),
    )
    if settings.economics.pays_for_curtailment:
        curtailed = unused(hour, "infeed_mw", lambda each: each.active < 0 and each.curtailable)
        hour.charge("curtailment", curtailed, "curtailment")


def unused(hour: HourBuilder, name: str, weight: Callable[[Load], float]) -> Any:
    """The weighted sum, over all loads, of what is shed or curtailed. `name` is that of their full size."""
    sizes, served = defaultdict(list), []
    for load, variable in zip(hour.problem.loads, hour.served, strict=True):
        if share := float(weight(load)):
            sizes[load.profile].append(share * load.size_by_year)
            served.append(share * variable)
    full = [
        hour.capped(name, (profile,), sum(each), profile=profile, exact=True)
        for profile, each in sizes.items()
    ]
    return pyo.quicksum(full) - pyo.quicksum(served)
