"""Why load is shed or output curtailed, and what one more kW would be worth, from the dispatch's duals."""

from collections import defaultdict

import numpy as np

from ..solving.subproblems.dispatch import Dispatch

_CAUSES = {
    "unserved": ("load", ("voltage_min", "thermal", "substation_capacity", "substation_power_factor")),
    "curtailed": ("generated", ("voltage_max", "thermal", "substation_capacity", "substation_power_factor")),
}
# Money in an hour. Below it, a dual is the trace of a tie-break.
_LEAST_PRESSURE = 0.05
_LEAST_MW = 1e-6


def binding_limits(dispatch: Dispatch) -> list[tuple[int, str, str, str, float, float]]:
    """Rows of `tables.BindingLimits`."""
    limits, buses = dispatch.period_lp.limits, dispatch.period_lp.problem.network.buses
    weights = dispatch.hour_weights
    pressure = dispatch.duals[:, limits.positions].reshape(len(weights), -1) * limits.scale
    # The export limit is read off the flows: its dual can hide in the first branch's segments.
    limit_mw = dispatch.hours.settings.substation.export_limit_kw / 1000
    at_export_limit = dispatch.amount("grid_active") < _LEAST_MW - limit_mw
    totals = defaultdict(lambda: np.zeros(2))
    for effect, (quantity, causes) in _CAUSES.items():
        amounts_mw = dispatch.unused(quantity)
        possible = np.where(np.isin(limits.causes, causes), pressure, 0)
        for hour in np.flatnonzero(amounts_mw > _LEAST_MW):
            limit = possible[hour].argmax()
            if effect == "curtailed" and at_export_limit[hour]:
                cause = "export_limit", buses[0]
            elif possible[hour, limit] > _LEAST_PRESSURE:
                cause = limits.causes[limit], buses[limits.buses[limit]]
            else:
                cause = "price", buses[0]
            totals[effect, *cause] += weights[hour], weights[hour] * amounts_mw[hour]
    return [
        (dispatch.year + 1, *key, float(hours), float(mwh)) for key, (hours, mwh) in sorted(totals.items())
    ]


def marginal_values_per_kw(dispatch: Dispatch) -> np.ndarray:
    """By bus: what a kW fed in during every hour of the year would save."""
    weights = dispatch.hour_weights
    return weights @ dispatch.duals[:, dispatch.period_lp.balances].reshape(len(weights), -1) / 1000
