"""Each grade of a study as arrays. Lengths are whole micrometres, so that rounding never decides a fit.

At purchase price P0 and book price P, a used slab costs P x its kg + (P0 - P) x scrap kg - the worth of its
leftovers. Scrap is all that is neither item nor leftover, so this equals P0 x its kg less a gain: P0 - P for
each kg of items, and P0 - P + P0 x share for each kg of leftovers. The searches maximise the gains.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from ....schemas.study import Study
from .settings import PlateSettings

PER_MM = 1000
SIZES = ("width_mm", "height_mm", "thickness_mm")
CLASS_TOLERANCE = 1e-12
"""A piece that weighs a class's least weight but for rounding is in that class."""


class Arrays(NamedTuple):
    items: np.ndarray
    """Width, height and thickness of each block."""
    slabs: np.ndarray
    fits: np.ndarray
    """By block, slab and turn: whether it may lie there, if it is alone."""
    purchase_price: np.ndarray
    book_price: np.ndarray
    class_kg: np.ndarray
    class_share: np.ndarray
    kg_per_volume: float
    kerf: int
    min_leftover: int


class Layout(NamedTuple):
    """By block. Blocks with the same slab and shelf number share a shelf."""

    slab: np.ndarray
    shelf: np.ndarray
    turned: np.ndarray


@dataclass(frozen=True)
class Grade:
    name: str | None
    items: list[str]
    """The item of each block."""
    slabs: list[str]
    arrays: Arrays

    @cached_property
    def item_kg(self) -> np.ndarray:
        return self.arrays.items.prod(axis=1, dtype=float) * self.arrays.kg_per_volume

    @cached_property
    def slab_kg(self) -> np.ndarray:
        return self.arrays.slabs.prod(axis=1, dtype=float) * self.arrays.kg_per_volume

    def without_turning(self) -> "Grade":
        return replace(self, arrays=self.arrays._replace(fits=self.arrays.fits & [True, False]))


def value_shares(study: Study[PlateSettings], kg: np.ndarray) -> np.ndarray:
    classes = study.tables["weight_classes"].sort("from_kg")
    index = classes["from_kg"].to_numpy().searchsorted(kg * (1 + CLASS_TOLERANCE), side="right") - 1
    return classes["value_share"].to_numpy()[index]


def _one_row_each(table: pl.DataFrame) -> pl.DataFrame:
    """With sizes rounded to micrometres, and `copy` counting from 1."""
    copies = table.filter(pl.col("quantity") > 0).with_columns(copy=pl.int_ranges(1, pl.col("quantity") + 1))
    return copies.explode("copy").with_columns(pl.col(SIZES).round(3))


def stock_of(study: Study[PlateSettings]) -> pl.DataFrame:
    """One row for each slab, with both prices. Several of one sort are told apart as `A#1`, `A#2`."""
    material, slabs = study.settings.material, _one_row_each(study.tables["slabs"].sort("slab"))
    kg = slabs.select(SIZES).to_numpy().prod(axis=1) * material.density_kg_m3 / 1e9
    purchase = pl.col("purchase_price").fill_null(material.price_per_kg)
    return slabs.select(
        pl.when(pl.col("quantity") > 1)
        .then(pl.format("{}#{}", "slab", "copy"))
        .otherwise("slab")
        .alias("slab"),
        *SIZES,
        "grade",
        purchase,
        pl.col("book_price").fill_null(purchase * pl.Series(value_shares(study, kg))),
    )


def grades_of(study: Study[PlateSettings]) -> list[Grade]:
    """The grades that have orders."""
    saw, stock, classes = study.settings.saw, stock_of(study), study.tables["weight_classes"].sort("from_kg")
    orders, grades = _one_row_each(study.tables["items"].sort("grade", "item")), []
    for (name,), blocks in orders.group_by("grade", maintain_order=True):
        own = stock.filter(pl.col("grade").eq_missing(name))
        items, slabs = (
            np.ascontiguousarray((each.select(SIZES).to_numpy() * PER_MM).round(), dtype=np.int64)
            for each in (blocks, own)
        )
        fits = np.stack([(items[:, None, sides] <= slabs).all(axis=2) for sides in ([0, 1, 2], [1, 0, 2])], 2)
        fits[:, :, 1] &= blocks["may_rotate"].fill_null(saw.may_rotate).to_numpy()[:, None]
        if saw.exact_thickness:
            fits &= items[:, None, 2:] == slabs[:, 2:]
        arrays = Arrays(
            items,
            slabs,
            np.ascontiguousarray(fits),
            np.array(own["purchase_price"], dtype=np.float64),
            np.array(own["book_price"], dtype=np.float64),
            np.array(classes["from_kg"], dtype=np.float64),
            np.array(classes["value_share"], dtype=np.float64),
            study.settings.material.density_kg_m3 / 1e9 / PER_MM**3,
            round(saw.kerf_mm * PER_MM),
            max(round(saw.min_leftover_mm * PER_MM), 1),
        )
        grades.append(Grade(name, blocks["item"].to_list(), own["slab"].to_list(), arrays))
    return grades
