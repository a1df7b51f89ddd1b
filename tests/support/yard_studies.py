"""Pallet pool and stockyard studies, made from the examples' tables."""

from pathlib import Path

import polars as pl

from .studies import EXAMPLES, make_study

POOL_DATA = Path(__file__).resolve().parents[1] / "models" / "kinds" / "pallet_pool" / "data"


def example_rows(kind_name, file):
    return pl.read_csv(EXAMPLES / kind_name / f"{file}.csv").to_dicts()


def pool_study(tables=None, **settings):
    names = ("flows", "pallet_types", "centres", "lanes")
    example = {name: example_rows("pallet-pool", name) for name in names}
    return make_study("pallet-pool", example | (tables or {}), **settings)


def published_pool(dataset, pattern, **settings):
    totals = pl.read_csv(POOL_DATA / "paper_supply_demand.csv").filter(dataset=dataset, pattern=pattern)
    rows = totals.select("period", "supply", "demand").rows()
    flows = [
        (period, name, supply // 2, demand // 2) for period, supply, demand in rows for name in ("p1", "p2")
    ]
    return pool_study({"flows": flows}, **settings)


def published_yard(case, lots_per_h=0.5, **settings):
    tables = {name: example_rows("stockyard", name) for name in ("nodes", "belts", "arrivals", "demand")}
    tables["belts"] = [row | {"lots_per_h": lots_per_h} for row in tables["belts"]]
    for name in ("arrivals", "demand"):
        tables[name] = [row for row in tables[name] if row["case"] == case]
    return make_study("stockyard", tables, **settings)


def rolling_yard(safety_stock_lots, last_period=20):
    files = {"arrivals": "rolling_arrivals", "demand": "rolling_demand"}
    names = ("nodes", "belts", "suppliers", *files)
    tables = {name: example_rows("stockyard", files.get(name, name)) for name in names}
    rolling = {"safety_stock_lots": safety_stock_lots}
    return make_study("stockyard", tables, rolling=rolling, horizon={"last_period": last_period})
