"""What can be wrong between slabs, items and weight classes, and between them and a given plan."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.ids import repeated_ids, unknown_ids
from .problem import PER_MM, SIZES, stock_of
from .settings import PlateSettings

MAX_BLOCKS, MAX_SLABS = 5_000, 20_000


def input_faults(study: Study[PlateSettings]) -> Iterator[Fault]:
    for table, key in (("slabs", "slab"), ("items", "item"), ("weight_classes", "from_kg")):
        yield from repeated_ids(study, table, key)
    classes, items, slabs = (study.tables.get(name) for name in ("weight_classes", "items", "slabs"))
    if classes is not None and classes["from_kg"].min() != 0:
        yield Fault(study.place("weight_classes"), "no class begins at 0 kg", "Add one")
    for name, table, most in (("items", items, MAX_BLOCKS), ("slabs", slabs, MAX_SLABS)):
        if table is not None and not 0 < (count := table["quantity"].sum()) <= most:
            yield Fault(study.place(name), f"the quantities add up to {count:,}", f"Give from 1 to {most:,}")
    if slabs is None:
        return
    sorts = dict(slabs.select("slab", "quantity").rows())
    for row in slabs.to_dicts():
        sort, _, copy = row["slab"].rpartition("#")
        if copy.isdecimal() and max(int(copy), 2) <= sorts.get(sort, 0):
            problem = f"{row['slab']!r} is also the name of one of the slabs {sort!r}"
            yield Fault(study.place("slabs", row.get(SOURCE_ROW)), problem, "Rename it")
    yield from unknown_ids(study, "items", "grade", set(slabs["grade"].drop_nulls()), "the slabs' grades")
    if items is not None and not slabs["grade"].has_nulls():
        for row in items.filter(pl.col("grade").is_null()).head(10).to_dicts():
            place = study.place("items", row.get(SOURCE_ROW))
            yield Fault(place, "the item has no grade, and every slab has one", "Give its grade")


def plan_faults(study: Study[PlateSettings], plan: pl.DataFrame) -> Iterator[Fault]:
    saw, place = study.settings.saw, study.place("plan")
    items = {row["item"]: row for row in study.tables["items"].to_dicts()}
    slabs = {row["slab"]: row for row in stock_of(study).to_dicts()}
    yield from unknown_ids(study, "plan", "item", items, "the items", plan)
    yield from unknown_ids(study, "plan", "slab", slabs, "the slabs", plan)
    counts, shelves = Counter(plan["item"]), defaultdict(lambda: defaultdict(list))
    for name, item in items.items():
        if counts[name] != item["quantity"]:
            problem = f"item {name!r} has {counts[name]} rows, and a quantity of {item['quantity']}"
            yield Fault(place, problem, "Give one row for each block")
    for row in plan.filter(pl.col("item").is_in(list(items)), pl.col("slab").is_in(list(slabs))).to_dicts():
        item, slab, at = items[row["item"]], slabs[row["slab"]], study.place("plan", row.get(SOURCE_ROW))
        width, height, thickness = (round(item[size] * PER_MM) for size in SIZES)
        spare = round(slab["thickness_mm"] * PER_MM) - thickness
        if item["grade"] != slab["grade"] or spare < 0 or (saw.exact_thickness and spare):
            problem = f"item {row['item']!r} does not suit the grade or thickness of slab {row['slab']!r}"
            yield Fault(at, problem, "Choose another slab")
        if row["turned"] and not (saw.may_rotate if item["may_rotate"] is None else item["may_rotate"]):
            yield Fault(at, f"item {row['item']!r} may not rotate", "Set turned to false")
        shelves[row["slab"]][row["shelf"]].append((height, width) if row["turned"] else (width, height))
    kerf = round(saw.kerf_mm * PER_MM)
    for name, rows in shelves.items():
        needs = {f"shelf {shelf}": ("width_mm", [width for width, _ in each]) for shelf, each in rows.items()}
        needs["the stack of shelves"] = (
            "height_mm",
            [max(high for _, high in each) for each in rows.values()],
        )
        for what, (side, lengths) in needs.items():
            if (need := sum(lengths) + kerf * (len(lengths) - 1)) > round(slabs[name][side] * PER_MM):
                problem = f"on slab {name!r}, {what} takes {need / PER_MM:g} mm with the kerf"
                yield Fault(place, problem, f"Keep to the slab's {side} of {slabs[name][side]:g}")
