"""Reads a pandapower network as plain JSON.

pandapower's own loader is not used, because it imports whatever modules a file names.
"""

import json
import math
from collections import defaultdict
from typing import Any

from ...schemas.errors import Fault, InputError
from .case import GENERATOR_CURE, SHUNT_CURE, TAP_CURE, Branch, Bus, Case

Rows = dict[int, dict[str, Any]]

_UNREPRESENTED = {
    **dict.fromkeys(("gen", "sgen", "asymmetric_sgen", "storage"), GENERATOR_CURE),
    **dict.fromkeys(("shunt", "svc", "ssc"), SHUNT_CURE),
    **dict.fromkeys(("motor", "asymmetric_load", "ward", "xward"), "Replace it by a load"),
    **dict.fromkeys(("trafo3w", "impedance", "tcsc"), "Replace it by lines or two-winding transformers"),
    **dict.fromkeys(("dcline", "line_dc", "vsc"), "Remove it"),
}
_NO_RATING_KA = 1000


def read_pandapower(name: str, text: str) -> Case:
    try:
        net = json.loads(text)
        net = net.get("_object", net)
        return _case(name, json.loads(net) if isinstance(net, str) else net)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) else error
        problem = f"this is not a complete pandapower network ({detail})"
        raise InputError(Fault(name, problem, "Save it with to_json of pandapower 2 or later")) from None


def _in_service(net: dict[str, Any], element: str) -> Rows:
    if element not in net:
        return {}
    table = json.loads(net[element]["_object"])
    rows = {
        index: {key: value for key, value in zip(table["columns"], row, strict=True) if value is not None}
        for index, row in zip(table["index"], table["data"], strict=True)
    }
    return {index: row for index, row in rows.items() if row.get("in_service", True)}


def _case(name: str, net: dict[str, Any]) -> Case:
    if "bus" not in net:
        raise KeyError("bus")
    case, buses = Case(), _in_service(net, "bus")
    defined = set(json.loads(net["bus"]["_object"])["index"])

    def connected(element: str) -> Rows:
        rows = {}
        for index, row in _in_service(net, element).items():
            ends = {row[key] for key in ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus") if key in row}
            if ends - defined:
                problem = f"bus {min(ends - defined)} does not exist"
                case.faults.append(Fault(f"{name}, {element} {index}", problem, "Add it, or correct the id"))
            elif ends <= buses.keys():
                rows[index] = row
        return rows

    loads = defaultdict(complex)
    for index, load in connected("load").items():
        loads[load["bus"]] += complex(load["p_mw"], load["q_mvar"]) * load.get("scaling", 1)
        if any(value for key, value in load.items() if key.startswith("const_")):
            what = "a load that depends on the voltage"
            case.cannot_represent(f"{name}, load {index}", what, "Set its const_ shares to zero")
    case.buses.extend(
        Bus(index, str(index), bus["vn_kv"], loads[index].real, loads[index].imag)
        for index, bus in buses.items()
    )
    case.slack_buses.extend(dict.fromkeys(str(grid["bus"]) for grid in connected("ext_grid").values()))
    for element, cure in _UNREPRESENTED.items():
        for index, row in connected(element).items():
            idle = element == "sgen" and not abs(complex(row["p_mw"], row["q_mvar"])) * row.get("scaling", 1)
            if not idle:
                case.cannot_represent(f"{name}, {element} {index}", f"a pandapower {element}", cure)
    switches = _in_service(net, "switch")
    opened = {(switch["et"], switch["element"]) for switch in switches.values() if not switch["closed"]}
    for index, line in connected("line").items():
        if ("l", index) not in opened:
            case.branches.append(_line(index, line, buses[line["from_bus"]]["vn_kv"], net.get("f_hz", 50)))
    for index, trafo in connected("trafo").items():
        if ("t", index) not in opened:
            case.branches.append(_transformer(case, f"{name}, trafo {index}", index, trafo, buses))
    for index, switch in switches.items():
        if switch["et"] == "b" and switch["closed"] and {switch["bus"], switch["element"]} <= buses.keys():
            if switch.get("z_ohm"):
                case.cannot_represent(f"{name}, switch {index}", "a switch's impedance", "Make it a line")
            case.branches.append(Branch(index, str(switch["bus"]), str(switch["element"]), 0, 0))
    return case


def _line(index: int, line: dict[str, Any], voltage_kv: float, frequency_hz: float) -> Branch:
    parallel, length_km = line.get("parallel", 1), line["length_km"]
    impedance = complex(line["r_ohm_per_km"], line["x_ohm_per_km"]) * length_km / parallel / voltage_kv**2
    susceptance = 2 * math.pi * frequency_hz * line.get("c_nf_per_km", 0) * 1e-9
    admittance = abs(complex(line.get("g_us_per_km", 0) * 1e-6, susceptance)) * length_km * parallel
    current_ka = line.get("max_i_ka", 0) * line.get("df", 1) * parallel
    rating_mva = math.sqrt(3) * voltage_kv * current_ka if current_ka < _NO_RATING_KA else 0
    ends = str(line["from_bus"]), str(line["to_bus"])
    return Branch(index, *ends, impedance.real, impedance.imag, rating_mva, admittance * voltage_kv**2)


def _transformer(case: Case, place: str, index: int, trafo: dict[str, Any], buses: Rows) -> Branch:
    high, low = (trafo[f"vn_{side}_kv"] / buses[trafo[f"{side}_bus"]]["vn_kv"] for side in ("hv", "lv"))
    tapped = any(
        trafo.get(f"{tap}_step_percent") and trafo[f"{tap}_pos"] != trafo.get(f"{tap}_neutral", 0)
        for tap in ("tap", "tap2")
        if f"{tap}_pos" in trafo
    )
    if tapped or abs(high / low - 1) > 1e-6:
        case.cannot_represent(place, "a tap or a ratio that is off nominal", TAP_CURE)
    size_mva = trafo["sn_mva"] * trafo.get("parallel", 1)
    z_pu, r_pu = (trafo[key] / 100 * low**2 / size_mva for key in ("vk_percent", "vkr_percent"))
    iron_mva = trafo.get("pfe_kw", 0) / 1e3 * trafo.get("parallel", 1)
    shunt_mva = max(trafo.get("i0_percent", 0) / 100 * size_mva, iron_mva)
    ends = str(trafo["hv_bus"]), str(trafo["lv_bus"])
    return Branch(index, *ends, r_pu, math.sqrt(z_pu**2 - r_pu**2), size_mva * trafo.get("df", 1), shunt_mva)
