"""A cutting plan with its coordinates, pieces and value, and tomorrow's stock."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import polars as pl

from ....schemas.outcome import Kpi, Outcome
from ....schemas.study import Study
from ...common.words import counted
from .problem import PER_MM, SIZES, Grade, Layout, stock_of, value_shares
from .settings import PlateSettings
from .tables import Cuts, Pieces, Plan, Stock, UsedSlabs

Row = dict[str, Any]


class Account(NamedTuple):
    cuts: pl.DataFrame
    pieces: pl.DataFrame
    slabs: pl.DataFrame

    @property
    def cost(self) -> float:
        return float(self.slabs["cost"].sum())


def plan_of(grades: list[Grade], layouts: Sequence[Layout | None]) -> pl.DataFrame:
    """With the tallest shelves and blocks first, and shelves numbered from 1."""
    rows = []
    for grade, layout in zip(grades, layouts, strict=True):
        assert layout is not None
        for block, (slab, shelf, turn) in enumerate(zip(*(each.tolist() for each in layout), strict=True)):
            rows.append(
                (
                    grade.items[block],
                    grade.slabs[slab],
                    shelf,
                    bool(turn),
                    grade.arrays.items[block, 1 - turn],
                )
            )
    heights = pl.Series([-int(row[-1]) for row in rows])
    plan = Plan.frame([row[:-1] for row in rows]).with_columns(order=heights)
    plan = plan.sort("slab", pl.min("order").over("slab", "shelf"), "shelf", "order", "item")
    return plan.with_columns(pl.col("shelf").rle_id().over("slab").cast(pl.Int64) + 1).drop("order")


def account_of(study: Study[PlateSettings], plan: pl.DataFrame) -> Account:
    saw, stock = study.settings.saw, stock_of(study)
    kerf, least = round(saw.kerf_mm * PER_MM), round(saw.min_leftover_mm * PER_MM)
    items, slabs = (
        {name: [round(each * PER_MM) for each in size] for name, *size in table.select(key, *SIZES).rows()}
        for table, key in ((study.tables["items"], "item"), (stock, "slab"))
    )
    cuts, pieces = [], []
    for slab, rows in groupby(
        plan.sort("slab", "shelf", maintain_order=True).to_dicts(), lambda row: row["slab"]
    ):
        for what, tested, *box in _saw(slabs[slab], list(rows), items, kerf):
            box_mm = [each / PER_MM for each in box]
            if isinstance(what, dict):
                cuts.append((what["item"], slab, what["shelf"], what["turned"], *box_mm))
            elif tested > 0:
                pieces.append((slab, what, *box_mm, 0.0, tested >= least, 0.0))
    kg = pl.col(SIZES[0]) * pl.col(SIZES[1]) * pl.col(SIZES[2]) * study.settings.material.density_kg_m3 / 1e9
    prices = stock.select("slab", "purchase_price")
    rest = Pieces.frame(pieces).with_columns(weight_kg=kg).join(prices, "slab", maintain_order="left")
    worth = (
        pl.col("weight_kg")
        * pl.col("purchase_price")
        * pl.Series(value_shares(study, rest["weight_kg"].to_numpy()))
    )
    rest = rest.with_columns(value=worth * pl.col("is_leftover")).drop("purchase_price")
    kept = (
        rest.filter("is_leftover")
        .group_by("slab")
        .agg(leftover_kg=pl.sum("weight_kg"), leftover_value=pl.sum("value"))
    )
    used = (
        stock.join(Cuts.frame(cuts).group_by("slab").agg(items_kg=kg.sum()), "slab", maintain_order="left")
        .join(kept, "slab", "left", maintain_order="left")
        .fill_null(0.0)
        .with_columns(scrap_kg=(kg - pl.col("items_kg") - pl.col("leftover_kg")).clip(0))
    )
    markup = pl.col("purchase_price") - pl.col("book_price")
    cost = pl.col("book_price") * kg + markup * pl.col("scrap_kg") - pl.col("leftover_value")
    return Account(Cuts.frame(cuts), rest, used.with_columns(cost=cost).select(UsedSlabs.dtypes().names()))


def _saw(
    slab: list[int], rows: list[Row], items: dict[str, list[int]], kerf: int
) -> Iterator[tuple[Any, ...]]:
    """Each block's row or each piece's place, the piece's tested side, and its x, y and three sizes."""
    (slab_width, slab_height, slab_thickness), y = slab, 0
    for _, shelf in groupby(rows, lambda row: row["shelf"]):
        blocks = [
            (row, *(items[row["item"]][side] for side in ((1, 0, 2) if row["turned"] else (0, 1, 2))))
            for row in shelf
        ]
        x, shelf_height = 0, max(height for _, _, height, _ in blocks)
        for row, width, height, thickness in blocks:
            above, under = shelf_height - height - kerf, slab_thickness - thickness - kerf
            yield row, 0, x, y, width, height, thickness
            yield "above", above, x, y + height + kerf, width, above, slab_thickness
            yield "under", under, x, y, width, height, under
            x += width + kerf
        yield "end", slab_width - x, x, y, slab_width - x, shelf_height, slab_thickness
        y += shelf_height + kerf
    yield "top", slab_height - y, 0, y, slab_width, slab_height - y, slab_thickness


def outcome_of(study: Study[PlateSettings], plan: pl.DataFrame) -> Outcome:
    account = account_of(study, plan)
    slabs, leftovers = account.slabs, account.pieces.filter("is_leftover")
    kg = {name: float(slabs[name].sum()) for name in ("items_kg", "leftover_kg", "scrap_kg")}
    under = account.pieces.filter(place="under").height
    notes = []
    if under:
        notes.append(
            f"{counted(under, 'block')} must be sliced to thickness, which the cost leaves out. "
            "saw.exact_thickness forbids that."
        )
    if not study.settings.saw.kerf_mm:
        notes.append("The cuts have no width. For a real saw, set saw.kerf_mm.")
    return Outcome(
        status="feasible",
        summary=f"Cut {counted(plan.height, 'block')} from {counted(slabs.height, 'slab')}. That leaves "
        f"{counted(leftovers.height, 'leftover')} of {kg['leftover_kg']:,.2f} kg in all, and "
        f"{kg['scrap_kg']:,.2f} kg of scrap.",
        objective=account.cost,
        plan=account.cuts,
        kpis=(
            Kpi("slabs_cut", slabs.height),
            Kpi("leftovers", leftovers.height),
            *(Kpi(name, value, "kg") for name, value in kg.items()),
            Kpi("leftover_value", float(slabs["leftover_value"].sum()), "currency"),
            Kpi("scrap_share", kg["scrap_kg"] / sum(kg.values()), "share"),
        ),
        tables={
            "plate_pieces": account.pieces,
            "plate_slabs": slabs,
            "plate_stock": _stock(study, slabs, leftovers),
        },
        notes=tuple(notes),
    )


def _stock(study: Study[PlateSettings], used: pl.DataFrame, leftovers: pl.DataFrame) -> pl.DataFrame:
    today, numbers = {row["slab"]: row for row in stock_of(study).to_dicts()}, Counter()
    cut = set(used["slab"])
    rows = [row for name, row in today.items() if name not in cut]
    for piece in leftovers.to_dicts():
        slab = name = piece["slab"]
        while name in today:
            numbers[slab] += 1
            name = f"{slab}-L{numbers[slab]}"
        own = {"slab": name, "book_price": piece["value"] / piece["weight_kg"]}
        rows.append(today[slab] | {size: piece[size] for size in SIZES} | own)
    return Stock.frame(rows)
