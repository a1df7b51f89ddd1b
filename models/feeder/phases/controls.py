"""How regulators and switched capacitors answer a solution, by the rules of OpenDSS's static control mode.

Arrays have a row for each control and a column for each hour.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from .circuit import Circuit

# A regulator goes this share of the way at once, and at least one step.
_LEAP_SHARE = 0.7
_STEPLESS_TOLERANCE = 3e-5
# Keeps Newton's step finite for regulators in parallel, and for one that has no hold on what it watches.
_DAMPING = 0.05
_SAME = 1e-9


class _Rows:
    """A table of controls, cut to those whose elements and nodes the circuit has."""

    def __init__(self, circuit: Circuit, table: pl.DataFrame) -> None:
        def is_inside(row: dict[str, Any]) -> bool:
            elements = [row["element"], *row.get("steps", ())]
            nodes = [node for node in row["sensed"] if node >= 0]
            return {*elements} <= circuit.element_of_row.keys() and circuit.earth not in circuit.node_of[
                nodes
            ]

        self.table = table = table.filter(pl.Series(map(is_inside, table.to_dicts()), dtype=pl.Boolean))
        self.names: list[str] = table["name"].to_list()
        self.elements = np.array([circuit.element_of_row[row] for row in table["element"]], int)
        pairs = [np.reshape(each, (-1, 2)) for each in table["sensed"].to_list()]
        self.sensed = circuit.node_of[_padded(pairs, (2,))]
        self._counts = np.array([len(each) for each in pairs], int)
        self._volts = circuit.base_volts[self.sensed].max(axis=2, initial=0)[:, :, None]

    def __len__(self) -> int:
        return self.table.height

    def column(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy()[:, None]

    def sensed_volts(self, voltage: np.ndarray) -> np.ndarray:
        """By control, phase and hour."""
        return (voltage[self.sensed[:, :, 0]] - voltage[self.sensed[:, :, 1]]) * self._volts

    def chosen(self, sizes: np.ndarray, choice: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
        counts = self._counts if counts is None else counts
        weights = (np.arange(sizes.shape[1]) < counts[:, None]) / counts[:, None]
        found = (sizes * weights[:, :, None]).sum(axis=1)
        for name, pick in (("max", np.max), ("min", np.min)):
            if (rows := choice == name).any():
                found[rows] = pick(sizes[rows], axis=1)
        return found


def _padded(lists: list[np.ndarray], shape: tuple[int, ...] = ()) -> np.ndarray:
    """The shorter ones repeat their entries."""
    width = max(map(len, lists), default=1)
    rows = [each[np.arange(width) % len(each)] for each in lists]
    return np.array(rows, int).reshape(len(lists), width, *shape)


@dataclass(frozen=True)
class Wish:
    """What each regulator would change its tap by, if it had no steps."""

    change: np.ndarray
    dead_band: np.ndarray
    """It rests while the change is within this."""
    ceiling: np.ndarray | float = np.inf
    """The change that would take its own winding to its voltage limit."""


class Regulators(_Rows):
    def __init__(self, circuit: Circuit, is_controlled: bool) -> None:
        table = circuit.tables["phase_regulators"]
        super().__init__(circuit, table if is_controlled else table.clear())
        table, column = self.table, self.column
        self.saved, self.step, self.delay_s = column("tap"), column("step"), column("delay_s")
        self._range, self._most_steps = (column("lowest_tap"), column("highest_tap")), column("most_steps")
        self._sign, self._base = np.where(column("raises"), 1, -1), column("base_volts")
        self.tapped, own = (
            [
                np.flatnonzero((circuit.element == element) & (circuit.terminal == each))
                for element, each in pairs
            ]
            for pairs in (
                zip(self.elements, table[name], strict=True) for name in ("tapped_terminal", "terminal")
            )
        )
        self._own, self._own_counts = _padded(own), np.array([len(each) for each in own], int)
        self._measured = _padded(
            [each[first:] for each, first in zip(own, table["first_phase"], strict=True)]
        )
        self._amps, self._own_nodes = circuit.amps_per_pu[self._own[:, :1]], circuit.node[self._own]
        self._ahead, self._reverse = (
            np.reshape(table[name].to_list(), (-1, 5)).T[:, :, None] for name in ("ahead", "reverse")
        )
        self.dead_band = self._ahead[1] / self._base
        self._choice, self._reversal = table["choice"].to_numpy(), column("reversal")
        self._limit, self._reversal_mw = column("limit_volts"), column("reversal_kw") / 1000
        self._has_local = table["local"].list.len().to_numpy()[:, None] > 0
        self._local = circuit.node_of[np.array([each or [-1, -1] for each in table["local"].to_list()], int)]
        self._local = self._local.reshape(-1, 2)
        self._local_volts = circuit.base_volts[self._local].max(axis=1, keepdims=True, initial=0)
        self._may_reverse = bool((self._reversal != "nothing").any())
        self._picks = bool(np.isin(self._choice, ("max", "min")).any())

    def wish(self, voltage: np.ndarray, current_of: Any, taps: np.ndarray) -> Wish:
        """`current_of` gives the currents into conductors."""
        volts, settings, is_back = self.sensed_volts(voltage), self._ahead, np.zeros((1, 1), bool)
        sizes = np.abs(volts)
        size, volts, amps = self.chosen(sizes, self._choice), volts[:, 0], current_of(self._measured[:, 0])
        if self._picks:
            phase = np.abs(sizes - size[:, None]).argmin(axis=1)[:, None]
            volts = np.take_along_axis(self.sensed_volts(voltage), phase, 1)[:, 0]
            amps = np.take_along_axis(current_of(self._measured), phase, 1)[:, 0]
        if self._may_reverse:
            power = np.real(voltage[self._own_nodes] * current_of(self._own).conj())
            back_mw = self.chosen(power, np.zeros(0), self._own_counts) * self._own_counts[:, None]
            is_back = (back_mw > self._reversal_mw) & (self._reversal != "nothing")
            settings = np.where(is_back, self._reverse, self._ahead)
        target, half_band, resistance, reactance, impedance = settings
        amps = amps * self._amps
        compensated = np.abs(volts + (resistance + 1j * reactance) * amps) - np.abs(volts) + size
        seen = np.where(impedance != 0, size - np.abs(amps) * impedance, compensated)
        local = np.abs(voltage[self._local[:, 0]] - voltage[self._local[:, 1]]) * self._local_volts
        ceiling = (self._limit - np.where(self._has_local, local, size)) / self._base
        change, dead_band = (target - seen) / self._base, half_band / self._base + 0 * seen
        if is_back.any():
            turns, rests = (is_back & (self._reversal == each) for each in ("turn", "neutral"))
            change = np.where(turns, (seen / taps - target) / self._base, change)
            change, dead_band = (
                np.where(rests, (1 - taps) * self._sign, change),
                np.where(rests, 0, dead_band),
            )
        return Wish(change, dead_band, ceiling)

    def stepped(self, wish: Wish, taps: np.ndarray) -> np.ndarray:
        change = np.where(np.abs(wish.change) > wish.dead_band, wish.change, 0)
        steps = np.round(np.where(wish.ceiling < 0, wish.ceiling, change) / self.step)
        steps = np.sign(steps) * np.clip(np.trunc(_LEAP_SHARE * np.abs(steps) + _SAME), 1, self._most_steps)
        moved = np.clip(taps + self._sign * steps * self.step, *self._range)
        return np.where((np.abs(moved - taps) > _SAME) & (steps != 0), moved, taps)

    def glided(self, wish: Wish, taps: np.ndarray, response: np.ndarray) -> np.ndarray:
        """As if they had neither steps nor a dead band: one step of Newton's method for all together.

        `response` says how each one's wish changes with each one's tap.
        """
        change = np.minimum(wish.change, wish.ceiling)
        alone = np.clip(taps + self._sign * change, *self._range) - taps
        is_free = ~(np.isclose(alone, 0, atol=_SAME) & (np.abs(change) > _SAME)).T[:, :, None]
        slopes = np.where(is_free, -response * self._sign + _DAMPING * np.eye(len(self)), np.eye(len(self)))
        steps = np.linalg.solve(slopes, (self._sign * change).T[:, :, None] * is_free)[:, :, 0].T
        is_far = (np.abs(alone) > _STEPLESS_TOLERANCE).any(axis=0)
        return np.where(is_far, np.clip(taps + steps, *self._range), taps)

    def positions(self, taps: np.ndarray) -> np.ndarray:
        """Counted from the middle of their range."""
        return np.round((taps - np.mean(self._range, axis=0)) / self.step).astype(int)


class Capacitors(_Rows):
    def __init__(self, circuit: Circuit) -> None:
        super().__init__(circuit, circuit.tables["phase_capacitors"])
        table, column = self.table, self.column
        self.saved, self._most = column("steps_in"), table["steps"].list.len().to_numpy()[:, None]
        self.steps = [
            [np.flatnonzero(circuit.element == circuit.element_of_row[row]) for row in rows]
            for rows in table["steps"].to_list()
        ]
        """By bank and step: the conductors."""
        own = [
            np.searchsorted(circuit.element, element) + np.array(places)
            for element, places in zip(self.elements, table["conductors"].to_list(), strict=True)
        ]
        self._own, self._own_counts = _padded(own), np.array([len(each) for each in own], int)
        self._amps, self._own_nodes = circuit.amps_per_pu[self._own[:, :1]], circuit.node[self._own]
        self._choices = [table[name].to_numpy() for name in ("choice", "current_choice")]
        self._measures = [
            column("measure") == each for each in ("voltage", "current", "kvar", "power_factor")
        ]
        self._settings = [column(name) for name in ("on_setting", "off_setting", "least_kvar")]
        self._band, self._delays_s = (
            [column(name) for name in names]
            for names in (("min_volts", "max_volts"), ("on_delay_s", "off_delay_s"))
        )

    def switched(
        self, voltage: np.ndarray, current_of: Any, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The steps that would be in after each control has acted once, and its delay."""
        volts = self.chosen(np.abs(self.sensed_volts(voltage)), self._choices[0])
        current, counts = current_of(self._own), self._own_counts
        amps = self.chosen(np.abs(current), self._choices[1], counts) * self._amps
        kva = (
            1000
            * self.chosen(voltage[self._own_nodes] * current.conj(), np.zeros(0), counts)
            * counts[:, None]
        )
        factor = np.abs(np.cos(np.angle(kva)))
        measured = np.select(
            self._measures, [volts, amps, np.imag(kva), np.where(np.imag(kva) < 0, 2 - factor, factor)]
        )
        (on, off, least_kvar), sign = self._settings, np.where(self._measures[0] | self._measures[3], -1, 1)
        wants_in = (sign * (measured - on) > 0) & (~self._measures[3] | (np.imag(kva) > least_kvar))
        change = np.where((sign * (measured - off) < 0) & (steps > 0), -1, wants_in.astype(int))
        change = np.where((steps == 0) & (volts < self._band[0]), 1, change)
        change = np.where((steps > 0) & (volts > self._band[1]), -1, change)
        return np.clip(steps + change, 0, self._most), np.where(change > 0, *self._delays_s)
