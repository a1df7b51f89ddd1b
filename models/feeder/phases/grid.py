"""The power flow of an unbalanced network, for many hours at once with one sparse factorisation.

The loads' currents and the nodes' voltages are worked out from each other in turn, as OpenDSS does. What a
tap or a switched capacitor changes in the matrix touches few nodes, so each hour makes up for it exactly by
the Woodbury identity.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..validation.worst_phase import WorstPhaseFlow
from .circuit import Circuit, Legs
from .controls import Capacitors, Regulators, Wish
from .kernels import draw_currents, largest_changes, relax, substitute

FINE_PU, PLANNING_PU, ROUGH_PU = 1e-7, 1e-5, 2e-4
"""The last change of a voltage: for results, for checking and correcting a plan, and for controls to act on.
"""
# Between two actions of the controls. Those that still act after so many rounds are hunting.
_MOST_ITERATIONS, _MOST_CONTROL_ROUNDS = 200, 60
_DIVERGED_PU = 1e3
# A batch has about this many voltages, so that it stays in the processor's cache.
_VOLTAGES_PER_BATCH, _BATCH_SIZES = 100_000, (32, 512)
# Traces that keep the matrix regular: of a path to earth, and of a capacitor that is switched out.
_LEAK_PU, _LEAK_SHARE, _SWITCHED_OUT = 1e-9, 1e-12, 1e-4
# Hours that have ended leave their batch once fewer than this share are left.
_LEAST_OPEN_SHARE = 0.7
# A load's own current moves its voltage by more than this only where nothing else holds it.
_WEAK_PU = 2.0
# Under heavy load the iteration circles. Once a change is above this share of the last, it goes only part
# way.
_SLOW_SHARE, _DAMPED_SHARE = 0.7, 0.65
_PROBE_TAP, _NEVER_S = 1e-3, 1e30

Taps = Literal["stepping", "stepless", "held"]


@dataclass(frozen=True)
class Setting:
    """Where the controls stand, by control and hour."""

    taps: np.ndarray
    steps: np.ndarray
    ratios: np.ndarray
    """Of the regulators that a plan builds: each divides the voltage that its branch delivers."""

    @classmethod
    def of(cls, flow: WorstPhaseFlow) -> "Setting":
        """Of the file's own controls."""
        return cls(flow.taps.T, flow.steps.T, np.ones((0, len(flow.taps))))

    def take(self, hours: Any) -> "Setting":
        return Setting(self.taps[:, hours], self.steps[:, hours], self.ratios[:, hours])


@dataclass(frozen=True)
class Solution:
    """An hour without a solution has NaN for its voltages."""

    voltage: np.ndarray
    drawn_mva: np.ndarray
    """By leg."""
    setting: Setting
    is_hunting: np.ndarray


