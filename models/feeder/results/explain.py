"""Why load is shed or output curtailed, and what one more kW would be worth, from the dispatch's duals."""

from collections import defaultdict

import numpy as np

from ..solving.subproblems.dispatch import Dispatch

CAUSES_IN_WORDS = {
    "voltage_min": "the lower voltage limit at bus {}",
    "voltage_max": "the upper voltage limit at bus {}",
    "thermal": "the rating of the branch to bus {}",
    "substation_capacity": "the substation's capacity",
    "substation_power_factor": "the substation's power factor",
    "export_limit": "the limit on export",
    "price": "the price of the hour",
}
_CAUSES = {
    "unserved": ("load", ("voltage_min", "thermal", "substation_capacity", "substation_power_factor")),
    "curtailed": (
        "generated",
        ("voltage_max", "thermal", "substation_capacity", "substation_power_factor", "export_limit"),
    ),
}
# Money in an hour. Below it, a dual is the trace of a tie-break.
_LEAST_PRESSURE = 0.05
_LEAST_MW = 1e-6


def binding_limits(
    dispatch: Dispatch, among: np.ndarray | bool = True
) -> list[tuple[int, str, str, str, float, float]]:
    """Rows of `tables.BindingLimits`, from the hours that are `among` those asked for."""
    limits, buses = dispatch.period_lp.limits, dispatch.period_lp.problem.network.buses
    weights = dispatch.hour_weights
    pressure = dispatch.limit_duals() * np.abs(limits.scale)
    # The export limit is read off the flows: its dual can hide in the first branch's segments.
    limit_mw = dispatch.period_lp.problem.export_limit_mw
    at_export_limit = dispatch.amount("grid_active") < _LEAST_MW - limit_mw
    totals = defaultdict(lambda: np.zeros(2))
    for effect, (quantity, causes) in _CAUSES.items():
        amounts_mw = dispatch.unused(quantity)
        possible = np.pad(np.where(np.isin(limits.causes, causes), pressure, 0), ((0, 0), (0, 1)))
        for hour in np.flatnonzero((amounts_mw > _LEAST_MW) & among):
            limit = possible[hour].argmax()
            if effect == "curtailed" and at_export_limit[hour]:
                cause = "export_limit", buses[0]
            elif possible[hour, limit] > _LEAST_PRESSURE:
                cause = limits.causes[limit], buses[limits.buses[limit]]
            else:
                cause = "price", buses[0]
            totals[effect, *cause] += weights[hour], weights[hour] * amounts_mw[hour]
    return [
        (dispatch.calendar_year, *key, float(hours), float(mwh))
        for key, (hours, mwh) in sorted(totals.items())
    ]


def marginal_values_per_kw(dispatch: Dispatch) -> np.ndarray:
    """By bus: what a kW fed in during every hour of the year would save."""
    weights = dispatch.hour_weights
    return weights @ dispatch.duals[:, dispatch.period_lp.balances].reshape(len(weights), -1) / 1000
