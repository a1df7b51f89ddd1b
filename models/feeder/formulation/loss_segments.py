"""Piecewise-linear squares of each branch's flows, from which its current and losses follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from ..inputs.problem import Problem
from .builder import HourBuilder
from .calibration import Calibration

# A segment is at most this share of the flow at its start, which bounds the error of large flows.
_RELATIVE_STEP = 0.3
# The segments near zero flow may together misstate this share of the losses at light load.
_LOSS_TOLERANCE = 0.01
# By direction. Reactive flows are mostly compensated, so longer segments do for them.
_COARSENESS = (1, 1, 1.5, 2.5)
_LIGHT_LOAD = 0.6
# Room around the squared voltage's band, and the most that it drops across a transformer with a tap changer.
_VOLTAGE_ROOM = 0.002
_MOST_TRANSFORMER_DROP = 0.3
# Losses and their reactive counterparts add at most this share to a flow, for the purpose of its range.
_LOSS_ROOM = 0.2


@dataclass(frozen=True)
class Segments:
    """One direction of one flow: each segment's width, and the squared current that a unit of it adds."""

    widths: np.ndarray
    slopes: np.ndarray


@dataclass(frozen=True)
class BranchFit:
    """Tuples hold active forward, active reverse, reactive forward and reactive reverse."""

    segments: tuple[Segments, ...]
    reach: tuple[float, ...]
    """The largest flows that any plan and hour can cause."""
    sending_voltage_pu: float
    """At peak load, where the thermal limit matters."""


def fit_branches(hour: HourBuilder, calibration: Calibration) -> dict[int, BranchFit]:
    """Fit the adaptive model to every branch, once the loads and assets have stated their injections.

    Entry 0 has no segments, only the reach of the exchange at the substation.
    """
    problem, network = hour.problem, hour.problem.network
    if problem.settings.is_published:
        return {}
    rating = network.rating_mva.copy()
    rating[network.supply_branch] += sum(
        mva * problem.max_units[site] for site, mva in hour.added_mva.items()
    )
    for bus, replacements in hour.replacements.items():
        rating[bus] = max(rating[bus], *(each.figures.rating_mva for each in replacements))
    reach = _reach(problem, _injection_ranges(hour), rating, problem.export_limit_mw)
    return _adaptive(problem, reach, hour.peak_load_level, calibration)