class Grid:
    """`regulated` has, for each regulator that a plan builds, the conductors at its branch's fed end."""

    def __init__(self, circuit: Circuit, is_controlled: bool, regulated: Sequence[np.ndarray] = ()) -> None:
        self.circuit, self._regulated = circuit, regulated
        self.regulators, self.capacitors = Regulators(circuit, is_controlled), Capacitors(circuit)
        conductors, count = np.arange(len(circuit.node)), circuit.earth + 1
        incidence = sparse.csr_array(
            (np.ones(len(conductors)), (conductors, circuit.node)), (len(conductors), count)
        )
        self._incidence, self._matrix = incidence, incidence.T @ circuit.admittance @ incidence
        self._source_currents = circuit.admittance @ circuit.source_pu
        self._fed = (incidence.T @ self._source_currents)[:, None]
        self._factorise_with_weak_legs(circuit.file_legs[1])
        banks = [each for steps in self.capacitors.steps for each in steps]
        moved = np.concatenate([np.zeros(0, int), *self.regulators.tapped, *banks, *regulated])
        is_moving = np.isin(circuit.element, circuit.element[moved])
        self._watched = np.flatnonzero(is_moving | np.isin(circuit.element, self.capacitors.elements))
        self._place = np.zeros(len(conductors), int)
        self._place[self._watched] = np.arange(len(self._watched))
        self._watched_admittance = circuit.admittance[self._watched][:, self._watched]
        self._ports = np.flatnonzero(is_moving & (circuit.node != circuit.earth))
        self._port_nodes = circuit.node[self._ports]
        self._port_admittance = circuit.admittance[self._ports][:, self._ports].toarray()
        self._port_impedance = self.voltages_from(incidence[self._ports].T.toarray().astype(complex))

    def _factorise_with_weak_legs(self, legs: Legs) -> None:
        """Where only the loads themselves hold a voltage, as at a star point that is not earthed, the
        iteration needs their admittance in the matrix. Elsewhere that would slow it down.
        """
        rows = np.arange(len(legs))
        signs = sparse.csr_array(
            (np.tile([1.0, -1.0], len(legs)), (np.repeat(rows, 2), legs.ends.ravel())),
            (len(legs), self.circuit.earth + 1),
        )
        self._factorise(self._matrix)
        angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(legs), 2))
        probes = np.abs(legs.usual_mva)[:, None] * np.exp(1j * angles)
        is_weak = ~(np.abs(signs @ self.voltages_from(signs.T @ probes)).max(axis=1) < _WEAK_PU)
        self._in_matrix = is_weak * legs.usual_mva.conj() / legs.rated_pu**2
        if is_weak.any():
            self._factorise(self._matrix + signs.T @ sparse.diags_array(self._in_matrix) @ signs)

    def _factorise(self, matrix: Any) -> None:
        matrix = sparse.csc_array(matrix)[:-1, :-1]
        is_dead = self.circuit.no_load_pu[:-1] == 0
        matrix = matrix + sparse.diags_array(_LEAK_PU + _LEAK_SHARE * np.abs(matrix.diagonal()) * is_dead)
        # Pivots stay on the diagonal, so rows and columns have one order, and the solves work in place.
        found = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        order, self._triangles = np.argsort(found.perm_c), []
        assert (found.perm_r == found.perm_c).all()
        for factor, direction in ((found.L, 1), (found.U, -1)):
            rows = sparse.csr_array(factor)[::direction][:, ::direction]
            rows.sort_indices()
            values, last = rows.data.copy(), rows.indptr[1:] - 1
            values[last] = 1 / values[last]
            nodes = order[::direction].copy()
            self._triangles.append((rows.indptr.astype(int), nodes[rows.indices], values, nodes))

    def voltages_from(self, currents: np.ndarray) -> np.ndarray:
        """With every control as it was saved, and without the sources. The argument is overwritten."""
        currents = np.ascontiguousarray(currents)
        for triangle in self._triangles:
            substitute(*triangle, currents)
        currents[-1] = 0
        return currents

    @cached_property
    def _unloaded(self) -> np.ndarray:
        return self.voltages_from(self._fed.copy())

    def batches(self, count: int) -> Iterator[slice]:
        size = int(np.clip(_VOLTAGES_PER_BATCH // self.circuit.earth, *_BATCH_SIZES))
        return (slice(start, min(start + size, count)) for start in range(0, count, size))

    def saved(self, hours: int) -> Setting:
        taps, steps = (np.repeat(each.saved, hours, axis=1) for each in (self.regulators, self.capacitors))
        return Setting(taps, steps, np.ones((len(self._regulated), hours)))

    def _scales(self, setting: Setting) -> np.ndarray:
        """By watched conductor: the factor on its row and its column of its element's matrix."""
        scales = np.ones((len(self._watched), setting.taps.shape[1]))
        for own, factors in (
            (self.regulators.tapped, self.regulators.saved / setting.taps),
            (self._regulated, setting.ratios),
        ):
            if own:
                scales[self._place[np.concatenate(own)]] *= np.repeat(factors, [*map(len, own)], axis=0)
        for steps, count in zip(self.capacitors.steps, setting.steps, strict=True):
            for number, conductors in enumerate(steps):
                scales[self._place[conductors]] *= np.where(number < count, 1, _SWITCHED_OUT)
        return scales

    def _corrections(self, setting: Setting) -> np.ndarray:
        """By hour: from the ports' voltages in the saved network, to the currents that make up for it."""
        scales = self._scales(setting)[self._place[self._ports]].T
        # Hours with the same setting have the same sum of this kind, and share the work.
        sums = (scales * np.sqrt(np.arange(len(self._ports)) + np.pi)).sum(axis=1)
        _, first, back = np.unique(sums, return_index=True, return_inverse=True)
        distinct = scales[first]
        change = (distinct[:, :, None] * distinct[:, None, :] - 1) * self._port_admittance
        loop = np.eye(len(self._ports)) + change @ self._port_impedance[self._port_nodes]
        return np.linalg.solve(loop, change)[back]

    def _watched_currents(self, voltage: np.ndarray, setting: Setting) -> Callable[[np.ndarray], np.ndarray]:
        scales = self._scales(setting)
        currents = scales * (self._watched_admittance @ (scales * voltage[self.circuit.node[self._watched]]))
        return lambda conductors: currents[self._place[conductors]]

    @cached_property
    def to_currents(self) -> Any:
        return self.circuit.admittance @ self._incidence

    def currents(self, solution: Solution) -> np.ndarray:
        """Into each conductor."""
        currents, is_source = self.to_currents @ solution.voltage, self._source_currents != 0
        currents[self._watched] = self._watched_currents(solution.voltage, solution.setting)(self._watched)
        currents[is_source] -= self._source_currents[is_source, None]
        return currents

    def wish(self, solution: Solution) -> Wish:
        voltage, setting = solution.voltage, solution.setting
        return self.regulators.wish(voltage, self._watched_currents(voltage, setting), setting.taps)

    @cached_property
    def _tap_response(self) -> np.ndarray:
        """By regulator and regulator: how one's wish changes with the other's tap, without load."""
        count = len(self.regulators)
        setting = self.saved(count + 1)
        setting.taps[:, 1:] += _PROBE_TAP * np.eye(count)
        voltage = self._corrected(np.repeat(self._unloaded, count + 1, axis=1), self._corrections(setting))
        change = self.regulators.wish(voltage, self._watched_currents(voltage, setting), setting.taps).change
        return (change[:, 1:] - change[:, :1]) / _PROBE_TAP

    def _corrected(self, voltage: np.ndarray, corrections: np.ndarray) -> np.ndarray:
        """In place: from the saved network's voltages, to those with the controls where they stand."""
        voltage -= self._port_impedance @ (corrections @ voltage[self._port_nodes].T[:, :, None])[:, :, 0].T
        return voltage

    def _acted(self, voltage: np.ndarray, setting: Setting, taps: Taps, may_switch: np.ndarray) -> Setting:
        """Of the controls that want to act, those with the least delay do."""
        regulators, current_of = self.regulators, self._watched_currents(voltage, setting)
        moved, switched, delays_s = setting.taps, setting.steps, np.zeros((1, 1))
        if len(regulators) and taps != "held":
            wish = regulators.wish(voltage, current_of, moved)
            is_stepping = taps == "stepping"
            moved = (
                regulators.stepped(wish, moved)
                if is_stepping
                else regulators.glided(wish, moved, self._tap_response)
            )
        if len(self.capacitors) and may_switch.any():
            switched, delays_s = self.capacitors.switched(voltage, current_of, setting.steps)
        tap_delays_s = np.where(moved != setting.taps, regulators.delay_s * (taps == "stepping"), np.inf)
        delays_s = np.where((switched != setting.steps) & may_switch, delays_s, np.inf)
        first_s = np.vstack([tap_delays_s, delays_s]).min(axis=0, initial=_NEVER_S)
        return Setting(
            np.where(tap_delays_s == first_s, moved, setting.taps),
            np.where(delays_s == first_s, switched, setting.steps),
            setting.ratios,
        )

    def solve(
        self,
        legs: Legs,
        power_mva: np.ndarray,
        setting: Setting,
        taps: Taps = "stepping",
        *,
        switches: bool = True,
        start: np.ndarray | None = None,
        tolerance_pu: float = FINE_PU,
    ) -> Solution:
        """One batch, with the controls starting from `setting`. The file's own legs come first in `legs`.

        Each hour ends by itself, so its result does not depend on the others in its batch. `start` has
        voltages to begin with.
        """
        count, in_matrix = power_mva.shape[1], np.pad(self._in_matrix, (0, len(legs) - len(self._in_matrix)))
        done = Solution(
            np.full((self.circuit.earth + 1, count), np.nan, complex),
            np.full(power_mva.shape, np.nan, complex),
            setting.take(np.arange(count)),
            np.zeros(count, bool),
        )
        voltage = np.repeat(self._unloaded, count, axis=1)
        if start is not None:
            np.copyto(voltage, start, where=~np.isnan(start))
        hours, setting, power = (
            np.arange(count),
            setting.take(np.arange(count)),
            np.ascontiguousarray(power_mva),
        )
        (iterations, rounds), is_open, has_looked = (
            np.zeros((2, count), int),
            np.ones(count, bool),
            np.zeros(count, bool),
        )
        last_change, is_slow = np.full(count, np.inf), np.zeros(count, bool)
        glides = bool(len(self.regulators)) and taps == "stepless"
        has_controls = (len(self.regulators) and taps != "held") or (len(self.capacitors) and switches)
        most_rounds = _MOST_CONTROL_ROUNDS + _MOST_ITERATIONS * glides
        corrections = self._corrections(setting) if len(self._ports) else None
        while True:
            before, drawn, change = voltage, np.empty_like(power), np.zeros(len(hours))
            voltage = np.repeat(self._fed, len(hours), axis=1)
            draw_currents(before, legs.ends, legs.rated_pu, legs.laws, in_matrix, power, voltage, drawn)
            voltage = self.voltages_from(voltage)
            voltage = voltage if corrections is None else self._corrected(voltage, corrections)
            largest_changes(before, voltage, change)
            iterations += 1
            is_open &= (change < _DIVERGED_PU**2) & (iterations <= _MOST_ITERATIONS) & ~np.isnan(voltage[0])
            is_near, is_still = change < ROUGH_PU**2, change < tolerance_pu**2
            # Controls look when the voltages have nearly come to rest, and once more at the end. Taps without
            # steps follow every iteration.
            looks = is_near & (is_still | ~has_looked)
            ready = np.flatnonzero(is_open & (looks | glides) & (rounds < most_rounds))
            has_looked |= looks
            if has_controls and corrections is not None and len(ready):
                old = setting.take(ready)
                new = self._acted(voltage[:, ready], old, taps, looks[ready] & switches)
                if len(
                    moved := ready[(new.taps != old.taps).any(axis=0) | (new.steps != old.steps).any(axis=0)]
                ):
                    setting.taps[:, ready], setting.steps[:, ready] = new.taps, new.steps
                    corrections[moved] = self._corrections(setting.take(moved))
                    rounds[moved] += 1
                    iterations[moved], is_still[moved], has_looked[moved] = 0, False, False
            if len(ended := np.flatnonzero(is_open & is_still)):
                own = hours[ended]
                done.voltage[:, own], done.drawn_mva[:, own] = voltage[:, ended], drawn[:, ended]
                done.setting.taps[:, own] = setting.taps[:, ended]
                done.setting.steps[:, own] = setting.steps[:, ended]
                done.is_hunting[own] = rounds[ended] >= most_rounds
            is_open &= ~is_still
            if not is_open.any():
                return done
            is_slow |= (change > _SLOW_SHARE**2 * last_change) & (glides | (iterations > 2))
            last_change = change
            if (is_damped := is_slow & is_open & (glides | (iterations > 0))).any():
                relax(before, voltage, np.where(is_damped, _DAMPED_SHARE, 1.0))
            if is_open.mean() < _LEAST_OPEN_SHARE:
                left: Any = is_open
                voltage, power = (each.compress(left, axis=1) for each in (voltage, power))
                corrections, setting = None if corrections is None else corrections[left], setting.take(left)
                hours, iterations, rounds, last_change = (
                    hours[left],
                    iterations[left],
                    rounds[left],
                    last_change[left],
                )
                is_slow, has_looked, is_open = is_slow[left], has_looked[left], is_open[left]
