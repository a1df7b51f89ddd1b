"""MATPOWER case files, format version 2."""

import numpy as np

from ...schemas.errors import Fault, InputError
from .case import GENERATOR_CURE, SHUNT_CURE, TAP_CURE, Branch, Bus, Case
from .matlab import Script

_SLACK, _ISOLATED = 3, 4
_COLUMNS = {"bus": 10, "branch": 11, "gen": 8}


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
    script, case = Script(name, text, _INDICES), Case()
    base = script.field("baseMVA")
    if base is None or base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(Fault(name, "baseMVA is missing or not positive", "Set mpc.baseMVA"))
    base_mva, isolated = base.item(), set()
    for row, (number, kind, p_mw, q_mvar, gs, bs, _, _, _, voltage_kv) in _rows(script, "bus"):
        bus = f"{number:.15g}"
        if kind == _ISOLATED and not (p_mw or q_mvar):
            isolated.add(bus)
            continue
        case.buses.append(Bus(row, bus, voltage_kv, p_mw, q_mvar))
        if kind == _SLACK:
            case.slack_buses.append(bus)
        if kind == _ISOLATED:
            case.cannot_represent(
                f"{name}, row {row}", f"load at the isolated bus {bus}", "Connect or remove it"
            )
        if gs or bs:
            case.cannot_represent(f"{name}, row {row}", f"the shunt at bus {bus}", SHUNT_CURE)
    for row, (number, *_, status) in _rows(script, "gen"):
        if status > 0 and (bus := f"{number:.15g}") not in {*case.slack_buses, *isolated}:
            case.cannot_represent(f"{name}, row {row}", f"the generator at bus {bus}", GENERATOR_CURE)
    for row, (first, second, r, x, b, rating_mva, _, _, tap, _, status) in _rows(script, "branch"):
        start, end = f"{first:.15g}", f"{second:.15g}"
        if status <= 0 or {start, end} & isolated:
            continue
        # A phase shift moves only the angles of a radial feeder, so it needs no mention.
        if tap and abs(tap - 1) > 1e-6:
            what = f"the tap ratio {tap:g} between buses {start} and {end}"
            case.cannot_represent(f"{name}, row {row}", what, TAP_CURE)
        case.branches.append(
            Branch(row, start, end, r / base_mva, x / base_mva, rating_mva, abs(b) * base_mva)
        )
    if (links := script.field("dcline")) is not None and links.size:
        case.cannot_represent(name, "DC lines", "Remove mpc.dcline")
    return case


def _rows(script: Script, matrix: str) -> list[tuple[int, list[float]]]:
    """A matrix's rows with their lines in the file, cut to the columns that are used."""
    values, width = script.field(matrix), _COLUMNS[matrix]
    if matrix == "gen" and (values is None or not values.size):
        return []
    if values is None or values.shape[1] < width:
        problem = f"mpc.{matrix} is missing or has fewer than {width} columns"
        raise InputError(Fault(script.name, problem, "Save the case in MATPOWER's format version 2"))
    rows = list(zip(script.lines(matrix), values[:, :width].tolist(), strict=True))
    for line, row in rows:
        if np.isnan(row).any():
            raise InputError(Fault(f"{script.name}, row {line}", "a value is NaN", "Write a number"))
    return rows