def shunt_ranges(hour: HourBuilder) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least and the most, by bus, under any conductors: the MW that shunts and iron draw there, the Mvar
    that shunts and charging give there, and the squared voltage at the sending end of its branch.
    """
    network = hour.problem.network
    band = network.model_band_pu**2
    voltage = np.array(
        [
            np.minimum(band[0], network.no_load_voltage_range[0]),
            np.maximum(band[1], network.no_load_voltage_range[1]),
        ]
    )
    voltage += [[-_VOLTAGE_ROOM], [_VOLTAGE_ROOM]]
    sending = voltage[:, network.parent] / network.ratio**2
    for bus in network.tap_changers:
        sending[:, bus] = voltage[:, bus] + [-_MOST_TRANSFORMER_DROP, _MOST_TRANSFORMER_DROP]
    drawn, given = np.sort(network.shunt_mw * voltage, axis=0), np.sort(network.shunt_mvar * voltage, axis=0)
    for bus in network.branches:
        figures = [network.figures(bus), *(each.figures for each in hour.replacements.get(bus, ()))]
        iron = np.outer([each.iron_loss_mw for each in figures], sending[:, bus])
        charging = np.outer([each.charging_mvar / 2 for each in figures], sending[:, bus])
        drawn[:, bus] += iron.min(), iron.max()
        for end in (network.parent[bus], bus):
            given[:, end] += charging.min(), charging.max()
    return drawn, given, sending


def uniform_segments(rating_mva: float, count: int) -> tuple[Segments, ...]:
    """The published fit: secants over equal parts of the rating, at a voltage of 1."""
    knots = np.linspace(0, rating_mva, count + 1)
    return (Segments(np.diff(knots), knots[:-1] + knots[1:]),) * 4


def _injection_ranges(hour: HourBuilder) -> np.ndarray:
    """By direction and bus: the most that is drawn or fed in."""
    ranges = np.zeros((4, len(hour.problem.network.buses)))
    for row, name in ((0, "active"), (2, "reactive")):
        for bus in hour.terms[name]:
            bounds: Any = compute_bounds_on_expr(hour.at(name, bus))
            lowest, highest = bounds
            ranges[row : row + 2, bus] = max(-(lowest or 0), 0), max(highest or 0, 0)
    if hour.problem.network.phases is not None:  # for the losses that `phase_limits` draws at bus 0
        ranges[::2, 0] += _LOSS_ROOM * ranges[::2].sum(axis=1)
    drawn, given, _ = shunt_ranges(hour)
    return ranges + np.array([drawn[1], -drawn[0], -given[0], given[1]]).clip(min=0)


def _reach(problem: Problem, ranges: np.ndarray, rating_mva: np.ndarray, export_mw: float) -> np.ndarray:
    """By direction and branch: a bound on the flow."""
    network = problem.network
    lowest, highest = min(network.voltage_min_pu.min(), 1), max(network.voltage_max_pu.max(), 1)
    most_mva = rating_mva * highest * (1 + _LOSS_ROOM * (network.ratio != 1))
    # Power flows back only as far as loads elsewhere, the export and the losses on the way can take it.
    drawn = np.array([network.sum_below(each) for each in ranges[::2]])
    # Capacitors and inverters hold the voltage against the loads, so they need send back no more than those
    # draw. What the loads and cables give by themselves must get out too.
    active, reactive = problem.peak_loads
    export_mvar = np.hypot(active.clip(min=0).sum(axis=0), reactive.clip(min=0).sum(axis=0)).max()
    export_mvar += sum(
        -load.reactive * load.size_by_year.max() for load in problem.loads if load.reactive < 0
    )
    export_mvar += network.fixed_mvar.clip(min=0).sum() * highest**2
    taken = (drawn[:, :1] - drawn + [[export_mw], [export_mvar]]) * max(1 + _LOSS_ROOM, highest / lowest)
    reach = ranges.copy()
    for bus in reversed(network.branches):
        reach[1::2, bus] = np.minimum(reach[1::2, bus], taken[:, bus])
        apparent = min(np.hypot(reach[:2, bus].max(), reach[2:, bus].max()), most_mva[bus])
        current = 1.1 * apparent**2 / lowest**2
        reach[0, bus] += min(network.resistance_pu[bus] * current, apparent)
        reach[2, bus] += min(network.reactance_pu[bus] * current, apparent)
        reach[:, bus] = np.minimum(reach[:, bus], most_mva[bus])
        reach[:, network.parent[bus]] += reach[:, bus]
    reach[1::2, 0] = np.minimum(reach[1::2, 0], taken[:, 0])
    return reach


def _adaptive(
    problem: Problem, reach: np.ndarray, peak_demand: float, calibration: Calibration
) -> dict[int, BranchFit]:
    """Segments sized by each branch's share of the losses, at the voltage that goes with each flow.

    The knots depend on the loads alone, so offering another asset or more export only adds segments further
    out.
    """
    network, (active, reactive) = problem.network, problem.peak_loads
    ranges = np.array([each.max(axis=1).clip(min=0) for each in (active, -active, reactive, -reactive)])
    load_reach = _reach(problem, peak_demand * ranges, np.full(len(network.buses), np.inf), 0)
    loaded_year = int(np.argmax(np.abs(active).sum(axis=0) > 0))
    flows = [network.sum_below(each[:, loaded_year]) for each in (active, reactive)]
    infeed = network.sum_below(problem.peak_infeeds_mw)
    drop = 2 * network.sum_since_held(network.resistance_pu * flows[0] + network.reactance_pu * flows[1])
    rise = 2 * network.sum_since_held(network.resistance_pu * infeed)
    # By direction: the flow at its peak, and what the sending end's squared voltage has then gained.
    peaks = flows[0], infeed, flows[1], np.zeros_like(infeed)
    gains = -drop.clip(min=0), rise, -drop.clip(min=0), np.zeros_like(infeed)

    weight = np.maximum(np.maximum(network.resistance_pu, 0.3 * network.reactance_pu), 1e-12)
    squared = np.maximum(flows[0] ** 2 + flows[1] ** 2, (_LIGHT_LOAD * infeed) ** 2)
    light_loss = max(_LIGHT_LOAD**2 * (weight * squared)[1:].sum(), 1e-18)
    # A secant over a width h overstates a square by h^2 / 6 on average.
    least_step = np.sqrt(6 * _LOSS_TOLERANCE * light_loss / (max(len(network.branches), 1) * weight))
    fits = {0: BranchFit((), tuple(reach[:, 0].tolist()), network.source_voltage_pu)}
    for bus in network.branches:
        parent, segments = network.parent[bus], []
        unloaded = network.no_load_voltage_pu[bus] ** 2
        band = (
            min(network.voltage_min_pu[parent] ** 2, unloaded),
            max(network.voltage_max_pu[parent] ** 2, unloaded),
        )
        for direction in range(4):
            knots = _knots(
                load_reach[direction, bus] if direction % 2 == 0 else 0.0,
                reach[direction, bus],
                least_step[bus] * _COARSENESS[direction] / calibration.fineness,
                _RELATIVE_STEP * _COARSENESS[direction] / calibration.fineness**0.5,
            )
            own_peak = peaks[direction][bus]
            loading = np.minimum(knots / own_peak, 2) if own_peak > 0 else np.zeros_like(knots)
            gain = 0 if bus in network.tap_changers else gains[direction][parent]
            voltage = np.clip(unloaded + loading * gain, *band)
            segments.append(_secants(knots, voltage / calibration.loss_scale[bus], reach[direction, bus]))
        sending = np.clip(unloaded + (0 if bus in network.tap_changers else gains[0][parent]), *band)
        fits[bus] = BranchFit(tuple(segments), tuple(reach[:, bus].tolist()), float(np.sqrt(sending)))
    return fits


def _knots(load_reach: float, reach: float, least_step: float, relative_step: float) -> np.ndarray:
    """Knots from 0 to beyond `reach`, with one at `load_reach`, and one to spare."""
    knots = [0.0]

    def climb(to: float) -> None:
        while knots[-1] < to * (1 - 1e-9):
            knots.append(knots[-1] + max(least_step, relative_step * knots[-1]))

    climb(load_reach)
    if load_reach > 0:
        knots = [knot * load_reach / knots[-1] for knot in knots]
    climb(reach)
    climb(knots[-1] * 1.001)
    return np.array(knots)


def _secants(knots: np.ndarray, squared_voltage: np.ndarray, reach: float) -> Segments:
    """Secants of flow^2 / v, lowered so that they err as much below as above."""
    widths = np.diff(knots)
    if not len(widths):
        return Segments(widths, widths)
    lowered = np.concatenate([[0], np.minimum(widths, np.append(widths[1:], np.inf)) ** 2 / 6])
    lowered[1] *= 1.5  # The knot at 0 cannot be lowered, so its neighbour makes up for it.
    slopes = np.maximum.accumulate(np.diff((knots**2 - lowered) / squared_voltage) / widths)
    needed = knots[:-1] < reach * (1 - 1e-9)
    return Segments(widths[needed], slopes[needed])
