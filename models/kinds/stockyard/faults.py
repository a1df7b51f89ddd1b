"""What can be wrong between a stockyard's settings and tables."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.ids import repeated_ids, unknown_ids
from .problem import case_rows, case_table, opening_stock, periods_of
from .settings import MAX_PERIODS, YardSettings

KEYS = {
    "nodes": ("node",),
    "belts": ("from_node", "to_node"),
    "arrivals": ("period", "berth", "material"),
    "demand": ("period", "plant", "material"),
    "opening_stock": ("node", "material"),
    "suppliers": ("material",),
}
ANY_NODE = ("berth", "junction", "area", "plant")
REFERENCES = (
    ("belts", "from_node", ANY_NODE, "the nodes"),
    ("belts", "to_node", ANY_NODE, "the nodes"),
    ("arrivals", "berth", ("berth",), "the berths"),
    ("demand", "plant", ("plant",), "the plants"),
    ("opening_stock", "node", ("area", "berth"), "the areas and berths"),
    ("suppliers", "berth", ("berth",), "the berths"),
    ("suppliers", "safety_area", ("area",), "the areas"),
)


def input_faults(study: Study[YardSettings]) -> Iterator[Fault]:
    unclear = list(_case_faults(study))
    yield from unclear
    yield from _setting_faults(study)
    chosen = {name: case_table(study, name) for name in KEYS if name in study.tables}
    study = replace(
        study, tables={name: rows for name, rows in chosen.items() if not (unclear and "case" in rows)}
    )
    for name, keys in KEYS.items():
        yield from repeated_ids(study, name, *keys)
    if (nodes := study.tables.get("nodes")) is None:
        return
    for name, column, kinds, among in REFERENCES:
        yield from unknown_ids(
            study, name, column, set(nodes.filter(pl.col("kind").is_in(kinds))["node"]), among
        )
    yield from _layout_faults(study)
    yield from _opening_faults(study)


def _case_faults(study: Study[YardSettings]) -> Iterator[Fault]:
    tables = (rows for rows in study.tables.values() if "case" in rows)
    cases = sorted({case for rows in tables for case in rows["case"].drop_nulls()})
    case, cure = study.settings.tables.case, f"Set it to one of {', '.join(map(repr, cases))}"
    if case is None and len(cases) > 1:
        yield Fault("tables.case", "the tables hold several cases", cure)
    elif case is not None and cases and case not in cases:
        yield Fault("tables.case", f"the tables hold no case {case!r}", cure)


def _setting_faults(study: Study[YardSettings]) -> Iterator[Fault]:
    settings, periods = study.settings, periods_of(study)
    if settings.tables.arrivals is None and settings.tables.demand is None:
        yield Fault("tables", "there is nothing to plan", "Name a table of arrivals or of demand")
    if not 1 <= len(periods) <= MAX_PERIODS:
        problem = f"the periods run from {periods.start} to {periods.stop - 1}"
        yield Fault(
            "horizon", problem, f"Set first_period and last_period to span 1 to {MAX_PERIODS} periods"
        )
    if settings.tables.suppliers and not settings.rolling:
        yield Fault("tables.suppliers", "only a rolling horizon orders", "Add [rolling], or remove the key")
    if settings.rolling and settings.rolling.safety_stock_lots and not settings.tables.suppliers:
        problem = "a safety stock acts through orders, and nothing can be ordered"
        yield Fault("rolling.safety_stock_lots", problem, "Name a table in tables.suppliers")


def _layout_faults(study: Study[YardSettings]) -> Iterator[Fault]:
    nodes = study.tables["nodes"]
    if "area" not in nodes["kind"]:
        yield Fault(study.place("nodes"), "the yard has no area", "Add a node of kind area")
    for row in nodes.to_dicts():
        place = study.place("nodes", row.get(SOURCE_ROW))
        if row["kind"] == "area" and row["capacity_lots"] is None:
            yield Fault(place, f"area {row['node']!r} has no capacity", "Fill in capacity_lots")
        if row["kind"] != "area" and (row["capacity_lots"] or row["fixed_cost"]):
            yield Fault(
                place, "only an area has a capacity or a fixed cost", "Empty them, or change the kind"
            )
        if ">" in row["node"]:
            yield Fault(place, f"{row['node']!r} holds a >, which joins the nodes of a route", "Rename it")
    for row in study.tables["belts"].to_dicts() if "belts" in study.tables else ():
        if row["from_node"] == row["to_node"]:
            yield Fault(
                study.place("belts", row.get(SOURCE_ROW)), "the belt ends where it starts", "Correct an end"
            )


def _opening_faults(study: Study[YardSettings]) -> Iterator[Fault]:
    stock = opening_stock(study)
    safety_areas = {area for (area,) in case_rows(study, "suppliers", "safety_area")}
    for area, capacity in study.tables["nodes"].filter(kind="area").select("node", "capacity_lots").rows():
        held = {material: lots for (node, material), lots in stock.items() if node == area}
        place = study.place("suppliers" if area in safety_areas else "opening_stock")
        if len(held) > 1:
            problem = f"area {area!r} opens with the materials {', '.join(map(repr, held))}"
            yield Fault(place, problem, "Give each its own area")
        elif capacity is not None and sum(held.values()) > capacity:
            problem = f"area {area!r} opens with {sum(held.values())} lots, but holds {capacity}"
            yield Fault(place, problem, "Lower the stock, or spread it with tables.opening_stock")
