"""Reads the tables of a pandapower network from its JSON or Excel file.

pandapower's own loaders are not used, because they import whatever modules a file names.
"""

import json
import logging
from dataclasses import dataclass, field
from typing import Any

import fastexcel
import polars as pl

from ...schemas.errors import Fault, InputError
from .rows import Row, as_id

_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


@dataclass
class Net:
    """A network in pandapower's terms."""

    tables: dict[str, dict[str, Row]]
    """The rows of each table by their index."""
    parameters: Row = field(default_factory=lambda: Row("parameters", {}))
    options: dict[str, Any] = field(default_factory=dict)
    profiles: dict[str, pl.DataFrame] = field(default_factory=dict)
    """SimBench's tables `load`, `renewables`, `powerplants` and `storage`, each with a column `time`."""

    def rows(self, table: str) -> dict[str, Row]:
        return self.tables.get(table, {})

    def characteristic(self, table: str, element: Row) -> dict[float, Row]:
        """The rows of a table of characteristics that belong to an element, by step."""
        wanted = element.text("id_characteristic_table")
        rows = self.rows(table).values()
        return {row.number("step"): row for row in rows if row.text("id_characteristic") == wanted}


def unwrap(value: Any) -> Any:
    """The plain data of an object that pandapower serialised. Nothing is imported or built."""
    for _ in range(3):
        if isinstance(value, str) and value.startswith(("{", "[", '"')):
            value = json.loads(value)
    if isinstance(value, list):
        return [unwrap(each) for each in value]
    if not isinstance(value, dict):
        return value
    if "_object" not in value:
        return {key: unwrap(each) if isinstance(each, dict | list) else each for key, each in value.items()}
    content = unwrap(value["_object"])
    return content | {"_class": value.get("_class")} if isinstance(content, dict) else content


def net_from_json(name: str, document: dict[str, Any]) -> Net:
    try:
        parts = document.get("_object", document)
        parts = json.loads(parts) if isinstance(parts, str) else parts
        tables = {
            key: _rows(key, *_split(value))
            for key, value in parts.items()
            if _is_table(value) and not key.startswith(("res_", "_"))
        }
        if "bus" not in tables:
            raise KeyError("bus")
        profiles = {}
        for key, value in (parts.get("profiles") or {}).items():
            if _is_table(value):
                columns, _, data = _split(value)
                profiles[key] = pl.DataFrame(data, columns, orient="row", infer_schema_length=None)
        parameters = Row("parameters", {"f_hz": unwrap(parts.get("f_hz"))})
        return Net(tables, parameters, dict(unwrap(parts.get("user_pf_options")) or {}), profiles)
    except (*_MALFORMED, pl.exceptions.PolarsError) as error:
        raise _incomplete(name, error, "to_json") from None


def net_from_excel(name: str, data: bytes) -> Net:
    # It would warn of each empty column.
    logging.getLogger("fastexcel.types.dtype").setLevel(logging.ERROR)
    try:
        book, tables = fastexcel.read_excel(data), {}
        for sheet in book.sheet_names:
            if not sheet.startswith("res_") and not sheet.endswith("types"):
                frame = book.load_sheet(sheet, schema_sample_rows=None).to_polars()
                rows = [row for row in frame.rows() if any(cell is not None for cell in row)]
                index, cells = [row[0] for row in rows], [row[1:] for row in rows]
                tables[sheet] = _rows(sheet, frame.columns[1:], index, cells)
        if "bus" not in tables:
            raise KeyError("the sheet bus")
    except (*_MALFORMED, fastexcel.FastExcelError) as error:
        raise _incomplete(name, error, "to_excel") from None
    parameters, options = (
        next(iter(tables.pop(sheet, {}).values()), Row(sheet, {}))
        for sheet in ("parameters", "user_pf_options")
    )
    return Net(tables, parameters, options.cells)


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _split(value: dict[str, Any]) -> tuple[list[str], list[Any], list[Any]]:
    """A table's columns, index and rows."""
    table = json.loads(value["_object"])
    if "features" in table:
        rows = [each["properties"] for each in table["features"]]
        index = [each["id"] for each in table["features"]]
        return list(rows[0]) if rows else [], index, [list(row.values()) for row in rows]
    if value.get("orient") == "columns":
        index = list(next(iter(table.values()), ()))
        return list(table), index, [[cells[each] for cells in table.values()] for each in index]
    return [str(each) for each in table["columns"]], table["index"], table["data"]


def _rows(table: str, columns: list[str], index: list[Any], data: list[Any]) -> dict[str, Row]:
    rows = {}
    for key, cells in zip(map(as_id, index), data, strict=True):
        if key in rows and "in_service" in columns:
            raise ValueError(f"{table} has the index {key} twice")
        key = key if key not in rows else f"{key} #{len(rows)}"
        rows[key] = Row(f"{table} {key}", dict(zip(columns, cells, strict=True)))
    return rows


def _incomplete(name: str, error: Exception, function: str) -> InputError:
    detail = f"{error.args[0]} is missing" if isinstance(error, KeyError) else str(error).partition("\n")[0]
    problem = f"this is not a complete pandapower network ({detail})"
    return InputError(Fault(name, problem, f"Save it with {function} of pandapower 2 or later"))
