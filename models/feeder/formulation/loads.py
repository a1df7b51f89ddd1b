"""Loads, and what shedding them costs."""

from collections import defaultdict

from .builder import HourBuilder


def state_loads(hour: HourBuilder) -> None:
    """0 <= served <= peak x demand x growth, with P and Q in proportion. The rest is unserved."""
    demanded = defaultdict(list)
    for load in hour.problem.loads:
        served = hour.capped(
            "served_mw", (load.name, *hour.bus_key(load.bus)), load.size_by_year, profile=load.profile
        )
        hour.record(load.bus, active=-load.active * served, reactive=-load.reactive * served)
        if load.active < 0:
            # A net infeed that the network cannot take is curtailed, at no cost.
            hour.record(load.bus, generated=served, local_supply=served)
        else:
            hour.record(load.bus, served=served, load=load.active * served)
            demanded[load.profile].append(load.size_by_year)
    for profile, sizes in demanded.items():
        hour.record(0, demand=hour.capped("demand_mw", (profile,), sum(sizes), profile=profile, exact=True))
    price = hour.problem.settings.economics.unserved_cost_per_mwh
    hour.charge("unserved", price * (hour.total("demand") - hour.total("served")))
