"""Converts a network in pandapower's terms, with the element models of its `runpp`."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from ...schemas.errors import refuse
from .case import Branch, Bus, Case, Injection
from .pandapower_files import Net, unwrap
from .pandapower_transformers import Transformers
from .profiles import attach_profiles
from .rows import Row

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_NO_RATING_KA = 1000
_SWITCH_R_TO_X = 2
_REFUSED = {
    "tcsc": "Replace it by an impedance",
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar"), "Replace it by a load or a generator"),
}
# Options that change `runpp`'s result when they are true, and that are not followed here.
_OPTIONS = ("consider_line_temperature", "tdpf", "distributed_slack", "enforce_q_lims", "enforce_p_lims")
_TECHNOLOGIES = {
    "wind": r"wind|(?<![a-z])(wp|wt|wtg|wka|wea)(?![a-z])",
    "pv": r"solar|photovolt|lv_res|(?<![a-z])pv(?![a-z])",
}


def convert_pandapower(case: Case, net: Net) -> Case:
    _Converter(case, net).convert()
    attach_profiles(case, net.profiles)
    if case.sources and not case.faults and any(each.is_unbalanced for each in case.injections):
        from .pandapower_phases import add_phases

        add_phases(case, net)
    return case


class _Converter:
    def __init__(self, case: Case, net: Net) -> None:
        self.case, self.net = case, net
        self.opened: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
        """The buses at which an element's switches are open, by the switches' `et` and `element`."""

    def convert(self) -> None:
        case, net = self.case, self.net
        for index, row in net.rows("bus").items():
            with case.reading(row.label):
                if row.flag("in_service", True):
                    band = row.optional("min_vm_pu"), row.optional("max_vm_pu")
                    case.buses[index] = Bus(row.number("vn_kv"), *band, self._place(index, row))
        refuse(case.faults)
        transformers = Transformers(case, net, self.opened)
        readers: dict[str, Callable[[str, Row], None]] = {
            "switch": self._switch,
            "ext_grid": self._source,
            "line": self._line,
            "trafo": transformers.two_windings,
            "trafo3w": transformers.three_windings,
            "impedance": self._impedance,
            "shunt": self._shunt,
            "load": self._load,
            "motor": self._motor,
            "sgen": lambda _, row: self._inject(row, "generator", row.pair("p_mw", "q_mvar", 0)),
            "gen": self._generator,
            "storage": lambda _, row: self._inject(row, "storage", row.pair("p_mw", "q_mvar", 0)),
            "asymmetric_load": lambda _, row: self._asymmetric(row, "load"),
            "asymmetric_sgen": lambda _, row: self._asymmetric(row, "generator"),
            "ward": self._ward,
            "xward": self._extended_ward,
            "dcline": self._dc_line,
            "svc": self._compensator,
            "ssc": self._compensator,
        }
        for table in readers | net.tables:
            for index, row in net.rows(table).items():
                with case.reading(row.label):
                    if table in readers and self._is_connected(table, row):
                        readers[table](index, row)
                    elif table not in readers and row.flag("in_service", False):
                        self._unknown(table, row)
        for option in _OPTIONS:
            if net.options.get(option):
                case.note(option, None, "this option of the file's power flow is not followed")

    def _is_connected(self, table: str, row: Row) -> bool:
        if not row.flag("in_service", True):
            return False
        buses = {row.text(key) for key in _BUS_COLUMNS if key in row.columns}
        if unknown := buses - self.net.rows("bus").keys():
            raise ValueError(f"bus {min(unknown)} does not exist")
        if not (dead := buses - self.case.buses.keys()) or table == "switch":
            return True
        if table in ("line", "trafo3w"):
            return dead != buses
        self.case.note(row.label, None, "left out, because its bus is out of service")
        return False

    def _unknown(self, table: str, row: Row) -> None:
        if table in _REFUSED:
            self.case.cannot_represent(row.label, f"a pandapower {table}", _REFUSED[table])
        elif any("bus" in column for column in row.columns):
            self.case.note(row.label, None, "left out, because Nightplan has no model of such an element")

    def _place(self, index: str, row: Row) -> tuple[float, float] | None:
        try:
            if old := self.net.rows("bus_geodata").get(index):
                return old.number("x"), old.number("y")
            x, y = unwrap(row.cells["geo"])["coordinates"][:2]
            return float(x), float(y)
        except (ValueError, LookupError, TypeError):
            return None

    def _switch(self, _: str, row: Row) -> None:
        bus, element, buses = row.text("bus"), row.text("element"), self.case.buses
        if not row.flag("closed"):
            self.opened[row.text("et"), element].add(bus)
        elif row.text("et") == "b":
            if element not in self.net.rows("bus"):
                raise ValueError(f"bus {element} does not exist")
            if bus in buses and element in buses:
                direction = complex(_SWITCH_R_TO_X, 1) / math.hypot(_SWITCH_R_TO_X, 1)
                impedance = max(row.number("z_ohm", 0), 0) * direction / buses[bus].voltage_kv ** 2
                kind = "impedance" if impedance else "coupler"
                self.case.branches.append(Branch(row.label, kind, bus, element, impedance))

    def _source(self, _: str, row: Row) -> None:
        self.case.add_source(row.label, row.text("bus"), row.number("vm_pu", 1), row.number("va_degree", 0))

    def _line(self, index: str, row: Row) -> None:
        ends = row.text("from_bus"), row.text("to_bus")
        from_kv, to_kv = (self.net.rows("bus")[bus].positive("vn_kv") for bus in ends)
        circuits, length_km = row.positive("parallel", 1), row.number("length_km")
        if length_km < 0:
            raise ValueError(f"length_km is {length_km:g}")
        susceptance = (
            2 * math.pi * self.net.parameters.number("f_hz", 50) * row.number("c_nf_per_km", 0) * 1e-9
        )
        current_ka = row.optional("max_i_ka") or 0
        current_ka *= row.positive("df", 1) * circuits * (0 < current_ka < _NO_RATING_KA)
        line = Branch(
            row.label,
            "line",
            *ends,
            impedance_pu=row.pair("r_ohm_per_km", "x_ohm_per_km") * length_km / circuits / from_kv**2,
            shunt_pu=complex(row.number("g_us_per_km", 0) * 1e-6, susceptance)
            * length_km
            * circuits
            * from_kv**2,
            from_rating_mva=math.sqrt(3) * from_kv * current_ka or None,
            to_rating_mva=math.sqrt(3) * to_kv * current_ka or None,
            loading_limit=(row.optional("max_loading_percent") or 100) / 100,
            circuits=math.ceil(circuits),
            length_km=length_km,
        )
        self.case.add_branch(line, self.opened["l", index] | (set(ends) - self.case.buses.keys()))

    def _impedance(self, _: str, row: Row) -> None:
        ends, size_mva = (row.text("from_bus"), row.text("to_bus")), row.positive("sn_mva")
        impedance = row.pair("rft_pu", "xft_pu")
        if abs(row.pair("rtf_pu", "xtf_pu") - impedance) > 1e-9 * abs(impedance):
            text = "its impedance differs by direction; the one from from_bus to to_bus is used for both"
            self.case.note(row.label, ends[0], text)
        start, end = (row.pair(f"g{side}_pu", f"b{side}_pu", 0) * size_mva for side in "ft")
        self.case.buses[ends[1]].shunt_pu += end - start
        self.case.branches.append(Branch(row.label, "impedance", *ends, impedance / size_mva, 2 * start))

    def _shunt(self, _: str, row: Row) -> None:
        bus, step = self.case.buses[row.text("bus")], row.number("step", 1)
        power = row.pair("p_mw", "q_mvar", 0) * step
        if row.flag("step_dependency_table", False):
            steps = self.net.characteristic("shunt_characteristic_table", row)
            if step and step not in steps:
                raise ValueError(f"shunt_characteristic_table has no step {step:g} for it")
            power = steps[step].pair("p_mw", "q_mvar", 0) if step in steps else 0j
        bus.shunt_pu += power.conjugate() * (bus.voltage_kv / row.positive("vn_kv", bus.voltage_kv)) ** 2

    def _injection(self, row: Row, kind: str, power_mva: complex) -> Injection:
        hints = [row.text(key, "").lower() for key in ("type", "name", "profile")] * (kind == "generator")
        found = (each for hint in hints for each, words in _TECHNOLOGIES.items() if re.search(words, hint))
        return Injection(
            row.label,
            row.text("bus"),
            kind,
            power_mva,
            name=row.text("name", "") or None,
            scaling=row.number("scaling", 1),
            technology=next(found, "other"),
            p_profile=row.text("profile", "") or None,
        )

    def _inject(self, row: Row, kind: str, power_mva: complex, **more: object) -> None:
        self.case.injections.append(replace(self._injection(row, kind, power_mva), **more))

    def _load(self, _: str, row: Row) -> None:
        impedance, current = (
            row.pair(
                f"const_{law}_p_percent", f"const_{law}_q_percent", row.number(f"const_{law}_percent", 0)
            )
            / 100
            for law in "zi"
        )
        power = complex(row.number("p_mw"), row.number("q_mvar", 0))
        self._inject(row, "load", power, impedance_share=impedance, current_share=current)

    def _motor(self, _: str, row: Row) -> None:
        p_mw = (
            row.number("pn_mech_mw")
            * row.number("loading_percent", 100)
            / row.positive("efficiency_percent", 100)
        )
        self._inject(row, "load", complex(p_mw, p_mw * math.sqrt(max(row.positive("cos_phi") ** -2 - 1, 0))))

    def _generator(self, index: str, row: Row) -> None:
        if row.flag("slack", False):
            self._source(index, row)
        else:
            self._inject(row, "generator", row.number("p_mw"), held_voltage_pu=row.positive("vm_pu", 1))

    def _asymmetric(self, row: Row, kind: str) -> None:
        phases = [row.pair(f"p_{phase}_mw", f"q_{phase}_mvar", 0) for phase in "abc"]
        self._inject(row, kind, sum(phases), is_unbalanced=len(set(phases)) > 1)

    def _ward(self, _: str, row: Row) -> None:
        self.case.buses[row.text("bus")].shunt_pu += row.pair("pz_mw", "qz_mvar", 0).conjugate()
        self._inject(row, "load", row.pair("ps_mw", "qs_mvar", 0))

    def _extended_ward(self, index: str, row: Row) -> None:
        """A ward, and behind an impedance a voltage source without active power."""
        self._ward(index, row)
        bus, inner = row.text("bus"), f"{row.label} source"
        voltage_kv = self.case.buses[bus].voltage_kv
        self.case.buses[inner] = Bus(voltage_kv, is_internal=True)
        impedance = row.pair("r_ohm", "x_ohm") / voltage_kv**2
        self.case.branches.append(Branch(row.label, "impedance", bus, inner, impedance))
        self.case.injections.append(
            Injection(inner, inner, "generator", 0, held_voltage_pu=row.positive("vm_pu"))
        )

    def _dc_line(self, _: str, row: Row) -> None:
        sent = row.number("p_mw")
        received = abs(sent) * (1 - row.number("loss_percent", 0) / 100) - row.number("loss_mw", 0)
        sender, receiver = ("from", "to") if sent >= 0 else ("to", "from")
        for end, kind, p_mw in ((sender, "load", abs(sent)), (receiver, "generator", received)):
            label, bus, held = f"{row.label} {end}", row.text(f"{end}_bus"), row.optional(f"vm_{end}_pu")
            self.case.injections.append(Injection(label, bus, kind, p_mw, held_voltage_pu=held))
        self.case.note(row.label, None, "a DC line is a load at one end and a generator at the other")

    def _compensator(self, _: str, row: Row) -> None:
        if row.flag("controllable", True):
            self._inject(row, "generator", 0, held_voltage_pu=row.positive("set_vm_pu"))
            self.case.note(row.label, row.text("bus"), "taken as a source of reactive power without a limit")
        else:
            self.case.cannot_represent(row.label, "a compensator without control", "Replace it by a shunt")
