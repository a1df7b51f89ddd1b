"""Reads a network file into the tables `buses`, `branches` and `grid`."""

from statistics import mode

import polars as pl

from ...schemas.errors import Fault, InputError, refuse
from ...schemas.limits import MAX_NETWORK_BYTES
from ...schemas.network import Branches, Buses, Grid
from ...schemas.tables import SOURCE_ROW, NetworkFile, Table
from ..messages import listing
from ..sources.files import decode, read_bytes, unpack
from ..validation import table_faults
from .case import Case
from .matpower import read_matpower
from .pandapower import read_pandapower

NEGLIGIBLE_SHUNT_SHARE = 0.01
"""Line charging and transformer magnetising are left out if they sum to less than this share of the load."""


def read_network(file: NetworkFile) -> dict[str, pl.DataFrame]:
    name = str(file.path)
    members = unpack(name, read_bytes(file.path, file.key, MAX_NETWORK_BYTES))
    wrong = Fault(
        name,
        "this is neither one MATPOWER case (.m) nor one pandapower network (.json)",
        "Save it as one of them, or name tables in network.buses and network.branches",
    )
    if len(members) > 1 or members[0][1].startswith((b"MATLAB ", b"PK", b"\x80")):
        raise InputError(wrong)
    text = decode(name, members[0][1])
    if text.lstrip().startswith("{"):
        return _tables(name, read_pandapower(name, text))
    if ".bus" in text:
        return _tables(name, read_matpower(name, text))
    raise InputError(wrong)


def _tables(name: str, case: Case) -> dict[str, pl.DataFrame]:
    faults = case.faults + _shunt_faults(name, case)
    if len(case.slack_buses) != 1:
        problem = f"the case has {len(case.slack_buses)} slack buses {listing(case.slack_buses)}".strip()
        faults.append(Fault(name, problem, "A feeder has one substation: keep exactly one"))
    if not case.buses or not all(0 < bus.voltage_kv < 1e4 for bus in case.buses):
        raise InputError(*faults, Fault(name, "not every bus has a base voltage", "Give each its kV"))
    base_kv = mode(bus.voltage_kv for bus in case.buses)
    buses = [(bus.name, bus.p_mw * 1e3, bus.q_mvar * 1e3, None) for bus in case.buses]
    branches = [
        (each.start, each.end, each.r_pu * base_kv**2, each.x_pu * base_kv**2, each.rating_mva or None)
        for each in case.branches
    ]
    tables = {
        "buses": _frame(Buses, buses, [bus.row for bus in case.buses]),
        "branches": _frame(Branches, branches, [branch.row for branch in case.branches]),
    }
    faults += table_faults(tables["buses"], Buses, name) + table_faults(tables["branches"], Branches, name)
    refuse(faults)
    return tables | {"grid": _frame(Grid, [(base_kv, case.slack_buses[0])], [1])}


def _frame(table: type[Table], rows: list, numbers: list[int]) -> pl.DataFrame:
    frame = table.frame(rows).with_columns(pl.Series(SOURCE_ROW, numbers, pl.Int64))
    return frame.with_columns(pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64)))


def _shunt_faults(name: str, case: Case) -> list[Fault]:
    shunt_mva = sum(branch.shunt_mva for branch in case.branches)
    load_mva = sum(abs(complex(bus.p_mw, bus.q_mvar)) for bus in case.buses)
    if shunt_mva <= NEGLIGIBLE_SHUNT_SHARE * load_mva:
        return []
    problem = (
        f"line charging and magnetising come to {shunt_mva * 1e3:,.1f} kVA beside a load of "
        f"{load_mva * 1e3:,.1f} kVA, and the model has no shunt admittance"
    )
    return [Fault(name, problem, "Set them to zero, and net them into the reactive loads if they matter")]
