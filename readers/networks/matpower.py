"""MATPOWER case files, format version 2."""

import numpy as np

from ...schemas.errors import Fault, InputError, refuse
from .case import Branch, Bus, Case, Injection
from .matlab import Script
from .rows import Row

_HOLDS_VOLTAGE, _SLACK, _ISOLATED = 2, 3, 4
# For each matrix: its index function, the place of the first column in that, and how many columns it needs.
_MATRICES = {"bus": ("idx_bus", 4, 10), "branch": ("idx_brch", 0, 11), "gen": ("idx_gen", 0, 8)}


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's index functions return, in their order: bus types and column numbers.
_INDICES = {
    "idx_bus": _numbered("PQ PV REF NONE", *range(1, 5))
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN", *range(1, 14))
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", *range(14, 18)),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT", *range(1, 11))
    | _numbered("BR_STATUS PF QF PT QT MU_SF MU_ST", 11, *range(14, 20))
    | _numbered("ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX", 12, 13, 20, 21),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN", *range(1, 11))
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", *range(22, 26))
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", *range(11, 22)),
}


def read_matpower(name: str, text: str) -> Case:
    script, case = Script(name, text, _INDICES), Case(name)
    base = script.field("baseMVA")
    if base is None or base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(Fault(name, "baseMVA is missing or not positive", "Set mpc.baseMVA"))
    buses: dict[str, Row] = {}
    for row in _rows(script, "bus"):
        with case.reading(row.label):
            if buses.setdefault(row.text("BUS_I"), row) is not row:
                raise ValueError(f"bus {row.text('BUS_I')} appears more than once")
            _add_bus(case, row)
    refuse(case.faults)

    def are_connected(row: Row, *keys: str) -> bool:
        if unknown := [bus for bus in map(row.text, keys) if bus not in buses]:
            raise ValueError(f"bus {unknown[0]} does not exist")
        return all(row.text(key) in case.buses for key in keys)

    for number, row in enumerate(_rows(script, "gen"), 1):
        with case.reading(row.label):
            if row.number("GEN_STATUS") > 0 and are_connected(row, "GEN_BUS"):
                _add_generator(case, f"gen {number}", row, buses[row.text("GEN_BUS")])
    for bus, row in buses.items():
        with case.reading(row.label):
            if row.number("BUS_TYPE") == _SLACK and bus not in case.sources:
                case.add_source(f"bus {bus}", bus, row.number("VM") or 1, row.number("VA"))
    for number, row in enumerate(_rows(script, "branch"), 1):
        with case.reading(row.label):
            if row.number("BR_STATUS") > 0 and are_connected(row, "F_BUS", "T_BUS"):
                case.branches.append(_branch(case, f"branch {number}", row, base.item()))
    if (links := script.field("dcline")) is not None and links.size:
        case.cannot_represent("mpc.dcline", "DC lines", "Replace each by a load and a generator")
    return case


def _add_bus(case: Case, row: Row) -> None:
    bus, load = row.text("BUS_I"), row.pair("PD", "QD")
    if row.number("BUS_TYPE") == _ISOLATED:
        if load:
            case.note(f"load {bus}", None, "left out, because its bus is marked as isolated")
        return
    band = row.optional("VMIN"), row.optional("VMAX")
    case.buses[bus] = Bus(row.number("BASE_KV"), *band, shunt_pu=row.pair("GS", "BS"))
    if load:
        case.injections.append(Injection(f"load {bus}", bus, "load", load))


def _add_generator(case: Case, label: str, row: Row, bus_row: Row) -> None:
    bus, kind = row.text("GEN_BUS"), bus_row.number("BUS_TYPE")
    if kind == _SLACK:
        case.add_source(label, bus, row.number("VG"), bus_row.number("VA"))
    else:
        held = row.positive("VG") if kind == _HOLDS_VOLTAGE else None
        case.injections.append(Injection(label, bus, "generator", row.pair("PG", "QG"), held_voltage_pu=held))


def _branch(case: Case, name: str, row: Row, base_mva: float) -> Branch:
    ends, tap = (row.text("F_BUS"), row.text("T_BUS")), row.number("TAP")
    if tap < 0:
        raise ValueError(f"TAP is {tap:g}")
    is_line = not tap and case.buses[ends[0]].voltage_kv == case.buses[ends[1]].voltage_kv
    rating_mva = row.optional("RATE_A") or None
    return Branch(
        name,
        "line" if is_line else "transformer",
        *ends,
        impedance_pu=row.pair("BR_R", "BR_X") / base_mva,
        shunt_pu=1j * row.number("BR_B") * base_mva,
        ratio=tap or 1,
        shift_degree=row.number("SHIFT"),
        from_rating_mva=rating_mva,
        to_rating_mva=rating_mva,
    )


def _rows(script: Script, matrix: str) -> list[Row]:
    """A matrix's rows, labelled with their lines in the file, with MATPOWER's names for the columns."""
    values, (function, first, width) = script.field(matrix), _MATRICES[matrix]
    if matrix == "gen" and (values is None or not values.size):
        return []
    if values is None or values.shape[1] < width:
        problem = f"mpc.{matrix} is missing or has fewer than {width} columns"
        raise InputError(Fault(script.name, problem, "Save the case in MATPOWER's format version 2"))
    columns = [(key, at - 1) for key, at in list(_INDICES[function].items())[first:] if at <= values.shape[1]]
    return [
        Row(f"row {line}", {key: row[at] for key, at in columns})
        for line, row in zip(script.lines(matrix), values.tolist(), strict=True)
    ]
