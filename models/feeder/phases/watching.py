"""Chooses the phases whose limits the model states: those that some plan could take near a limit."""

from dataclasses import dataclass

import numpy as np

from ..inputs.problem import Problem
from .feeder import PhaseFeeder

# A phase is near a limit within this voltage, or above this share of its rating.
_NEAR_PU, NEAR_LOADING = 0.01, 0.85
# Buses share one limit for each phase while at most this much can drop between them. It is doubled until the
# model has no more than so many such limits.
_FIRST_SPREAD_PU, _MOST_LIMITS = 0.002, 80


@dataclass(frozen=True)
class VoltageLimit:
    """For the same phase of several buses near each other. It is stated at the worst of them."""

    sign: int
    """-1 for the lower limit, and 1 for the upper."""
    terminal: int
    members: np.ndarray


@dataclass(frozen=True)
class FlowLimit:
    """For one phase of a branch, or of a lateral that belongs to its bus."""

    conductor: int
    members: np.ndarray
    label: str


def asset_ranges(problem: Problem) -> np.ndarray:
    """By bus: the most MW that assets can feed in and draw, and then the same for Mvar."""
    ranges = np.zeros((4, len(problem.network.buses)))
    for site in problem.sites:
        asset, units = site.asset, max(site.asset.max_units, site.existing_by_year.max())
        size = units * asset.unit_size / 1000
        if asset.compensation_mvar:
            ranges[2, site.bus] += size
        elif generator := problem.settings.generators.get(site.name):
            factors = generator.power_factor, generator.absorb_power_factor
            ranges[:, site.bus] += size * np.r_[1, 0, np.tan(np.arccos(factors))]
        elif not asset.is_grid_equipment:
            ranges[:, site.bus] += size
    return ranges


def behind_regulators(problem: Problem) -> np.ndarray:
    """By bus: whether a regulator of the study's could move its voltage."""
    is_site = np.zeros(len(problem.network.buses))
    is_site[[site.bus for site in problem.sites if site.asset.tap_ratios() is not None]] = 1
    return problem.network.sum_since_held(is_site) > 0


def near_voltage_limits(
    problem: Problem, feeder: PhaseFeeder, extremes: list[np.ndarray], whole_voltage: np.ndarray
) -> np.ndarray:
    """By side and terminal. `extremes` are those of the loads and existing plant alone."""
    ranges, bus, network = asset_ranges(problem), feeder.terminals.bus, problem.network
    fed, drawn = ranges[::2].astype(np.float32), ranges[1::2].astype(np.float32)
    up, down = whole_voltage.clip(min=0), -whole_voltage.clip(max=0)
    rise, fall = (
        np.tensordot(up, one, 2) + np.tensordot(down, other, 2) for one, other in ((fed, drawn), (drawn, fed))
    )
    is_near = [
        -extremes[0] - fall / 2 < network.voltage_min_pu[bus] + _NEAR_PU,
        extremes[1] + rise / 2 > network.voltage_max_pu[bus] - _NEAR_PU,
    ]
    return (np.array(is_near) | behind_regulators(problem)[bus]) & (bus > 0)


def voltage_limits(
    problem: Problem,
    feeder: PhaseFeeder,
    is_watched: np.ndarray,
    extremes: list[np.ndarray],
    whole_voltage: np.ndarray,
) -> list[VoltageLimit]:
    network, terminals = problem.network, feeder.terminals
    ranges = asset_ranges(problem)
    own_mva = np.hypot(*(np.abs(each).max(axis=1) for each in problem.peak_loads)) + problem.peak_infeeds_mw
    most_mva = network.sum_below(np.maximum(own_mva, ranges.max(axis=0)))
    most_mva = np.minimum(most_mva, np.maximum(network.rating_mva, network.sum_below(own_mva)))
    drop_pu = most_mva * np.hypot(network.resistance_pu, network.reactance_pu)
    drop_pu[[site.bus for site in problem.sites if site.asset.tap_ratios() is not None]] = np.inf
    drop_pu[network.is_transformer | (network.parent == 0)] = np.inf
    severities = extremes[0], extremes[1] + np.tensordot(whole_voltage.clip(min=0), ranges[::2], 2) / 2
    spread_pu = _FIRST_SPREAD_PU
    while True:
        head, since, groups = np.arange(len(drop_pu)), np.zeros(len(drop_pu)), dict[tuple, list[int]]()
        for bus in network.branches:
            if (distance := since[network.parent[bus]] + drop_pu[bus]) < spread_pu:
                head[bus], since[bus] = head[network.parent[bus]], distance
        for side, terminal in np.argwhere(is_watched).tolist():
            groups.setdefault((side, head[terminals.bus[terminal]], terminals.phases[terminal]), []).append(
                terminal
            )
        limits = [
            VoltageLimit(2 * side - 1, members[severities[side][members].argmax()], np.array(members))
            for (side, *_), members in groups.items()
        ]
        if len(limits) <= _MOST_LIMITS or spread_pu > 0.1:
            return limits
        spread_pu *= 2


def near_ratings(problem: Problem, feeder: PhaseFeeder, conductor_mva: np.ndarray) -> np.ndarray:
    """By conductor, from the flows of the loads and existing plant alone, by hour and conductor."""
    network, conductors, ranges = problem.network, feeder.conductors, asset_ranges(problem)
    rating_mva, is_near = network.rating_mva[conductors.bus], np.zeros(len(conductors.bus), bool)
    fed_mw, drawn_mw = (network.sum_below(each)[conductors.bus] for each in ranges[:2])
    for change_mw in (0, -fed_mw, drawn_mw):
        loading = np.nan_to_num(np.abs(conductor_mva + change_mw) / rating_mva).T
        worst = conductors.highest(loading, 0)[conductors.bus]
        is_near |= ((loading > NEAR_LOADING) & (loading == worst)).any(axis=1)
    return is_near


def flow_limits(feeder: PhaseFeeder, is_watched: np.ndarray, highest_mva: np.ndarray) -> list[FlowLimit]:
    conductors, groups = feeder.conductors, dict[tuple[int, str], list[int]]()
    labels = np.where(
        feeder.rated.is_lateral, conductors.phases + " of " + conductors.places.astype(str), conductors.phases
    )
    for row, key in enumerate(zip(conductors.bus.tolist(), labels.tolist(), strict=True)):
        groups.setdefault(key, []).append(row)
    return [
        FlowLimit(members[highest_mva[members].argmax()], np.array(members), label)
        for (_, label), members in groups.items()
        if is_watched[members].any()
    ]
