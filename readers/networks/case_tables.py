"""Turns a network as it was read into validated tables."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import mode
from typing import Any

import polars as pl

from ...schemas.errors import Fault, refuse
from ...schemas.network import FILE_TABLES
from ...schemas.tables import SOURCE_ROW
from ..validation import table_faults
from .case import Case


def case_tables(case: Case) -> dict[str, pl.DataFrame]:
    if not case.sources and not case.faults:
        cure = "Add an external grid, or put it in service"
        case.faults.append(Fault(case.file, "the network has no slack bus", cure))
    refuse(case.faults)
    names = _unique([branch.name for branch in case.branches])
    secondaries = case.phases.primary_buses if case.phases else {}
    levels_kv = [
        bus.voltage_kv for name, bus in case.buses.items() if not (bus.is_internal or name in secondaries)
    ]
    rows: dict[str, Any] = {
        "grid": [(mode(levels_kv),)],
        "buses": list(_buses(case)),
        "branches": list(_branches(case, names)),
        "tap_controls": [
            (name, ratio, control.is_at_to_bus, control.held_bus, control.target_pu, control.dead_band_pu)
            for name, branch in zip(names, case.branches, strict=True)
            if (control := branch.control) and not branch.open_bus
            for ratio in control.ratios
        ],
        "sources": [(bus, *voltage) for bus, voltage in case.sources.items()],
        "injections": list(_injections(case)),
        "network_notes": list(dict.fromkeys(case.notes)),
    }
    tables = {name: table.frame(rows.get(name)) for name, table in FILE_TABLES.items()}
    if case.profiles is not None:
        tables["network_profiles"] = case.profiles
    faults = []
    for name, table in FILE_TABLES.items():
        frame = tables[name].with_columns(pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64)))
        numbered = frame.with_columns(pl.int_range(1, pl.len() + 1).alias(SOURCE_ROW))
        for fault in table_faults(numbered, table, name):
            # A row's number means nothing in the user's file, but its first cell names the element.
            _, _, row = fault.place.partition(", row ")
            place = f"{case.file}, {frame[int(row) - 1, 0]}" if row else case.file
            faults.append(Fault(place, fault.problem, fault.cure))
    refuse(faults)
    if case.phases is not None:
        counts = pl.Series("phases", [int(each.phases) for each in case.branches], pl.Int64)
        tables["branches"] = tables["branches"].with_columns(counts)
        tables |= case.phases.tables(tables["injections"]["name"].to_list())
    return tables


def _unique(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return unique


def _buses(case: Case) -> Iterator[tuple[Any, ...]]:
    load_kva: defaultdict[str, complex] = defaultdict(complex)
    for each in case.injections:
        load_kva[each.bus] += 1e3 * each.power_mva * each.scaling * (each.kind == "load")
    for name, bus in case.buses.items():
        yield (
            *(name, load_kva[name].real, load_kva[name].imag, None),
            *(bus.voltage_kv, bus.voltage_min_pu, bus.voltage_max_pu, bus.shunt_pu.real, bus.shunt_pu.imag),
            *(bus.place or (None, None)),
            bus.is_internal,
        )


def _branches(case: Case, names: list[str]) -> Iterator[tuple[Any, ...]]:
    for name, each in zip(names, case.branches, strict=True):
        yield (
            *(name, each.kind, each.from_bus, each.to_bus, each.open_bus),
            *(each.impedance_pu.real, each.impedance_pu.imag, each.shunt_pu.real, each.shunt_pu.imag),
            *(each.ratio, each.shift_degree, each.from_rating_mva, each.to_rating_mva),
            *(each.loading_limit, each.circuits, each.length_km),
        )


def _injections(case: Case) -> Iterator[tuple[Any, ...]]:
    uses = Counter(text for each in case.injections for text in {each.name, each.label})
    names = _unique(
        [each.name if each.name and uses[each.name] == 1 else each.label for each in case.injections]
    )
    for name, each in zip(names, case.injections, strict=True):
        yield (
            *(
                name,
                each.bus,
                each.kind,
                each.technology,
                each.power_mva.real * 1e3,
                each.power_mva.imag * 1e3,
            ),
            *(each.scaling, each.p_profile, each.q_profile, each.held_voltage_pu),
            *(each.impedance_share.real, each.current_share.real),
            *(each.impedance_share.imag, each.current_share.imag, each.is_unbalanced),
        )
