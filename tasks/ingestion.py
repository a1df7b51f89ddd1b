"""Loads a file of history by itself, outside a study."""

from pathlib import Path
from typing import Any, cast, get_args

from pydantic import ValidationError

from ..readers.messages import quoted
from ..readers.series.history import read_history
from ..schemas.errors import Fault, refuse
from ..schemas.history import HistoryKind, HistorySource, Reading
from ..warehouse.feeds import publish
from ..warehouse.history import Load, store_reading


def ingest_file(
    workspace: Path, file: Path, series: str, kind: str, options: dict[str, Any], *, whole: bool
) -> tuple[Reading, Load]:
    """`options` are those of a `HistorySource`."""
    faults, source = [], HistorySource()
    if kind not in (kinds := get_args(HistoryKind)):
        faults.append(Fault("--kind", f"there is no kind {quoted(kind)}", f"Use one of {', '.join(kinds)}"))
    try:
        source = HistorySource(file=file.expanduser().absolute(), **options)
    except ValidationError as error:
        for each in error.errors():
            flag, cure = str(each["loc"][0]).replace("_", "-"), each["msg"].replace("Input", "It", 1)
            faults.append(Fault(f"--{flag}", f"{quoted(each['input'])} is not allowed", cure))
    refuse(faults)
    reading = read_history(cast(HistoryKind, kind), source, None)
    load = store_reading(workspace, series, reading, whole=whole)
    publish(workspace)
    return reading, load
