"""Ranks all hours by how near an addition at one bus would take them to each sort of limit.

The estimate is one DistFlow step from the hour's AC solution, along the path from the substation to the bus.
It only chooses the hours that the AC power flow then solves, and none of its figures is reported.
"""

import numpy as np

from ..inputs.network import TapChanger
from ..solving.threads import in_threads
from ..validation.ac_grid import Complexes
from ..validation.tap_stepping import MAX_TAP_ROUNDS, next_ratio
from .allowances import Allowances, way_to
from .limits import THERMAL, VOLTAGE_MAX, VOLTAGE_MIN
from .standing import StandingFeeder
from .year import in_parts

_LEAST_SQUARED_VOLTAGE = 0.04


class CriticalHours:
    """Its arrays end with a bus and an hour. They are in single precision, which is enough to rank."""

    def __init__(self, feeder: StandingFeeder, threads: int) -> None:
        self._network = network = feeder.network
        self._export_limit_mw = feeder.limits.export_limit_mw
        count, hours = len(network.buses), len(feeder.hours)
        self._voltage, self._active, self._reactive = np.empty((3, count, hours), np.float32)
        self._excess = np.empty((3, count, hours), np.float32)
        in_threads(lambda rows: self._fill(feeder, rows), in_parts(hours, count), threads)
        self._ratios = {bus: self._ratio_in_force(bus) for bus in network.tap_changers}

    def _fill(self, feeder: StandingFeeder, rows: np.ndarray) -> None:
        network = self._network
        # Left to themselves, capacitors and regulators would hide the worst hours among the mild ones.
        flow = feeder.flow(feeder.drawn_mva[rows], holds_voltage=False)
        squared = flow.voltage_pu**2
        power = (feeder.drawn_mva[rows] + (network.shunt_mw - 1j * network.fixed_mvar) * squared).T.copy()
        for bus in reversed(network.branches):
            impedance = complex(network.resistance_pu[bus], network.reactance_pu[bus])
            lost = impedance * np.abs(power[bus]) ** 2 / squared[:, bus] + network.iron_loss_mw[bus]
            power[network.parent[bus]] += power[bus] + lost
        self._excess[:, :, rows] = feeder.limits.excess(flow).transpose(1, 2, 0)
        self._voltage[:, rows] = flow.voltage_pu.T
        self._active[:, rows], self._reactive[:, rows] = power.real, power.imag

    def margins(self, allowances: Allowances, added_mva: Complexes) -> np.ndarray:
        """By sort: the greatest excess over what is allowed, at or beyond each bus, for an addition there."""
        margins = self._excess - allowances.elsewhere[:, :, None].astype(np.float32)
        margins[:, 0] = -1
        excess = self._excess[allowances.own_sort]
        own = np.where(allowances.is_broken[allowances.own_sort, :, None], excess.clip(max=0), excess)
        for bus in reversed(self._network.branches):
            for each in (*margins, own):
                np.maximum(each[self._network.parent[bus]], each[bus], out=each[self._network.parent[bus]])
        margins[allowances.own_sort, allowances.feeder_of > 0] = own[allowances.feeder_of > 0]
        return margins

    def _ratio_in_force(self, bus: int) -> np.ndarray:
        """By hour: the tap changer's position, as the voltages at the branch's two ends give it away."""
        network, ratios = self._network, self._network.tap_changers[bus].ratios
        voltage, power = self._voltage[bus], self._active[bus] - 1j * self._reactive[bus]
        behind = np.abs(
            voltage + complex(network.resistance_pu[bus], network.reactance_pu[bus]) * power / voltage
        )
        seen = self._voltage[network.parent[bus]] / behind
        return ratios[np.searchsorted((ratios[1:] + ratios[:-1]) / 2, np.nan_to_num(seen))]

    def estimate(self, bus: int, added_mva: Complexes, margins: np.ndarray) -> np.ndarray:
        """By way of breaking a limit and by hour: the excess over what is allowed, if the bus draws so much
        more. An hour that may have no solution is infinite.
        """
        network, path = self._network, way_to(self._network, bus)
        resistance, reactance, rating = (
            each[path, None].astype(np.float32)
            for each in (network.resistance_pu, network.reactance_pu, network.rating_mva)
        )
        before, active, reactive = self._voltage[path], self._active[path], self._reactive[path]
        more_active, more_reactive = added_mva.real.astype(np.float32), added_mva.imag.astype(np.float32)
        squared = before**2
        more_current = (
            more_active * (2 * active + more_active) + more_reactive * (2 * reactive + more_reactive)
        ) / squared
        more_active = more_active + _beyond_each(resistance * more_current)
        more_reactive = more_reactive + _beyond_each(reactance * more_current)
        drops = 2 * (resistance * more_active + reactance * more_reactive)
        drops += (resistance**2 + reactance**2) * more_current
        voltage = np.sqrt(np.maximum(squared - _running_sum(drops), _LEAST_SQUARED_VOLTAGE))
        for place, node in enumerate(path):
            if changer := network.tap_changers.get(node):
                saved, ratio = float(network.ratio[node]), self._ratios[node]
                voltage[place:] *= ratio / _settled_ratio(changer, saved, voltage[place] * ratio)
        active, reactive, rise = active + more_active, reactive + more_reactive, voltage - before
        current = np.sqrt(active**2 + reactive**2)
        current[1:] /= voltage[1:]
        estimates = [
            (margins[VOLTAGE_MIN, path] - rise).max(axis=0),
            (margins[VOLTAGE_MAX, path] + rise).max(axis=0),
            (current / np.maximum(rating, 1e-9) - 1 - self._excess[THERMAL, path].clip(0)).max(axis=0),
            # Off the path, loads of constant power draw more current at a lower voltage.
            ((1 + margins[THERMAL, path]) * before / voltage - 1).max(axis=0),
        ]
        if np.isfinite(self._export_limit_mw):
            estimates.append(-active[0] / self._export_limit_mw - 1 - self._excess[VOLTAGE_MAX, 0].clip(0))
        return np.nan_to_num(np.array(estimates), nan=np.inf, posinf=np.inf, neginf=-np.inf)


def _running_sum(rows: np.ndarray) -> np.ndarray:
    """In place. On a few long rows, this loop is several times quicker than `cumsum`."""
    for place in range(1, len(rows)):
        rows[place] += rows[place - 1]
    return rows


def _beyond_each(rows: np.ndarray) -> np.ndarray:
    """For each row, the sum of those after it."""
    sums = _running_sum(rows)
    return sums[-1] - sums


def _settled_ratio(changer: TapChanger, saved: float, untapped_pu: np.ndarray) -> np.ndarray:
    """Where the changer ends in each hour, if its bus has `untapped_pu` at a ratio of 1."""
    ratio = np.full(len(untapped_pu), saved)
    moving = np.arange(len(ratio))
    for _ in range(MAX_TAP_ROUNDS):
        voltage = untapped_pu[moving] / ratio[moving]
        moving = moving[is_outside := np.abs(voltage - changer.target_pu) > changer.dead_band_pu]
        stepped = next_ratio(changer, ratio[moving], voltage[is_outside], may_leap=True)
        has_moved = stepped != ratio[moving]
        ratio[moving] = stepped
        if not len(moving := moving[has_moved]):
            break
    return ratio
