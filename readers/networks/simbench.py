"""SimBench's CSV tables. They are put into pandapower's terms, whose element models SimBench shares."""

import math
from collections import Counter
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import polars as pl
from scipy.cluster.hierarchy import DisjointSet

from ...schemas.errors import Fault, InputError, refuse
from ...schemas.tables import SOURCE_ROW
from ..messages import listing, quoted
from ..sheets import Sheet
from .case import Case
from .pandapower import convert_pandapower
from .pandapower_files import Net
from .rows import Row

_PROFILES = {
    "LoadProfile": "load",
    "RESProfile": "renewables",
    "PowerPlantProfile": "powerplants",
    "StorageProfile": "storage",
}
# The columns that each table must have. A misspelt one would otherwise pass for empty.
_ELEMENTS = {
    "Node": "id type vmSetp vaSetp vmR vmMin vmMax",
    "Coordinates": "id x y",
    "Switch": "id nodeA nodeB cond",
    "Line": "id nodeA nodeB type length loadingMax",
    "LineType": "id r x b iMax",
    "DCLineType": "id pDCLine relPLosses fixPLosses",
    "Transformer": "id nodeHV nodeLV type tappos autoTap autoTapSide loadingMax",
    "TransformerType": "id sR vmHV vmLV va0 vmImp pCu pFe iNoLoad tapside dVm tapNeutr tapMin tapMax",
    "Transformer3W": "id",
    "Load": "id node profile pLoad qLoad",
    "Storage": "id node profile pStor qStor",
    "Shunt": "id node p0 q0 vmR",
    "ExternalNet": "id node calc_type",
    "PowerPlant": "id node profile calc_type pPP qPP",
    "RES": "id node profile calc_type pRES qRES",
}
_TABLES = {name.lower(): name for name in (*_ELEMENTS, *_PROFILES)}
_ENDS = {"Line": ("nodeA", "nodeB"), "Transformer": ("nodeHV", "nodeLV")}
_FREQUENCY_HZ = 50


def table_name(file: str) -> str | None:
    """The SimBench table that a file of this name holds, if it is one that bears on the power flow."""
    name = PurePath(file.replace("\\", "/")).name.lower().removesuffix(".gz")
    return _TABLES.get(name.removesuffix(".csv")) if name.endswith(".csv") else None


def read_simbench(name: str, sheets: Iterable[Sheet]) -> Case:
    case, frames = Case(name), {}
    for sheet in sheets:
        if (table := table_name(sheet.name)) in frames:
            raise InputError(Fault(name, f"there is more than one {table}.csv", "Keep one grid in it"))
        if table:
            frames[table] = _frame(sheet, _ELEMENTS.get(table, "time").split())
    profiles = {key: frames[table] for table, key in _PROFILES.items() if table in frames}
    tables: dict[str, dict[str, Row]] = {table: {} for table in _ELEMENTS}
    for table, rows in tables.items():
        for cells in frames[table].iter_rows(named=True) if table in frames else ():
            row = Row(f"{table}.csv, row {cells[SOURCE_ROW]}", cells)
            with case.reading(row.label):
                if rows.setdefault(row.text("id"), row) is not row:
                    raise ValueError(f"the id {quoted(row.text('id'))} appears more than once")
    net = _Translator(case, tables).translate()
    refuse(case.faults)
    net.profiles = profiles
    return convert_pandapower(case, net)


def _frame(sheet: Sheet, columns: list[str]) -> pl.DataFrame:
    """The cells below the header, which is the first row that names the first of the columns."""
    start = next((number for number, row in enumerate(sheet.head) if columns[0] in map(str.strip, row)), 0)
    header = sheet.head[start]
    if missing := [column for column in columns if column not in map(str.strip, header)]:
        raise InputError(
            Fault(sheet.name, f"the header lacks {listing(missing)}", "Give it SimBench's header")
        )
    titles = {str(index): title.strip() for index, title in enumerate(header) if title.strip()}
    if twice := [title for title, count in Counter(titles.values()).items() if count > 1]:
        raise InputError(Fault(sheet.name, f"the column {quoted(twice[0])} appears twice", "Keep one"))
    cells = sheet.cells(start + 1, range(len(header) + 1))
    refuse(sheet.overflow_faults(cells, len(header)))
    cells = cells.select(SOURCE_ROW, *titles).rename(titles)
    return cells.filter(pl.any_horizontal(pl.exclude(SOURCE_ROW).is_not_null()))


