"""Checks a cutting plan from its coordinates alone, and values it again."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ....schemas.outcome import Outcome
from ....schemas.study import Study
from ...common.audit import kpi_objections, objective_objections
from .faults import plan_faults
from .problem import SIZES, stock_of
from .settings import PlateSettings

SLACK_MM = 1e-6
TESTED_SIDE = {"top": "height_mm", "end": "width_mm", "above": "height_mm", "under": "thickness_mm"}

Row = dict[str, Any]


def objections(study: Study[PlateSettings], outcome: Outcome) -> Iterator[str]:
    if faults := list(plan_faults(study, outcome.plan)):
        yield from map(str, faults)
        return
    saw, stock = study.settings.saw, {row["slab"]: row for row in stock_of(study).to_dicts()}
    ordered = {row["item"]: [row[size] for size in SIZES] for row in study.tables["items"].to_dicts()}
    classes = study.tables["weight_classes"].select("from_kg", "value_share").rows()

    def kg(row: Row) -> float:
        return (
            row["width_mm"]
            * row["height_mm"]
            * row["thickness_mm"]
            * study.settings.material.density_kg_m3
            / 1e9
        )

    cost, scrap_kg, in_stock_kg = 0.0, 0.0, sum(map(kg, stock.values()))
    for (name,), rows in outcome.plan.group_by("slab"):
        slab, blocks = stock[name], rows.to_dicts()
        pieces = outcome.tables["plate_pieces"].filter(pl.col("slab") == name).to_dicts()
        for block in blocks:
            sides = (SIZES[1], SIZES[0], SIZES[2]) if block["turned"] else SIZES
            if not np.allclose([block[side] for side in sides], ordered[block["item"]], rtol=0, atol=6e-4):
                yield f"Item {block['item']!r} is not cut to its size"
        yield from (f"On slab {name!r}, {each}" for each in _misfits(slab, blocks, pieces, saw.kerf_mm))
        kept = [each for each in pieces if each[TESTED_SIDE[each["place"]]] >= saw.min_leftover_mm - SLACK_MM]
        if kept != [each for each in pieces if each["is_leftover"]]:
            yield f"On slab {name!r}, leftovers and scrap are mixed up"
        shares = [max(row for row in classes if row[0] <= kg(each) * (1 + 1e-12))[1] for each in kept]
        worth = (
            sum(share * kg(each) for share, each in zip(shares, kept, strict=True)) * slab["purchase_price"]
        )
        lost_kg = kg(slab) - sum(map(kg, blocks + kept))
        cost += (
            slab["book_price"] * kg(slab) + (slab["purchase_price"] - slab["book_price"]) * lost_kg - worth
        )
        scrap_kg, in_stock_kg = scrap_kg + lost_kg, in_stock_kg - lost_kg - sum(map(kg, blocks))
    if not np.isclose(
        sum(map(kg, outcome.tables["plate_stock"].to_dicts())), in_stock_kg, rtol=1e-9, atol=1e-6
    ):
        yield f"Tomorrow's stock does not weigh {in_stock_kg} kg"
    yield from kpi_objections(outcome, {"scrap_kg": scrap_kg})
    yield from objective_objections(outcome, cost)


def _misfits(slab: Row, blocks: list[Row], pieces: list[Row], kerf_mm: float) -> Iterator[str]:
    parts, whole = blocks + pieces, np.array([slab[size] for size in SIZES])
    size = np.array([[part[side] for side in SIZES] for part in parts])
    low = np.array([(part["x_mm"], part["y_mm"], 0.0) for part in parts])
    is_under = np.array([part.get("place") == "under" for part in parts])
    low[is_under, 2] = whole[2] - size[is_under, 2]
    if (low < -SLACK_MM).any() or (low + size > whole + SLACK_MM).any():
        yield "something lies outside the slab"
    # With the kerf on its far sides, no part may reach into another.
    high = low + size + kerf_mm - SLACK_MM
    if any(
        ((low[index] < high[:index]) & (low[:index] < high[index])).all(axis=1).any()
        for index in range(len(parts))
    ):
        yield "two parts overlap, or leave no room for the saw"
    for y in {block["y_mm"] for block in blocks}:
        if ((low[:, 1] < y - SLACK_MM) & (high[:, 1] > y)).any():
            yield f"the cut at {y:g} mm does not run right through"
    # Only strips that are no wider than the kerf may go unlisted.
    if not kerf_mm and not np.isclose(size.prod(axis=1).sum(), whole.prod(), rtol=1e-9):
        yield "the parts do not add up to the slab"
