"""Turns Pandera's errors into faults that name the file and the row."""

from collections.abc import Mapping
from typing import Any

import pandera.errors
import polars as pl

from ..schemas.errors import Fault
from ..schemas.limits import MAX_BUSES
from ..schemas.network import Buses
from ..schemas.tables import SOURCE_ROW, Table
from .messages import quoted, row_faults

_BOUNDS = {
    "greater_than_or_equal_to": "at least",
    "greater_than": "above",
    "less_than_or_equal_to": "at most",
    "less_than": "below",
    "isin": "one of",
}


def table_faults(
    frame: pl.DataFrame, table: type[Table], file: str, unread: Mapping[str, set[int]] | None = None
) -> list[Fault]:
    """Validate a frame with Pandera. Cells in `unread` are skipped, as they already have a fault."""
    if issubclass(table, Buses) and frame.height > MAX_BUSES:
        problem = f"there are {frame.height:,} buses, and the limit is {MAX_BUSES:,}"
        return [Fault(file, problem, "Plan one feeder at a time")]
    try:
        table.validate(frame.drop(SOURCE_ROW), lazy=True)
    except pandera.errors.SchemaErrors as errors:
        failures = errors.failure_cases
    else:
        return []
    faults = []
    for (name, check), cases in failures.group_by("column", "check", maintain_order=True):
        if name not in frame.columns or cases["index"].has_nulls():
            problem = f"the table fails the check {check}: {quoted(cases['failure_case'][0])}"
            faults.append(Fault(file, problem, "Correct the rows"))
            continue
        rows = frame[cases["index"].cast(pl.Int64).sort()].select(SOURCE_ROW, name)
        rows = rows.filter(~pl.col(SOURCE_ROW).is_in(list((unread or {}).get(name, ()))))
        faults += _check_faults(file, name, check, rows)
    return faults


def _check_faults(file: str, name: str, check: str, rows: pl.DataFrame) -> list[Fault]:
    function, _, argument = check.removesuffix(")").partition("(")
    if check == "not_nullable":
        problem, cure = "{} is empty", "Fill it in"
    elif check == "field_uniqueness":
        rows = rows.drop_nulls()
        problem, cure = "{} {} appears more than once", "Keep one row for it"
    elif function in _BOUNDS:
        problem, cure = "{} is {}", f"It must be {_BOUNDS[function]} {argument.strip('[]()')}"
    else:
        problem, cure = "{} is {}", f"It must pass the check {check}"

    def describe(value: Any) -> str:
        return problem.format(name, f"{value:g}" if isinstance(value, float | int) else quoted(value))

    return row_faults(file, rows.iter_rows(), rows.height, describe, cure)
