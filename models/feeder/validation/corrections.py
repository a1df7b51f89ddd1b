"""Measures, from an AC power flow, the right values of the model's calibrated constants."""

from dataclasses import dataclass

import numpy as np

from ..inputs.network import Network
from ..solving.subproblems.dispatch import Dispatch
from .power_flow import PowerFlow

# An hour is near the upper voltage limit if the lossless voltage is within this share of the headroom of its
# guard, or within this much squared voltage.
_NEAR_SHARE = 0.1
_NEAR_SQUARED_PU = 0.004
# Losses take the square of the rise. Beyond this share of it the voltage would turn, so no more is assumed.
_MOST_TAKEN_SHARE = 0.4
# The least rise that the share is worked out from.
_LEAST_RISE_SQUARED_PU = 0.02
# A dual below this share of the value of lost load is the trace of a tie-break.
_LEAST_DUAL_SHARE = 1e-5


@dataclass(frozen=True)
class Corrections:
    """By bus. A credit is infinite where no hour came near the limit, so that nothing is known of it. A worth
    is the yearly cost that a unit more would save.
    """

    voltage_credit: np.ndarray
    voltage_worth: np.ndarray
    loss_credit_mw: np.ndarray
    loss_worth: np.ndarray
    excess_while_exporting: float
    """What excess reactive energy costs in the hours with export."""


def joined_corrections(parts: list[Corrections]) -> Corrections:
    """The credit that holds in all hours is the least."""
    joined = {
        name: (np.min if "credit" in name else np.sum)([getattr(each, name) for each in parts], axis=0)
        for name in vars(parts[0])
    }
    return Corrections(**joined)


def measure_corrections(
    dispatch: Dispatch, network: Network, flow: PowerFlow, is_solved: np.ndarray
) -> Corrections:
    limits, count = dispatch.period_lp.limits, len(network.buses)
    duals, weights = dispatch.limit_duals() * is_solved[:, None], dispatch.hour_weights
    buses, causes = np.array(limits.buses, dtype=int), np.array(limits.causes, dtype=str)
    binds = duals > _LEAST_DUAL_SHARE * dispatch.hours.settings.economics.unserved_cost_per_mwh
    lost_beyond, loss_credit = network.sum_below(flow.series_lost_mw.T).T, np.full(count, np.inf)
    for limit in np.flatnonzero(limits.is_flow_guard & binds.any(axis=0)):
        bus = buses[limit]
        loss_credit[bus] = min(loss_credit[bus], lost_beyond[binds[:, limit], bus].min())
    excess = dispatch.amount("excess_reactive") * dispatch.prices["reactive"].ravel()
    return Corrections(
        voltage_credit=_voltage_credit(dispatch, network, flow, is_solved),
        voltage_worth=np.bincount(buses, weights @ duals * (causes == "voltage_max"), count),
        loss_credit_mw=loss_credit,
        loss_worth=np.bincount(buses, weights @ duals * limits.is_flow_guard, count),
        excess_while_exporting=float(weights @ (excess * (dispatch.amount("exported") > 0))),
    )


def _voltage_credit(
    dispatch: Dispatch, network: Network, flow: PowerFlow, is_solved: np.ndarray
) -> np.ndarray:
    """What lies between the lossless voltage and the true one once the true one is at its limit, by one step
    of Newton's method from each hour that is near it.
    """
    lossless, true = dispatch.amount("lossless_voltage", by_bus=True), flow.voltage_pu**2
    ceiling, unloaded = network.voltage_max_pu**2, network.no_load_voltage_pu**2
    # A tap that rests below its target earns no credit: the model holds the target, and would fill the room
    # with invented losses.
    held = network.held_at
    modelled = dispatch.amount("voltage", by_bus=True) + dispatch.amount("voltage_lift", by_bus=True)
    true = true + np.maximum(modelled - true, 0)[:, held] * (held > 0) * unloaded / unloaded[held]
    guard = ceiling + dispatch.period_lp.calibration.voltage_credit[dispatch.year]
    near = np.maximum(_NEAR_SHARE * (ceiling - unloaded), _NEAR_SQUARED_PU)
    is_near = ((lossless >= guard - near) | (true > ceiling)) & (lossless > 0) & is_solved[:, None]
    # An hour in which output had to be curtailed against the rules tells nothing: the AC flow has it back.
    is_near &= ~dispatch.unused("firm_active", by_bus=True).any(axis=1, keepdims=True)
    taken = lossless - true
    share = np.clip(taken / np.maximum(lossless - unloaded, _LEAST_RISE_SQUARED_PU), 0, _MOST_TAKEN_SHARE)
    credit = taken + (ceiling - true) * 2 * share / (1 - 2 * share * (1 - share))
    return np.where(is_near, credit, np.inf).min(axis=0)
