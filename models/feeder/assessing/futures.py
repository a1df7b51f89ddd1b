"""Takes the futures of an assessment together, so that its views keep one row for each year."""

import polars as pl

from .tables import ASSESSMENT_TABLES

Rows = dict[str, pl.DataFrame]

_LOWEST = ("v_min_pu", "voltage_min_pu", "v_min_all_pu")
_BEYOND = (pl.col("worst_value") - pl.col("limit_value")).abs()
# By view: what a row is for, besides its year, and what puts the worst future first.
_ORDERS = {
    "feeder_assessed_years": (
        [],
        [
            -pl.col("hours_beyond_limits"),
            -pl.max_horizontal("line_loading_pct", "transformer_loading_pct", "substation_loading_pct"),
            pl.col("v_min_pu"),
        ],
    ),
    "feeder_assessed_buses": (["bus"], [-pl.col("peak_loading"), pl.col("voltage_min_pu")]),
    "feeder_violations": (["cause", "bus"], [-_BEYOND]),
    "feeder_hosting": (["direction", "bus"], [pl.col("capacity_kw")]),
}
_WHOLE_ROWS = ("feeder_violations", "feeder_hosting")


def over_futures(by_future: Rows) -> Rows:
    """From rows with their future's `probability`. A violation or a hosting capacity is the worst future's
    row. In the other views, energy is the expectation, and each other figure the worst of any future.
    """
    views = {}
    for view, (keys, order) in _ORDERS.items():
        rows, names = by_future[view], ASSESSMENT_TABLES[view].dtypes().names()
        worst_first = rows.with_row_index().sort(order, nulls_last=True, maintain_order=True)
        figures = [
            pl.first(name) if view in _WHOLE_ROWS or rows[name].dtype == pl.String else _merged(name)
            for name in names
            if name not in ("year", *keys)
        ]
        merged = worst_first.group_by("year", *keys).agg(pl.min("index"), *figures)
        views[view] = merged.sort("index").select(names)
    return views


def _merged(name: str) -> pl.Expr:
    if name.endswith("_mwh"):
        return (pl.col(name) * pl.col("probability")).sum()
    return pl.min(name) if name in _LOWEST else pl.max(name)
