"""Guards against invented losses.

The relaxation lets the squared current exceed what the flows cause. Where generation meets the upper voltage
limit, a rating or the export limit, the LP would gain by such losses, since they burn surplus power. So those
limits are also stated on the voltage and flows *without* losses (Gan, Li, Topcu and Low, 2015), which
invented losses do not move. Real losses do make room, so each guard gets a credit for them, learnt from the
AC replay.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ..inputs.network import Network
from .builder import HourBuilder, Limit
from .calibration import Calibration, voltage_band
from .distflow import Branch
from .loss_segments import BranchFit


class _Sum(dict[int, tuple[float, Any]]):
    """A linear sum with each variable once, by its id. Nested along a long feeder, Pyomo's own grow too
    deep.
    """

    def plus(self, expression: Any, own_factor: float = 1.0) -> "_Sum":
        total = _Sum({key: (float(own_factor) * factor, each) for key, (factor, each) in self.items()})
        linear: Any = generate_standard_repn(expression, quadratic=False)
        for factor, each in zip(linear.linear_coefs, linear.linear_vars, strict=True):
            total[id(each)] = total.get(id(each), (0, each))[0] + factor, each
        return total

    def expression(self) -> Any:
        return pyo.quicksum(factor * each for factor, each in self.values())


def state_voltage_guards(
    hour: HourBuilder,
    network: Network,
    branches: dict[int, Branch],
    fits: dict[int, BranchFit],
    calibration: Calibration,
    with_phase_limits: list[int],
) -> None:
    """v + (what losses take from it) <= voltage_max^2 + credit, wherever a bus can reach that limit

    At the buses `with_phase_limits`, the left side is recorded as `upper_voltage`.
    """
    lowest, highest = voltage_band(network, calibration)
    guarded = _guarded_buses(hour, network, branches, fits, calibration)
    on_a_path = network.sum_below(np.isin(np.arange(len(network.buses)), guarded + with_phase_limits)) > 0
    taken = {0: _Sum()}
    for bus, branch in branches.items():
        if not on_a_path[bus]:
            continue
        key, taken[bus] = hour.bus_key(bus), _Sum()
        if bus not in network.tap_changers:
            taken[bus] = taken[int(network.parent[bus])].plus(
                branch.voltage_taken_by_losses, network.ratio[bus] ** -2
            )
        if len(branch.conductors) > 1:
            # As a variable, the long sum stands in one row, and not in that of every bus beyond.
            variable = hour.variable("voltage_taken_by_losses", key, None)
            hour.require("voltage_taken", key, variable == taken[bus].expression())
            taken[bus] = _Sum().plus(variable)
        if bus in with_phase_limits:
            lifted = hour.at("voltage", bus) + hour.at("voltage_lift", bus)
            hour.record(bus, upper_voltage=lifted + taken[bus].expression())
        if bus in guarded:
            voltage = hour.at("voltage", bus) + hour.at("voltage_lift", bus)
            lossless, width = voltage + taken[bus].expression(), float(highest[bus] - lowest[bus])
            # A negative credit must leave room for the voltage without load.
            least = min(0, float(network.no_load_voltage_range[1, bus] - highest[bus]))
            credit = hour.capped(
                "voltage_credit", key, calibration.voltage_credit[:, bus].clip(min=least), exact=True
            )
            beyond = credit + hour.at("voltage_excess", bus)
            rule = hour.require("lossless_voltage_limit", key, lossless - beyond <= float(highest[bus]))
            hour.limits.append(Limit("voltage_max", bus, rule, width))
            if network.held_at[bus]:  # the credit may be more than the losses take
                within = voltage - hour.at("voltage_excess", bus) <= float(highest[bus])
                rule = hour.require("lifted_voltage_limit", key, within)
                hour.limits.append(Limit("voltage_max", bus, rule, width))
            hour.record(bus, lossless_voltage=lossless)


def _guarded_buses(
    hour: HourBuilder,
    network: Network,
    branches: dict[int, Branch],
    fits: dict[int, BranchFit],
    calibration: Calibration,
) -> list[int]:
    """Those that can reach the upper limit and have local supply. Behind a tap changer, all that can reach
    it: there the voltage variable may lie below the true voltage, so its own bound is not enough.
    """
    rise = np.zeros(len(network.buses))
    for bus, branch in branches.items():
        back_mw, back_mvar = fits[bus].reach[1::2]
        figures = [each.figures for each in branch.conductors]
        rise[bus] = max(
            2 * (each.resistance_pu * back_mw + each.reactance_pu * back_mvar) for each in figures
        )
        rise[bus] += sum(each.ub for each in hour.terms["boost"].get(bus, ()))
    highest = network.no_load_voltage_pu**2 + network.sum_above(rise)
    ceiling = voltage_band(network, calibration)[1] + np.minimum(calibration.voltage_credit.min(axis=0), 0)
    return [
        bus
        for bus in branches
        if highest[bus] > ceiling[bus] and (bus in hour.terms["local_supply"] or network.held_at[bus])
    ]


def uncredited_losses(hour: HourBuilder, bus: int, lost_mw: Any, calibration: Calibration) -> Any:
    """At least the losses in and beyond a branch, less their credit. At bus 0, those of the whole feeder."""
    key = hour.bus_key(bus)
    credit = hour.capped("loss_credit_mw", key, calibration.loss_credit_mw[:, bus])
    uncredited = hour.variable("uncredited_loss_mw", key)
    hour.require("uncredited_loss", key, uncredited >= lost_mw - credit)
    return uncredited


def state_export_guard(hour: HourBuilder, calibration: Calibration) -> None:
    """The surplus without losses keeps the export limit and the substation's capacity too.

    That is needed only where curtailing has a price or is forbidden. Otherwise it is as cheap as waste.
    """
    problem = hour.problem
    own_mva = float(problem.network.rating_mva[0] * calibration.rating_share[0])
    if not problem.has_firm_supply or min(problem.export_limit_mw, own_mva) == np.inf:
        return
    wasted = hour.total("series_loss") + hour.total("storage_loss")
    surplus = uncredited_losses(hour, 0, wasted, calibration) - hour.total("grid_active")
    size = float(problem.peak_loads[0].clip(min=0).sum(axis=0).max())
    if problem.export_limit_mw < np.inf:
        rule = hour.require("lossless_export_limit", (), surplus <= problem.export_limit_mw)
        hour.limits.append(Limit("export_limit", 0, rule, size, is_flow_guard=True))
    if own_mva < problem.export_limit_mw:
        added = hour.capped("export_capacity_added_mva", (), 0.0, hour.added_mva)
        rule = hour.require("lossless_export_capacity", (), surplus - added <= own_mva)
        hour.limits.append(Limit("substation_capacity", 0, rule, size, is_flow_guard=True))
