"""Loads history from a file or another source by itself, outside a study."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, cast, get_args

from pydantic import ValidationError

from ..readers.messages import quoted
from ..readers.sources.fetching import is_plain_file
from ..schemas.errors import Fault, refuse
from ..schemas.history import HistoryKind, HistorySource, Reading
from ..schemas.settings import locate
from ..warehouse.feeds import publish
from ..warehouse.history import Load, read_series, store_reading
from .fetched_history import read_source
from .inputs import dated_request, fetching_once


def ingest_file(
    workspace: Path,
    file: Path | str,
    series: str,
    kind: str,
    options: dict[str, Any],
    *,
    whole: bool,
    as_of: date | None = None,
) -> tuple[Reading, Load]:
    """`options` are those of a `HistorySource`."""
    faults, source = [], HistorySource()
    if kind not in (kinds := get_args(HistoryKind)):
        faults.append(Fault("--kind", f"there is no kind {quoted(kind)}", f"Use one of {', '.join(kinds)}"))
    try:
        given = {key: value for key, value in options.items() if value is not None}
        source = HistorySource(file=locate(file, Path.cwd()), **given)
    except ValidationError as error:
        for each in error.errors():
            flag, cure = str(each["loc"][0]).replace("_", "-"), each["msg"].replace("Input", "It", 1)
            faults.append(Fault(f"--{flag}", f"{quoted(each['input'])} is not allowed", cure))
    refuse(faults)
    stored = None if is_plain_file(source) else read_series(workspace, series)
    request = replace(dated_request(as_of, source.timezone), stored=stored, replaces=whole)
    with fetching_once():
        reading, arrival = read_source(cast(HistoryKind, kind), source, request)
    if reading is None:
        assert stored is not None
        return stored.as_reading(), Load(stored.loads["load_id"][-1], known=True)
    load = store_reading(workspace, series, reading, **vars(arrival))
    publish(workspace)
    return reading, load
