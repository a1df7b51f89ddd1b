"""Records what a run was made from. Inputs are compared by content, whatever their path or date."""

import hashlib
import json
import platform
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from ..models.registry import find_kind
from ..schemas.history import Series, history_place
from ..schemas.settings import CONTENT_ONLY
from ..schemas.study import Study, StudySettings
from ..schemas.tables import SOURCE_ROW, TableFile
from ..warehouse.history import series_hash
from .inputs import History, series_name

LIBRARIES = (
    *("nightplan", "duckdb", "highspy", "numba", "numpy", "pandera", "polars", "power-grid-model"),
    *("prefect", "pvlib", "pyomo", "scipy"),
)


@cache
def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}


def settings_hash(settings: StudySettings) -> str:
    return _digest(_without_paths(settings.model_dump(context=CONTENT_ONLY)))


def fingerprint(settings: StudySettings, input_rows: list[dict[str, Any]]) -> str:
    """The same for two runs if, and only if, their settings and inputs are."""
    return _digest(
        [settings_hash(settings), sorted((row["input"], row["content_hash"]) for row in input_rows)]
    )


def input_rows(study: Study[Any]) -> list[dict[str, Any]]:
    """The rows of `run_inputs`, for a study whose scenarios are not yet made."""
    files = find_kind(study.settings.kind).input_files(study.settings)
    added = {name: file.table.added_columns() for name, file in files.items() if isinstance(file, TableFile)}
    tables = [
        table_row(name, study.files[name], table, added.get(name, ())) for name, table in study.tables.items()
    ]
    history = [
        _series_row(key, series_name(study.settings, key), series) for key, series in study.history.items()
    ]
    return tables + history


def table_row(name: str, file: str, table: pl.DataFrame, added_columns: Iterable[str] = ()) -> dict[str, Any]:
    empty = [each for each in added_columns if each in table and table[each].is_null().all()]
    content_hash = _digest(table.drop(SOURCE_ROW, *empty, strict=False).to_dict(as_series=False))
    return {
        "input": name,
        "type": "table",
        "source": file,
        "content_hash": content_hash,
        "row_count": len(table),
    }


def loads_read(history: History, used: Series) -> list[int]:
    """The ids of the loads that the run used: that of its own files, and those behind its stored hours."""
    load_ids = set() if history.load_id is None else {history.load_id}
    if history.stored is not None:
        load_ids |= set(
            history.stored.load_ids.join(used.hours.select("time_utc"), on="time_utc", how="semi")["load_id"]
        )
    return sorted(load_ids)


def _series_row(key: str, name: str, series: Series) -> dict[str, Any]:
    return {
        "input": history_place(key),
        "type": "history",
        "source": name,
        "content_hash": series_hash(series),
        "row_count": series.hours.height,
        "unit": series.unit,
        "first_utc": series.hours["time_utc"].min(),
        "last_utc": series.hours["time_utc"].max(),
        "mean": series.hours["value"].mean(),
    }


def _without_paths(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_paths(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_without_paths(each) for each in value]
    return "a file" if isinstance(value, Path) else value


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
