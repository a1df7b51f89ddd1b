"""Faults in the ids that join a study's tables."""

from collections.abc import Collection
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

import polars as pl

from ...schemas.errors import Fault
from ...schemas.study import Study
from ...schemas.tables import SOURCE_ROW
from .words import listed


def repeated_ids(study: Study[Any], name: str, *keys: str, rows: pl.DataFrame | None = None) -> list[Fault]:
    """Rows with the same `keys` as an earlier row. `rows` stands in for the study's table, as a plan does."""
    table = study.tables.get(name) if rows is None else rows
    if table is None:
        return []
    faults, first_row = [], {}
    for index, row in enumerate(table.iter_rows(named=True)):
        ids = tuple(row[key] for key in keys)
        if ids in first_row:
            what = ", ".join(f"{key} {row[key]!r}" for key in keys)
            problem = f"{what} is already in row {first_row[ids]}"
            faults.append(Fault(study.place(name, row.get(SOURCE_ROW)), problem, "Keep one of the rows"))
        first_row.setdefault(ids, row.get(SOURCE_ROW, index + 1))
    return faults


def unknown_ids(
    study: Study[Any],
    name: str,
    column: str,
    known: Collection[Any],
    among: str,
    rows: pl.DataFrame | None = None,
) -> list[Fault]:
    """Values of `column` that are not `known`, each once. `among` names those, as in "the berths"."""
    table = study.tables.get(name) if rows is None else rows
    if table is None:
        return []
    by_folded = {str(each).casefold(): each for each in known}
    strangers = table.filter(pl.Series([each not in known for each in table[column]], dtype=pl.Boolean))
    faults = []
    for row in strangers.drop_nulls(column).unique(column, keep="first", maintain_order=True).to_dicts():
        near = get_close_matches(str(row[column]).casefold(), by_folded, n=1)
        hint = f" (the nearest is {by_folded[near[0]]!r})" if near else ""
        problem = f"{column} {row[column]!r} is not among {among}"
        faults.append(Fault(study.place(name, row.get(SOURCE_ROW)), problem, f"Use one of them{hint}"))
    return faults


def period_gaps(study: Study[Any], name: str, column: str, ids: list[str], zero_means: str) -> list[Fault]:
    """The table's periods must be consecutive, and each of the `ids` in `column` needs a row in all."""
    table, place, faults = study.tables[name], study.place(name), []
    periods = table["period"].unique().sort()
    for before, after in pairwise(periods):
        if after > before + 1:
            faults.append(
                Fault(place, f"the periods jump from {before} to {after}", "Number them without gaps")
            )
    for each in ids:
        if missing := sorted(set(periods) - set(table.filter(pl.col(column) == each)["period"])):
            problem = f"{column.replace('_', ' ')} {each!r} has no row for period {listed(missing, 12)}"
            faults.append(Fault(place, problem, f"Add the rows, with 0 where {zero_means}"))
    return faults
