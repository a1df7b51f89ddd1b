"""power-grid-model's JSON input, with the element models of its symmetric power flow."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...schemas.errors import Fault, InputError, refuse
from .case import Branch, Bus, Case, Injection
from .rows import Row
from .transformers import (
    Nameplate,
    Taps,
    magnetising_admittance,
    short_circuit_impedance,
    star_of,
    tap_control,
    transformer,
)

# The format does not hold the frequency. This is power-grid-model's default, as are the source's figures.
_FREQUENCY_HZ = 50
_SHORT_CIRCUIT_VA, _SOURCE_R_TO_X = 1e10, 0.1
# The impedance of a source this strong changes no digit that is reported.
_IDEAL_SOURCE_VA = 1e14
_CONSTANT_IMPEDANCE, _CONSTANT_CURRENT = 1, 2


def is_power_grid_model(document: dict[str, Any]) -> bool:
    return "data" in document and "type" in document


def read_power_grid_model(name: str, document: dict[str, Any]) -> Case:
    case = Case(name)
    _Converter(case, _components(name, document)).convert()
    return case


def _components(name: str, document: dict[str, Any]) -> dict[str, list[Row]]:
    from power_grid_model.utils import json_deserialize  # pyright: ignore[reportPrivateImportUsage]

    cure = "Save the input data of one network with power-grid-model's json_serialize_to_file"
    if document["type"] != "input" or document.get("is_batch"):
        raise InputError(Fault(name, "this power-grid-model dataset is not one network's input", cure))
    try:
        dataset: Any = json_deserialize(json.dumps(document))
    except (RuntimeError, ValueError, LookupError) as error:
        problem = f"power-grid-model cannot read it ({str(error).strip().splitlines()[0]})"
        raise InputError(Fault(name, problem, cure)) from None
    components = {}
    for kind, array in dataset.items():
        title, rows = getattr(kind, "value", kind), []
        for record in array:
            cells = {key: record[key].tolist() for key in array.dtype.names if not _is_unset(record[key])}
            rows.append(Row(f"{title} {cells.get('id')}", cells))
        components[title] = rows
    return components


def _is_unset(value: Any) -> bool:
    return value.dtype.kind == "i" and value == np.iinfo(value.dtype).min


class _Converter:
    def __init__(self, case: Case, components: dict[str, list[Row]]) -> None:
        self.case, self.components = case, components
        regulators = components.get("transformer_tap_regulator", [])
        self.regulators = {
            row.text("regulated_object", ""): row for row in regulators if row.number("status", 1)
        }

    def convert(self) -> None:
        case = self.case
        for row in self.components.get("node", []):
            with case.reading(row.label):
                if row.text("id") in case.buses:
                    raise ValueError("its id appears more than once")
                case.buses[row.text("id")] = Bus(row.positive("u_rated") / 1e3)
        refuse(case.faults)
        readers: dict[str, Callable[[Row], None]] = {
            "line": self._line,
            "link": lambda row: self._add(row, Branch(row.label, "coupler", *self._ends(row))),
            "generic_branch": self._generic_branch,
            "transformer": self._transformer,
            "three_winding_transformer": self._three_windings,
            "source": self._source,
            "shunt": self._shunt,
            **dict.fromkeys(("sym_load", "asym_load", "sym_gen", "asym_gen"), self._injection),
        }
        for kind, rows in self.components.items():
            if kind in ("node", "fault", "transformer_tap_regulator") or kind.endswith("_sensor"):
                continue
            for row in rows:
                with case.reading(row.label):
                    if not row.flag("status", True):
                        continue
                    if kind in readers:
                        readers[kind](row)
                    elif kind == "asym_line":
                        case.cannot_represent(row.label, "a line given by phase", "Replace it by a line")
                    else:
                        case.note(
                            row.label, None, "left out, because Nightplan has no model of such an element"
                        )
        if any(branch.kind == "line" and branch.shunt_pu for branch in case.branches):
            case.note(
                None, None, f"The format holds no frequency, so lines are charged at {_FREQUENCY_HZ} Hz"
            )

    def _bus(self, row: Row, key: str = "node") -> str:
        if (bus := row.text(key)) not in self.case.buses:
            raise ValueError(f"node {bus} does not exist")
        return bus

    def _ends(self, row: Row) -> tuple[str, str]:
        return self._bus(row, "from_node"), self._bus(row, "to_node")

    def _add(self, row: Row, branch: Branch) -> None:
        opened = {row.text(f"{end}_node") for end in ("from", "to") if not row.flag(f"{end}_status")}
        self.case.add_branch(branch, opened)

    def _line(self, row: Row) -> None:
        ends = self._ends(row)
        voltage_kv = self.case.buses[ends[0]].voltage_kv
        shunt = 2 * math.pi * _FREQUENCY_HZ * row.number("c1", 0) * complex(row.number("tan1", 0), 1)
        line = Branch(row.label, "line", *ends, row.pair("r1", "x1") / voltage_kv**2, shunt * voltage_kv**2)
        line.from_rating_mva = line.to_rating_mva = (
            math.sqrt(3) * voltage_kv * (row.optional("i_n") or 0) / 1e3 or None
        )
        self._add(row, line)

    def _generic_branch(self, row: Row) -> None:
        ends, ratio = self._ends(row), row.positive("k", 1)
        from_kv, to_kv = (self.case.buses[bus].voltage_kv for bus in ends)
        kind = "line" if from_kv == to_kv and ratio == 1 else "transformer"
        impedance, shunt = row.pair("r1", "x1") / to_kv**2, row.pair("g1", "b1", 0) * to_kv**2
        branch = Branch(row.label, kind, *ends, impedance, shunt, ratio, math.degrees(row.number("theta", 0)))
        branch.from_rating_mva = branch.to_rating_mva = (row.optional("sn") or 0) / 1e6 or None
        self._add(row, branch)

    def _transformer(self, row: Row) -> None:
        ends, size_va = self._ends(row), row.positive("sn")
        plate = Nameplate(
            size_va / 1e6,
            (row.positive("u1") / 1e3, row.positive("u2") / 1e3),
            short_circuit_impedance(_at_tap(row, "uk"), _at_tap(row, "pk") / size_va),
            magnetising_admittance(row.number("i0", 0), row.number("p0", 0) / size_va),
            30 * row.number("clock", 0),
        )

        def taps_at(position: float) -> Taps:
            return _factor(row, 0, position), _factor(row, 1, position)

        branch = transformer(self.case, row.label, ends, plate, taps_at(_position(row)))
        self._control(row, branch, taps_at, ends)
        self._add(row, branch)

    def _three_windings(self, row: Row) -> None:
        buses, star = tuple(self._bus(row, f"node_{side}") for side in "123"), f"{row.label} star"
        sizes, star_kv = [row.positive(f"sn_{side}") for side in "123"], row.positive("u1") / 1e3
        pairs = ("12", "23", "13")
        smaller = [min(sizes[int(side) - 1] for side in pair) for pair in pairs]
        magnitudes = star_of([_at_tap(row, f"uk_{pair}") for pair in pairs], sizes)
        resistances = star_of(
            [_at_tap(row, f"pk_{pair}") / size for pair, size in zip(pairs, smaller, strict=True)], sizes
        )
        self.case.buses[star] = Bus(star_kv, is_internal=True)
        for side, bus in enumerate(buses):

            def taps_at(position: float, side: int = side) -> Taps:
                return (1, _factor(row, side, position)) if side else (_factor(row, side, position), 1)

            magnitude, resistance = magnitudes[side].real, resistances[side].real
            plate = Nameplate(
                sizes[side] / 1e6,
                (star_kv, row.positive(f"u{side + 1}") / 1e3),
                complex(
                    resistance, math.copysign(math.sqrt(max(magnitude**2 - resistance**2, 0)), magnitude)
                ),
                0 if side else magnetising_admittance(row.number("i0", 0), row.number("p0", 0) / sizes[0]),
                30 * row.number(f"clock_1{side + 1}", 0),
            )
            ends = (star, bus) if side else (bus, star)
            branch = transformer(
                self.case, f"{row.label} side {side + 1}", ends, plate, taps_at(_position(row))
            )
            self._control(row, branch, taps_at, buses)
            self.case.add_branch(branch, set() if row.flag(f"status_{side + 1}") else {bus})

    def _control(
        self, row: Row, branch: Branch, taps_at: Callable[[float], Taps], buses: tuple[str, ...]
    ) -> None:
        if (regulator := self.regulators.get(row.text("id"))) is None:
            return
        if (side := regulator.number("control_side")) not in range(len(buses)):
            raise ValueError(f"the control_side of its regulator is {side:g}")
        bus = buses[int(side)]
        volts = self.case.buses[bus].voltage_kv * 1e3
        positions = _position(row), row.number("tap_min", 0), row.number("tap_max", 0)
        band = regulator.number("u_set") / volts, regulator.number("u_band") / 2 / volts
        branch.control = tap_control(branch, taps_at, positions, bus, *band)
        if branch.control and regulator.pair("line_drop_compensation_r", "line_drop_compensation_x", 0):
            self.case.note(regulator.label, bus, "its line drop compensation is left out")
        if branch.control and any(
            key.startswith(("uk", "pk")) and key.endswith(("_min", "_max")) for key in row.cells
        ):
            self.case.note(row.label, bus, "it keeps the impedance of its saved tap in every position")

    def _source(self, row: Row) -> None:
        bus, power_va = self._bus(row), row.positive("sk", _SHORT_CIRCUIT_VA)
        if power_va < _IDEAL_SOURCE_VA:
            direction = complex(row.number("rx_ratio", _SOURCE_R_TO_X), 1)
            self.case.buses[row.label] = Bus(self.case.buses[bus].voltage_kv, is_internal=True)
            impedance = direction / abs(direction) * 1e6 / power_va
            self.case.branches.append(Branch(row.label, "source", row.label, bus, impedance))
            bus = row.label
        self.case.add_source(row.label, bus, row.number("u_ref"), math.degrees(row.number("u_ref_angle", 0)))

    def _shunt(self, row: Row) -> None:
        bus = self.case.buses[self._bus(row)]
        bus.shunt_pu += row.pair("g1", "b1", 0) * bus.voltage_kv**2

    def _injection(self, row: Row) -> None:
        phases = np.atleast_1d(row.cells.get("p_specified", np.nan)) + 1j * np.array(
            row.cells.get("q_specified", np.nan)
        )
        if not np.isfinite(phases).all():
            raise ValueError("p_specified or q_specified is missing")
        law = row.number("type", 0)
        self.case.injections.append(
            Injection(
                row.label,
                self._bus(row),
                "load" if "load" in row.label else "generator",
                complex(phases.sum()) / 1e6,
                impedance_share=(1 + 1j) * (law == _CONSTANT_IMPEDANCE),
                current_share=(1 + 1j) * (law == _CONSTANT_CURRENT),
                is_unbalanced=len(set(phases)) > 1,
            )
        )


def _position(row: Row) -> float:
    return row.number("tap_pos", row.number("tap_nom", 0))


def _factor(row: Row, side: int, position: float) -> float:
    if row.number("tap_side", 0) != side:
        return 1
    direction = 1 if row.number("tap_max", 0) > row.number("tap_min", 0) else -1
    volts = direction * (position - row.number("tap_nom", 0)) * row.number("tap_size", 0)
    return 1 + volts / row.positive(f"u{side + 1}")


def _at_tap(row: Row, key: str) -> float:
    """A figure that is given for the nominal tap and for the two at the ends, at the saved position."""
    nominal = row.number(key)
    points = {row.number(f"tap_{end}", 0): row.number(f"{key}_{end}", nominal) for end in ("min", "max")}
    positions, values = zip(*sorted((points | {row.number("tap_nom", 0): nominal}).items()), strict=True)
    return float(np.interp(_position(row), positions, values))
