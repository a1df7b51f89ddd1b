"""The limit on each branch's current: sqrt(P^2 + Q^2) <= rating x voltage, as a polygon inside that
circle.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.network import Network
from .builder import HourBuilder, Limit
from .calibration import Calibration
from .distflow import Branch
from .guards import uncredited_losses
from .loss_segments import BranchFit
from .phase_limits import PhaseRow, phase_flow

# The polygon's corners. It gives away at most 0.2 % of the rating at the power factors of loads and
# generators, and 1.9 % elsewhere.
_CORNERS = np.radians(np.r_[-15:60:7.5, 60:150:22.5, 150:195:7.5, 195:345:8j])
_SIDE_ANGLES = (_CORNERS[:-1] + _CORNERS[1:]) / 2
_SIDE_DISTANCES = np.cos(np.diff(_CORNERS) / 2)
# A conductor without a rating gets this many times the largest flow, which keeps the coefficients modest.
_BEYOND_REACH = 1.2
# One phase may carry all that the three do, and a lateral that is counted to a branch may be far weaker.
_PHASE_REACH = 3


def reachable_sides(reach: tuple[float, ...], radius_mva: float) -> list[tuple[int, float, float, float]]:
    """The sides P x along + Q x across <= distance x radius that a flow can reach, each with its number."""
    along, across = np.cos(_SIDE_ANGLES), np.sin(_SIDE_ANGLES)
    furthest = np.maximum(along * reach[0], -along * reach[1]) + np.maximum(
        across * reach[2], -across * reach[3]
    )
    return [
        (int(side) + 1, float(along[side]), float(across[side]), float(_SIDE_DISTANCES[side]))
        for side in np.flatnonzero(furthest > _SIDE_DISTANCES * radius_mva)
    ]


def state_thermal_limits(
    hour: HourBuilder,
    network: Network,
    branches: dict[int, Branch],
    fits: dict[int, BranchFit],
    calibration: Calibration,
    phase_rows: list[PhaseRow],
) -> None:
    """A branch with watched phases has the limit for each of those, in place of that for its whole flow."""
    watched = defaultdict(list)
    for row in phase_rows:
        watched[row.bus] += [row] * (row.cause == "thermal")
    for bus, branch in branches.items():
        fit, share, key = fits[bus], float(calibration.rating_share[bus]), hour.bus_key(bus)
        lowest_pu = float(network.voltage_min_pu.min())
        least_mva = min(each.figures.rating_mva for each in branch.conductors)
        if watched[bus]:
            reach = (_PHASE_REACH * max(each, least_mva * (each > 0)) for each in fit.reach)
            fit = replace(fit, reach=tuple(reach))
        if not (sides := reachable_sides(fit.reach, share * least_mva * lowest_pu)):
            continue
        flows = {
            (*key, row.phase): phase_flow(hour, row, branch.active, branch.reactive) for row in watched[bus]
        }
        variables = {}
        for own, flow in (flows or {key: (branch.active, branch.reactive)}).items():
            variables[own] = hour.variable("flow_mw", own, None), hour.variable("flow_mvar", own, None)
            hour.require("active_flow", own, variables[own][0] == flow[0])
            hour.require("reactive_flow", own, variables[own][1] == flow[1])
        allowed = share * _allowed_mva(hour, bus, branch, fit, lowest_pu * share)
        guards = hour.problem.has_firm_supply and any(along < 0 for _, along, _, _ in sides)
        uncredited = uncredited_losses(hour, bus, branch.lost_beyond_mw, calibration) if guards else 0
        for own, (active, reactive) in variables.items():
            for number, along, across, distance in sides:
                flow = along * (active - uncredited if along < 0 else active) + across * reactive
                rule = hour.require("thermal_limit", (*own, number), (None, flow - distance * allowed, 0))
                hour.limits.append(Limit("thermal", bus, rule, least_mva, is_flow_guard=guards and along < 0))


def _allowed_mva(hour: HourBuilder, bus: int, branch: Branch, fit: BranchFit, least_share: float) -> Any:
    """rating x sqrt(v), for the conductor in service, by the tangent at the voltage of the peak"""
    most_mva = _BEYOND_REACH * float(np.hypot(max(fit.reach[:2]), max(fit.reach[2:]))) / least_share
    reference = fit.sending_voltage_pu
    allowed = sum(
        min(each.figures.rating_mva, most_mva)
        * (reference * each.in_service + each.sending_voltage / reference)
        / 2
        for each in branch.conductors
    )
    if bus == hour.problem.network.supply_branch and hour.added_mva:
        allowed += reference * hour.capped("added_mva", (), 0.0, hour.added_mva)
    if len(branch.conductors) == 1:
        return allowed
    # As a variable, the sum stands in one row, and not in each of the polygon's.
    variable = hour.variable("allowed_mva", hour.bus_key(bus), None)
    hour.require("rating_in_service", hour.bus_key(bus), variable == allowed)
    return variable
