"""Reads an OpenDSS circuit: from what the engine says of it, to its tables."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from ....schemas.errors import Fault, InputError
from ....schemas.phases import EARTH, CircuitFiles, CircuitSolution
from ....schemas.tables import NetworkFile
from ..case import Bus, Case
from ..case_tables import case_tables
from ..equivalent import add_equivalent
from ..phase_case import PhaseCase, PhaseElement
from . import files
from .controls import Controls
from .injections import add_injections, neutral_earthings
from .running import built_circuit, require_engine
from .script import Script, read_script
from .values import numbers

_KM_PER_UNIT = (None, 1.609344, 0.3048, 1.0, 1e-3, 0.3048e-3, 2.54e-5, 1e-5, 1e-6)
_DEFAULT_AMPS = 400
# A base voltage is taken for a mistake if the voltage without load is outside this range of it.
_PLAUSIBLE_PU = (0.7, 1.3)


def read_circuit(file: NetworkFile) -> dict[str, pl.DataFrame]:
    require_engine(name := str(file.path))
    found = files.CircuitFiles(file.path, file.folders)
    script = read_script(found)
    built = built_circuit(name, script, file.time_limit_s)
    nodes = [(bus, int(number)) for bus, _, number in (each.rpartition(".") for each in built["nodes"])]
    case, phases = Case(name), PhaseCase(nodes)
    case.phases, case.notes = phases, [(subject, None, text) for subject, text in script.notes]
    for each in built["elements"]:
        with case.reading(f"{each['class']}.{each['name']}"):
            phases.elements.append(_element(case, phases, script, each))
    if not any(each.kind == "source" for each in phases.elements):
        case.faults.append(Fault(name, "the circuit has no source in service", "Enable its Vsource"))
    if case.faults:
        raise InputError(*case.faults)
    phases.elements += neutral_earthings(built)
    controls = Controls(case, phases, built)
    controls.split_banks()
    _add_buses(case, phases, script, built)
    add_injections(case, phases, built)
    add_equivalent(case, phases)
    controls.add()
    return case_tables(case) | {
        "circuit_files": CircuitFiles.frame(sorted(found.digests.items())),
        "circuit_solution": CircuitSolution.frame(
            built["solution"] and [(round(built["solution"]["losses_kw"], 6),)]
        ),
    }


def _element(case: Case, phases: PhaseCase, script: Script, row: dict[str, Any]) -> PhaseElement:
    class_name, count = row["class"], len(row["nodes"])
    # The engine writes a matrix column by column.
    admittance = np.array(row["admittance"]).view(complex).reshape(count, count).T
    if not np.isfinite(admittance).all():
        raise ValueError("its impedance is zero or no number")
    buses = {phases.nodes[node][0] for node in row["nodes"] if node != EARTH}
    element = PhaseElement(
        f"{class_name}.{row['name']}",
        "impedance" if len(buses) > 1 else "shunt",
        np.array(row["nodes"]),
        row["terminals"],
        row["phases"],
        admittance,
    )

    def is_rated(*objects: str) -> bool:
        names = (each.lower() for each in (element.name, *objects))
        return any({each, each.partition(".")[0] + ".*"} & script.rated for each in names)

    if class_name == "Vsource":
        _make_source(case, phases, element, row)
    elif class_name == "Line":
        element.kind = "switch" if row["is_switch"] else "line"
        per_unit = _KM_PER_UNIT[row["units"]]
        element.length_km = 0 if row["is_switch"] else per_unit and per_unit * row["length"]
        if row["amps"] > 0:
            element.rated_amps = [row["amps"]] * 2
            element.is_rating_assumed = row["amps"] == _DEFAULT_AMPS and not (
                row["Geometry"] or is_rated(*[f"linecode.{row['LineCode']}"] * bool(row["LineCode"]))
            )
    elif class_name in ("Transformer", "AutoTrans"):
        sizes_kva, count = numbers(row["kVAs"]), row["phases"]
        element.kind = "transformer"
        element.rated_amps = [
            kva / count / kv * (3**0.5 if count > 1 else 1)
            for kva, kv in zip(sizes_kva, numbers(row["kVs"]), strict=True)
        ]
        if is_rated(*[f"xfmrcode.{row.get('XfmrCode')}"] * bool(row.get("XfmrCode"))):
            element.loading_limit = float(row["NormHkVA"]) / sizes_kva[0]
    elif element.kind == "impedance" and is_rated() and row["amps"] > 0:
        element.rated_amps = [row["amps"]] * 2
    if row["is_open"] and class_name != "Capacitor":
        case.note(element.name, None, "it is open on some or all of its phases, once the controls have acted")
    return element


def _make_source(case: Case, phases: PhaseCase, element: PhaseElement, row: dict[str, Any]) -> None:
    count, voltage_pu, angle_degree = row["phases"], float(row["pu"]), float(row["Angle"])
    volts = 1000 * float(row["BasekV"]) * voltage_pu / (2 * math.sin(math.pi / count) if count > 1 else 1)
    turn = {"p": -1, "n": 1, "z": 0}[row["Sequence"][0].lower()] * 360 / count
    element.kind, element.source_volts = "source", np.zeros(len(element.nodes), complex)
    element.source_volts[:count] = volts * np.exp(1j * np.radians(angle_degree + turn * np.arange(count)))
    if element.nodes[0] == EARTH:
        raise ValueError("its first conductor is earthed")
    if (bus := phases.nodes[element.nodes[0]][0]) not in case.sources:
        case.add_source(element.name, bus, voltage_pu, 0)


def _add_buses(case: Case, phases: PhaseCase, script: Script, built: dict[str, Any]) -> None:
    """A bus without a fitting base voltage gets the nearest that a source or a winding is rated for."""
    highest: defaultdict[str, float] = defaultdict(float)
    for (bus, _), volts in zip(phases.nodes, np.abs(phases.no_load_volts).tolist(), strict=False):
        highest[bus] = max(highest[bus], volts)
    ratings = {
        1000 * kv / divisor
        for each in built["elements"]
        for kv in numbers(each.get("kVs") or each.get("BasekV") or "")
        for divisor in ([3**0.5] if each["phases"] > 1 else [1, 3**0.5])
    }
    levels = np.array(sorted(ratings))
    for bus, volts in highest.items():
        base = 1000 * built["base_kv"].get(bus, 0)
        is_live = volts > _PLAUSIBLE_PU[0] * levels[0] / 2
        if not base or (is_live and not _PLAUSIBLE_PU[0] < volts / base < _PLAUSIBLE_PU[1]):
            base = float(levels[np.abs(np.log(levels / (volts if is_live else levels[-1]))).argmin()])
            if is_live:
                text = "it has no fitting base voltage, so it gets that of the winding that feeds it"
                case.note(f"bus {bus!r}", bus, text)
        phases.base_volts[bus] = base
        with case.reading(f"bus {bus!r}"):
            case.buses[bus] = Bus(round(base * 3**0.5 / 1000, 6), place=script.places.get(bus))
    for bus in case.sources:
        source = next(
            each
            for each in phases.elements
            if each.kind == "source" and phases.nodes[each.nodes[0]][0] == bus
        )
        case.sources[bus] = round(abs(source.source_volts[0]) / phases.base_volts[bus], 6), 0
    if case.faults:
        raise InputError(*case.faults)
