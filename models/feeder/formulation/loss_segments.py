"""Piecewise-linear squares of each branch's flows, from which its current and losses follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from ..inputs.problem import Problem
from .builder import HourBuilder

# A segment is at most this share of the flow at its start, which bounds the error of large flows.
_RELATIVE_STEP = 0.3
# The segments near zero flow may together misstate this share of the losses at light load.
_LOSS_TOLERANCE = 0.01
# By direction. Reactive flows are mostly compensated, so longer segments do for them.
_COARSENESS = (1, 1, 1.5, 2.5)
_LIGHT_LOAD = 0.6


@dataclass(frozen=True)
class Calibration:
    """What the replay has taught the model about a network."""

    fineness: float
    loss_scale: np.ndarray
    voltage_min_margin_pu: np.ndarray
    voltage_max_margin_pu: np.ndarray
    rating_share: np.ndarray
    """By branch; entry 0 is the share of the substation's capacity."""

    @classmethod
    def none(cls, problem: Problem) -> "Calibration":
        count = len(problem.network.buses)
        return cls(1.0, np.ones(count), np.zeros(count), np.zeros(count), np.ones(count))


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
    """Fit the adaptive model to every branch, once the loads and assets have stated their injections."""
    problem, network = hour.problem, hour.problem.network
    if problem.settings.network.loss_model == "uniform":
        return {}
    rating = network.rating_mva.copy()
    for bus, conductors in hour.conductors.items():
        rating[bus] = max(rating[bus], *(each.rating_mva for each in conductors))
    reach = _reach(problem, _injection_ranges(hour), rating)
    return _adaptive(problem, reach, hour.peak_load_level, calibration)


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
    return ranges


def _reach(problem: Problem, ranges: np.ndarray, rating_mva: np.ndarray) -> np.ndarray:
    """By direction and branch: a bound on the flow."""
    network, limits = problem.network, problem.settings.network
    most_mva = rating_mva * max(limits.voltage_max_pu, 1)
    # Power flows back only as far as loads elsewhere, the export and the losses on the way can take it.
    drawn = np.array([network.sum_below(each) for each in ranges[::2]])
    export_mw = problem.settings.substation.export_limit_kw / 1000
    taken = drawn[:, :1] - drawn + [[export_mw], [0.1 * (drawn[0, 0] + export_mw)]]
    taken[1] += max(0, -problem.peak_loads[1].sum(axis=0).min())
    taken *= max(1.2, limits.voltage_max_pu / limits.voltage_min_pu)
    reach = ranges.copy()
    for bus in reversed(network.branches):
        reach[1::2, bus] = np.minimum(reach[1::2, bus], taken[:, bus])
        apparent = min(np.hypot(reach[:2, bus].max(), reach[2:, bus].max()), most_mva[bus])
        current = 1.1 * apparent**2 / min(limits.voltage_min_pu, 1) ** 2
        reach[0, bus] += min(network.resistance_pu[bus] * current, apparent)
        reach[2, bus] += min(network.reactance_pu[bus] * current, apparent)
        reach[:, bus] = np.minimum(reach[:, bus], most_mva[bus])
        reach[:, network.parent[bus]] += reach[:, bus]
    return reach


def _adaptive(
    problem: Problem, reach: np.ndarray, peak_demand: float, calibration: Calibration
) -> dict[int, BranchFit]:
    """Segments sized by each branch's share of the losses, at the voltage that goes with each flow.

    The knots depend on the loads alone, so offering another asset only adds segments further out.
    """
    network, settings = problem.network, problem.settings
    active, reactive = problem.peak_loads
    ranges = np.array([each.max(axis=1).clip(min=0) for each in (active, -active, reactive, -reactive)])
    load_reach = _reach(problem, peak_demand * ranges, np.full(len(network.buses), np.inf))
    loaded_year = int(np.argmax(np.abs(active).sum(axis=0) > 0))
    flows = [network.sum_below(each[:, loaded_year]) for each in (active, reactive)]
    drop = 2 * network.sum_above(network.resistance_pu * flows[0] + network.reactance_pu * flows[1]).clip(
        min=0
    )
    source, floor = settings.substation.voltage_pu**2, settings.network.voltage_min_pu**2

    weight = np.maximum(np.maximum(network.resistance_pu, 0.3 * network.reactance_pu), 1e-12)
    light_loss = max(_LIGHT_LOAD**2 * (weight * (flows[0] ** 2 + flows[1] ** 2))[1:].sum(), 1e-18)
    # A secant over a width h overstates a square by h^2 / 6 on average.
    least_step = np.sqrt(6 * _LOSS_TOLERANCE * light_loss / (max(len(network.branches), 1) * weight))
    fits = {}
    for bus in network.branches:
        segments = []
        for direction in range(4):
            knots = _knots(
                load_reach[direction, bus] if direction % 2 == 0 else 0.0,
                reach[direction, bus],
                least_step[bus] * _COARSENESS[direction] / calibration.fineness,
                _RELATIVE_STEP * _COARSENESS[direction] / calibration.fineness,
            )
            own_peak = flows[direction // 2][bus] if direction % 2 == 0 else 0.0
            loading = np.minimum(knots / own_peak, 2) if own_peak > 0 else np.zeros_like(knots)
            voltage = np.maximum(source - loading * drop[network.parent[bus]], floor)
            segments.append(_secants(knots, voltage / calibration.loss_scale[bus], reach[direction, bus]))
        sending = float(np.sqrt(max(source - drop[network.parent[bus]], floor)))
        fits[bus] = BranchFit(tuple(segments), tuple(reach[:, bus]), sending)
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