class _Translator:
    def __init__(self, case: Case, tables: dict[str, dict[str, Row]]) -> None:
        self.case, self.tables, self.net = case, tables, Net({})
        self.joined = DisjointSet(tables["Node"])
        self.behind: dict[str, tuple[str, Row]] = {}
        """For an auxiliary node, which only parts a branch from its switch: the real node, and the switch."""

    def translate(self) -> Net:
        self._find_auxiliary_nodes()
        for table, translate in {
            "Node": self._node,
            "Switch": self._switch,
            "Line": self._line,
            "Transformer": self._transformer,
            "Transformer3W": self._three_windings,
            "Load": lambda row: self._element("load", row, "Load"),
            "Storage": lambda row: self._element("storage", row, "Stor"),
            "Shunt": self._shunt,
            "ExternalNet": lambda row: self._plant(row, "ExtNet"),
            "PowerPlant": lambda row: self._plant(row, "PP"),
            "RES": lambda row: self._plant(row, "RES"),
        }.items():
            for row in self.tables[table].values():
                with self.case.reading(row.label):
                    translate(row)
        return self.net

    def _find_auxiliary_nodes(self) -> None:
        uses = Counter(
            row.text(key, "")
            for rows in self.tables.values()
            for row in rows.values()
            for key in row.columns
            if key.startswith("node")
        )
        ends = {
            row.text(key, "")
            for table, keys in _ENDS.items()
            for row in self.tables[table].values()
            for key in keys
        }
        auxiliary = {
            name
            for name, node in self.tables["Node"].items()
            if node.text("type", "") == "auxiliary" and uses[name] == 2 and name in ends
        }
        for switch in self.tables["Switch"].values():
            first, second = switch.text("nodeA", ""), switch.text("nodeB", "")
            for node, other in ((first, second), (second, first)):
                if node in auxiliary and other not in auxiliary and other in self.tables["Node"]:
                    self.behind[node] = other, switch

    def _add(self, table: str, row: Row, **cells: Any) -> None:
        rows, name = self.net.tables.setdefault(table, {}), row.text("id")
        # Ids are unique within a CSV file only, and several files feed one of pandapower's tables.
        index = name if name not in rows else f"{name} ({row.label})"
        rows[index] = Row(index, {"name": name, **cells})

    def _lookup(self, table: str, row: Row, key: str) -> Row:
        if (name := row.text(key)) not in self.tables[table]:
            raise ValueError(f"{key} is {quoted(name)}, which {table}.csv does not have")
        return self.tables[table][name]

    def _bus(self, row: Row, key: str = "node") -> str:
        node = self._lookup("Node", row, key).text("id")
        return self.behind[node][0] if node in self.behind else node

    def _set_point(self, row: Row, key: str) -> float | None:
        """The voltage set for a branch's node, or else for a busbar that closed switches join it to."""
        node = self._lookup("Node", row, key).text("id")
        nodes = [node, self._bus(row, key), *sorted(self.joined.subset(node))]
        return next(filter(None, (self.tables["Node"][each].optional("vmSetp") for each in nodes)), None)

    def _end(self, row: Row, key: str, kind: str) -> str:
        """The bus at a branch's end. The switch that stands there becomes the branch's own."""
        bus = self._bus(row, key)
        if row.text(key) in self.behind:
            switch = self.behind[row.text(key)][1]
            self._add("switch", switch, bus=bus, element=row.text("id"), et=kind, closed=switch.flag("cond"))
        return bus

    def _node(self, row: Row) -> None:
        if row.text("id") not in self.behind:
            band = {"min_vm_pu": row.optional("vmMin"), "max_vm_pu": row.optional("vmMax")}
            self._add("bus", row, vn_kv=row.positive("vmR"), **band)
            if place := self.tables["Coordinates"].get(row.text("coordID", "")):
                self._add("bus_geodata", row, x=place.optional("x"), y=place.optional("y"))

    def _switch(self, row: Row) -> None:
        if row.flag("cond"):
            self.joined.merge(*(self._lookup("Node", row, key).text("id") for key in ("nodeA", "nodeB")))
        if not {row.text("nodeA"), row.text("nodeB")} & self.behind.keys():
            ends = {"bus": self._bus(row, "nodeA"), "element": self._bus(row, "nodeB")}
            self._add("switch", row, **ends, et="b", closed=row.flag("cond"))

    def _line(self, row: Row) -> None:
        ends = {"from_bus": self._end(row, "nodeA", "l"), "to_bus": self._end(row, "nodeB", "l")}
        if link := self.tables["DCLineType"].get(row.text("type")):
            switches = [self.behind[node][1] for node in map(row.text, _ENDS["Line"]) if node in self.behind]
            self._add(
                "dcline",
                row,
                **ends,
                in_service=all(switch.flag("cond") for switch in switches),
                p_mw=link.number("pDCLine"),
                loss_percent=link.number("relPLosses", 0),
                loss_mw=link.number("fixPLosses", 0),
                vm_from_pu=self._set_point(row, "nodeA"),
                vm_to_pu=self._set_point(row, "nodeB"),
            )
            return
        kind = self._lookup("LineType", row, "type")
        self._add(
            "line",
            row,
            **ends,
            length_km=row.number("length"),
            r_ohm_per_km=kind.number("r"),
            x_ohm_per_km=kind.number("x"),
            c_nf_per_km=kind.number("b", 0) * 1e3 / (2 * math.pi * _FREQUENCY_HZ),
            max_i_ka=kind.number("iMax", 0) / 1e3,
            max_loading_percent=row.optional("loadingMax"),
        )

    def _transformer(self, row: Row) -> None:
        kind, side = self._lookup("TransformerType", row, "type"), row.text("autoTapSide", "LV").upper()
        taps = {
            "tap_side": kind.text("tapside", "HV").lower(),
            "tap_pos": row.optional("tappos"),
            "tap_neutral": kind.number("tapNeutr", 0),
            "tap_min": kind.optional("tapMin"),
            "tap_max": kind.optional("tapMax"),
            "tap_step_percent": kind.optional("dVm"),
            "tap_step_degree": kind.optional("dVa"),
            "autoTap": row.number("autoTap", 0),
            "autoTapSide": side,
            "autoTapSetp": self._set_point(row, f"node{side}"),
        }
        self._add(
            "trafo",
            row,
            hv_bus=self._end(row, "nodeHV", "t"),
            lv_bus=self._end(row, "nodeLV", "t"),
            sn_mva=kind.positive("sR"),
            vn_hv_kv=kind.positive("vmHV"),
            vn_lv_kv=kind.positive("vmLV"),
            shift_degree=kind.number("va0", 0),
            vk_percent=kind.number("vmImp"),
            vkr_percent=kind.number("pCu") / kind.positive("sR") / 10,
            pfe_kw=kind.number("pFe", 0),
            i0_percent=kind.number("iNoLoad", 0),
            max_loading_percent=row.optional("loadingMax"),
            **(taps if kind.flag("tapable", True) else {}),
        )

    def _three_windings(self, row: Row) -> None:
        cure = "Save the grid as a pandapower network, whose three-winding transformers are read"
        self.case.cannot_represent(row.label, "a three-winding transformer in SimBench's tables", cure)

    def _shunt(self, row: Row) -> None:
        power = {"p_mw": row.number("p0", 0), "q_mvar": row.number("q0", 0)}
        self._add(
            "shunt", row, bus=self._bus(row), **power, vn_kv=row.optional("vmR"), step=row.optional("step")
        )

    def _element(self, table: str, row: Row, suffix: str, **more: Any) -> None:
        power = {"p_mw": row.number(f"p{suffix}"), "q_mvar": row.number(f"q{suffix}", 0)}
        words = {key: row.text(key, "") for key in ("type", "profile")}
        self._add(table, row, bus=self._bus(row), **power, **words, **more)

    def _plant(self, row: Row, suffix: str) -> None:
        kind, node = row.text("calc_type", "pq").lower(), self._lookup("Node", row, "node")
        if kind == "vavm":
            voltage = {"vm_pu": node.number("vmSetp"), "va_degree": node.number("vaSetp", 0)}
            self._add("ext_grid", row, bus=self._bus(row), **voltage)
        elif kind == "pvm":
            self._element("gen", row, suffix, vm_pu=node.number("vmSetp"))
        elif kind == "pq":
            self._element("sgen", row, suffix)
        elif kind in ("ward", "xward"):
            names = {"ps_mw": "pExtNet", "qs_mvar": "qExtNet", "pz_mw": "pWardShunt", "qz_mvar": "qWardShunt"}
            names |= {"r_ohm": "rXWard", "x_ohm": "xXWard", "vm_pu": "vmXWard"}
            self._add(kind, row, bus=self._bus(row), **{new: row.optional(old) for new, old in names.items()})
        else:
            raise ValueError(f"calc_type is {quoted(kind)}, and must be vavm, pvm, pq, Ward or xWard")
