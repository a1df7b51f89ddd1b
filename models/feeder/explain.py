"""Why load is shed or output curtailed, and what one more kW would be worth, from the dispatch's duals."""

from collections import defaultdict

import numpy as np

from .solving.dispatch import Dispatch

_CAUSES = {
    "unserved": ("load", ("voltage_min", "thermal", "substation_capacity", "substation_power_factor")),
    "curtailed": ("generated", ("voltage_max", "thermal", "substation_power_factor", "export_limit")),
}
# Money in an hour. Below it, a dual is the trace of a tie-break.
_LEAST_PRESSURE = 0.05


def binding_limits(dispatch: Dispatch) -> list[tuple[int, str, str, str, float, float]]:
    """Rows of `tables.BindingLimits`."""
    limits, buses = dispatch.operation.limits, dispatch.operation.problem.network.buses
    weights = dispatch.hour_weights
    pressure = dispatch.duals[:, limits.positions].reshape(len(weights), -1) * limits.scale
    # At a negative price, no more export would be wanted.
    pressure[np.ix_(dispatch.hours.series["price"].ravel() < 0, np.equal(limits.causes, "export_limit"))] = 0
    totals = defaultdict(lambda: np.zeros(2))
    for effect, (quantity, causes) in _CAUSES.items():
        amounts_mw = dispatch.unused(quantity)
        possible = np.where(np.isin(limits.causes, causes), pressure, 0)
        for hour in np.flatnonzero(amounts_mw > 1e-6):
            limit = possible[hour].argmax()
            binds = possible[hour, limit] > _LEAST_PRESSURE
            cause = (limits.causes[limit], buses[limits.buses[limit]]) if binds else ("price", buses[0])
            totals[effect, *cause] += weights[hour], weights[hour] * amounts_mw[hour]
    return [
        (dispatch.year + 1, *key, float(hours), float(mwh)) for key, (hours, mwh) in sorted(totals.items())
    ]


def marginal_values_per_kw(dispatch: Dispatch) -> np.ndarray:
    """By bus: what a kW fed in during every hour of the year would save."""
    weights = dispatch.hour_weights
    return weights @ dispatch.duals[:, dispatch.operation.balances].reshape(len(weights), -1) / 1000
