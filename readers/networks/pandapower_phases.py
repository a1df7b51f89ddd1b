"""A pandapower network phase by phase, from its sequence impedances, as its `runpp_3ph` takes them."""

import cmath
import math
from typing import Any

import numpy as np

from ...schemas.phases import EARTH
from .case import Branch, Case
from .pandapower_files import Net
from .phase_case import Leg, PhaseCase, PhaseElement, VoltageLaw, leg_nodes
from .rows import Row
from .transformers import short_circuit_impedance

_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
# Stands in for the impedance of a coupler, and for that of a source in the positive sequence.
_LEAST_IMPEDANCE_PU = 1e-8j
_VOLTAGE_FACTOR = 1.1


def add_phases(case: Case, net: Net) -> None:
    """Without the data of the zero sequence, the case stays balanced and a note says what is missing."""
    converter = _Converter(case, net)
    try:
        converter.convert()
    except ValueError as error:
        case.note(converter.label, None, f"{error}, so the network cannot be solved phase by phase")
    else:
        case.phases = converter.phases


class _Converter:
    def __init__(self, case: Case, net: Net) -> None:
        self.case, self.net, self.label = case, net, ""
        self.first = {bus: 3 * place for place, bus in enumerate(case.buses)}
        self.phases = PhaseCase([(bus, number) for bus in case.buses for number in (1, 2, 3)])
        self.phases.base_volts = {name: 1000 * bus.voltage_kv / 3**0.5 for name, bus in case.buses.items()}

    def convert(self) -> None:
        for bus, (voltage_pu, angle_degree) in self.case.sources.items():
            self._source(bus, cmath.rect(voltage_pu, math.radians(angle_degree)))
        for branch in self.case.branches:
            self._branch(branch)
        for name, bus in self.case.buses.items():
            if bus.shunt_pu:
                self._add(f"the shunts of bus {name}", "shunt", [name], [np.array([[bus.shunt_pu]])] * 3)
        for place in range(len(self.case.injections)):
            self._legs(place)

    def _row(self, label: str) -> Row:
        table, index, *_ = label.split()
        self.label = f"{table} {index}"
        return self.net.rows(table)[index]

    def _nodes(self, bus: str) -> list[int]:
        return list(range(self.first[bus], self.first[bus] + 3))

    def _add(self, name: str, kind: str, buses: list[str], sequences: list[np.ndarray]) -> PhaseElement:
        """`sequences` has the admittances between the buses, per unit: zero, positive and negative."""
        per_unit = sum(
            np.kron(each, np.outer(_TO_PHASES[number], _TO_PHASES[number].conj()) / 3)
            for number, each in enumerate(sequences)
        )
        volts = np.repeat([self.phases.base_volts[bus] for bus in buses], 3)
        nodes = np.concatenate([self._nodes(bus) for bus in buses])
        element = PhaseElement(name, kind, nodes, len(buses), 3, per_unit * 1e6 / 3 / np.outer(volts, volts))
        self.phases.elements.append(element)
        return element

    def _source(self, bus: str, voltage_pu: complex) -> None:
        grids = [row for row in self.net.rows("ext_grid").values() if row.text("bus") == bus]
        self.label = grids[0].label if grids else f"bus {bus}"
        if not grids:
            raise ValueError("its source is no external grid")
        row = grids[0]
        ratio = row.number("rx_max")
        reactance = _VOLTAGE_FACTOR / row.positive("s_sc_max_mva") / math.hypot(ratio, 1)
        zero = complex(row.number("r0x0_max"), 1) * row.positive("x0x_max") * reactance
        impedances = zero, _LEAST_IMPEDANCE_PU, complex(ratio, 1) * reactance
        element = self._add(row.label, "source", [bus], [np.array([[1 / each]]) for each in impedances])
        element.source_volts = voltage_pu * self.phases.base_volts[bus] * _TO_PHASES[1]

    def _branch(self, branch: Branch) -> None:
        row = self._row(branch.name)
        impedance, turn = branch.impedance_pu or _LEAST_IMPEDANCE_PU, math.radians(branch.shift_degree)
        zero, *others = (
            _two_port(impedance, branch.shunt_pu, cmath.rect(branch.ratio, sign * turn))
            for sign in (0, 1, -1)
        )
        if branch.kind == "line":
            zero = self._line_zero(branch, row)
        elif branch.kind == "transformer":
            zero = self._transformer_zero(branch, row)
        sequences, buses = [zero, *others], [branch.from_bus, branch.to_bus]
        if branch.open_bus:
            kept = int(branch.open_bus == branch.from_bus)
            sequences = [_open_ended(each, kept) for each in sequences]
            self._add(branch.name, "shunt", [buses[kept]], sequences).branch = branch.name
            return
        kind = "switch" if branch.kind == "coupler" else branch.kind
        element = self._add(branch.name, kind, buses, sequences)
        element.branch = branch.name
        element.rated_amps = [
            (rating_mva or math.inf) * 1e6 / 3 / self.phases.base_volts[bus]
            for rating_mva, bus in zip((branch.from_rating_mva, branch.to_rating_mva), buses, strict=True)
        ]
        if branch.control:
            self.phases.regulators.append(self._regulator(branch))

    def _line_zero(self, branch: Branch, row: Row) -> np.ndarray:
        circuits, length_km = row.positive("parallel", 1), row.number("length_km")
        ohms = self.net.rows("bus")[branch.from_bus].positive("vn_kv") ** 2
        impedance = row.pair("r0_ohm_per_km", "x0_ohm_per_km") * length_km / circuits / ohms
        susceptance = (
            2 * math.pi * self.net.parameters.number("f_hz", 50) * row.number("c0_nf_per_km", 0) * 1e-9
        )
        shunt = complex(row.number("g0_us_per_km", 0) * 1e-6, susceptance) * length_km * circuits * ohms
        return _two_port(impedance or _LEAST_IMPEDANCE_PU, shunt, 1)

    def _transformer_zero(self, branch: Branch, row: Row) -> np.ndarray:
        """A T of the leakage and the magnetising impedance, of which the vector group earths some ends."""
        if not branch.name.startswith("trafo "):
            raise ValueError("it has three windings")
        group = row.text("vector_group").lower().rstrip("0123456789")
        if group not in ("dyn", "ynyn", "yzn", "yyn", "yy", "yd", "dy", "dd"):
            raise ValueError(f"Nightplan has no model of its vector group {row.text('vector_group')}")
        if not group.endswith("n"):
            return np.zeros((2, 2), complex)
        positive, zero = (
            short_circuit_impedance(
                row.number(f"vk{each}_percent") or row.number("vk_percent"),
                row.number(f"vkr{each}_percent") or row.number("vkr_percent"),
            )
            for each in ("", "0")
        )
        leakage = zero * abs(branch.impedance_pu / positive)
        direction = complex(row.number("mag0_rx"), 1)
        magnetising = abs(leakage) * row.positive("mag0_percent") / 100 * direction / abs(direction)
        high, low = leakage * row.number("si0_hv_partial"), leakage * (1 - row.number("si0_hv_partial"))
        if group == "ynyn":
            turns = np.diag([1 / branch.ratio, 1])
            return turns @ np.linalg.inv(np.diag([high, low]) + magnetising) @ turns
        seen = {"dyn": low + high * magnetising / (high + magnetising), "yyn": leakage + magnetising}
        seen["yzn"] = (low + magnetising) * 3**0.5 / 2
        return np.diag([0, 1 / seen[group]])

    def _regulator(self, branch: Branch) -> dict[str, Any]:
        control = branch.control
        assert control is not None
        ratios = np.array(control.ratios) / branch.ratio
        taps, volts = (
            np.sort(1 / ratios if control.is_at_to_bus else ratios),
            self.phases.base_volts[control.held_bus],
        )
        step, terminal = float(np.diff(taps).mean()), int(control.held_bus != branch.from_bus)
        settings = [control.target_pu * volts, max(control.dead_band_pu, 0.51 * step) * volts, 0.0, 0.0, 0.0]
        return {
            "name": branch.name,
            "element": len(self.phases.elements) - 1,
            "terminal": terminal,
            "tapped_terminal": int(control.is_at_to_bus),
            "raises": control.is_at_to_bus == terminal,
            "tap": 1.0,
            "lowest_tap": float(taps[0]),
            "highest_tap": float(taps[-1]),
            "step": step,
            "most_steps": 1,
            "delay_s": 0.0,
            "sensed": [each for node in self._nodes(control.held_bus) for each in (node, EARTH)],
            "local": [],
            "choice": "mean",
            "first_phase": 0,
            "base_volts": volts,
            "limit_volts": math.inf,
            "ahead": settings,
            "reverse": settings,
            "reversal": "nothing",
            "reversal_kw": 0.0,
        }

    def _legs(self, place: int) -> None:
        injection = self.case.injections[place]
        row, powers_mva = self._row(injection.label), [injection.power_mva / 3] * 3
        if injection.label.startswith("asymmetric"):
            powers_mva = [row.pair(f"p_{phase}_mw", f"q_{phase}_mvar", 0) for phase in "abc"]
        is_delta, sign = row.text("type", "") == "delta", -1 if injection.kind == "generator" else 1
        volts = self.phases.base_volts[injection.bus] * (3**0.5 if is_delta else 1)
        impedance, current = complex(injection.impedance_share), complex(injection.current_share)
        law = VoltageLaw(0, 0, impedance.real, impedance.imag, current.real, current.imag)
        pairs = leg_nodes(self._nodes(injection.bus), 3, is_delta)
        self.phases.legs += [
            Leg(place, *pair, sign * 1000 * complex(power), volts, law)
            for pair, power in zip(pairs, powers_mva, strict=True)
            if power or not any(powers_mva)
        ]


def _two_port(impedance: complex, shunt: complex, ratio: complex) -> np.ndarray:
    series, own = 1 / impedance, 1 / impedance + shunt / 2
    return np.array([[own / abs(ratio) ** 2, -series / np.conj(ratio)], [-series / ratio, own]])


def _open_ended(matrix: np.ndarray, kept: int) -> np.ndarray:
    other = 1 - kept
    through = matrix[kept, other] * matrix[other, kept] / matrix[other, other] if matrix[other, other] else 0
    return np.array([[matrix[kept, kept] - through]])
