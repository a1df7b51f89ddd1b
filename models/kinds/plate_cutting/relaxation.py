"""A lower bound: the blocks' kg flow freely to slabs that suit them, and each slab's rest is one piece."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...common.highs import Solution, solve_model
from .problem import CLASS_TOLERANCE, Grade

MOST_FLOWS = 50_000
"""With more pairs of a slab and a sort of block, all blocks count as one sort."""
MOST_NODES = 2_000


def relax(grade: Grade, seconds: float) -> Solution:
    arrays, slab_kg = grade.arrays, grade.slab_kg
    suits, sort = np.unique(arrays.fits.any(axis=2), axis=0, return_inverse=True)
    if suits.sum() > MOST_FLOWS:
        suits, sort = np.atleast_2d(suits.any(axis=0)), np.zeros_like(sort)
    sort_kg = np.bincount(sort.ravel(), grade.item_kg)
    slabs = np.flatnonzero(suits.any(axis=0)).tolist()
    classes = {
        slab: np.flatnonzero(arrays.class_kg <= slab_kg[slab] * (1 + CLASS_TOLERANCE)).tolist()
        for slab in slabs
    }
    pieces = [(slab, index) for slab in slabs for index in classes[slab]]
    model: Any = pyo.ConcreteModel()
    model.share = pyo.Var([tuple(each) for each in np.argwhere(suits).tolist()], bounds=(0, 1))
    model.in_class = pyo.Var(pieces, domain=pyo.Binary)
    model.rest_kg = pyo.Var(pieces, bounds=(0, None))
    model.rows = pyo.ConstraintList()
    _state(model, grade, suits, sort_kg, classes)
    return solve_model(model, time_limit_s=seconds, options={"mip_max_nodes": MOST_NODES})


def _state(
    model: Any, grade: Grade, suits: np.ndarray, sort_kg: np.ndarray, classes: dict[int, list[int]]
) -> None:
    arrays, slab_kg, costs = grade.arrays, grade.slab_kg, []
    markup = arrays.purchase_price - arrays.book_price
    # The rest may end as several lighter pieces, or as scrap, so it gets the best rate up to its own class.
    best_share = np.maximum.accumulate(arrays.class_share)
    rate = np.maximum(markup[:, None] + np.outer(arrays.purchase_price, best_share), 0)
    for each, fitting in enumerate(suits):
        model.rows.add(sum(model.share[each, slab] for slab in np.flatnonzero(fitting).tolist()) == 1)
    for slab, own in classes.items():
        sorts = np.flatnonzero(suits[:, slab]).tolist()
        is_used = sum(model.in_class[slab, index] for index in own)
        items_kg = sum(sort_kg[each] * model.share[each, slab] for each in sorts)
        model.rows.add(is_used <= 1)
        model.rows.add(items_kg + sum(model.rest_kg[slab, index] for index in own) <= slab_kg[slab] * is_used)
        for each in sorts:
            model.rows.add(model.share[each, slab] <= is_used)
        for index in own:
            rest_kg, in_class = model.rest_kg[slab, index], model.in_class[slab, index]
            model.rows.add(rest_kg >= arrays.class_kg[index] * in_class)
            model.rows.add(rest_kg <= slab_kg[slab] * in_class)
            costs.append(-rate[slab, index] * rest_kg)
        costs.append(arrays.purchase_price[slab] * slab_kg[slab] * is_used - markup[slab] * items_kg)
    model.cost = pyo.Objective(expr=sum(costs))
