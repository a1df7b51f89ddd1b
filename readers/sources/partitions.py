"""Joins the Parquet files of a partitioned folder into one, with a column for each `NAME=VALUE` folder."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from ..messages import quoted
from .transfer import Transfer, first_line

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_SIDE_FILE = re.compile(r"(?i)(^|/)([._]|readme|licen[cs]e)|\.(crc|md|tmp)$|\$folder\$$")
_TABLE_LOG = re.compile(r"(^|/)(_delta_log/|\.hoodie/|metadata/.*\.metadata\.json$)")


def files_under(folder: Path) -> dict[str, Path]:
    """Each file below the folder, by its relative name. A folder that cannot be listed raises `OSError`."""

    def fail(error: OSError) -> None:
        raise error

    walk = os.walk(folder, onerror=fail, followlinks=True)
    paths = [Path(parent, name) for parent, _, names in walk for name in names]
    return {path.relative_to(folder).as_posix(): path for path in paths}


def data_names(transfer: Transfer, names: Iterable[str]) -> list[str]:
    """The names without writers' marks such as `_SUCCESS`, ordered so that month=2 precedes month=10."""
    names = list(names)
    if any(map(_TABLE_LOG.search, names)):
        problem = "this is a Delta, Iceberg or Hudi table, whose files also hold rows that were deleted"
        raise transfer.refusal(problem, "Export it as plain Parquet")
    kept = [name for name in names if not _SIDE_FILE.search(name) and not name.endswith("/")]
    return sorted(kept, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def is_parquet(name: str, path: Path) -> bool:
    if name.lower().endswith((".parquet", ".parq", ".pq")):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def join_parquet(transfer: Transfer, files: Mapping[str, Path]) -> Path:
    """`files` are in order, and named by their path below the folder."""
    parts, zones = [], {}
    for name, path in files.items():
        try:
            part = pl.scan_parquet(path, glob=False, hive_partitioning=False)
            schema = part.collect_schema()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            cure = "Write it again or move it away; a name that begins with _ or . is skipped"
            raise transfer.refusal(f"{quoted(name)} is no whole Parquet file", cure) from None
        for column, dtype in schema.items():
            if isinstance(dtype, pl.Datetime):
                other, zone = zones.setdefault(column, (name, dtype.time_zone))
                if zone != dtype.time_zone:
                    problem = (
                        f"{quoted(column)} is in different time zones in {quoted(other)} and {quoted(name)}"
                    )
                    raise transfer.refusal(problem, "Write all files in one zone")
        # The values stay text, so that a meter 007 keeps its zeros.
        folders = {unquote(key): unquote(value) for key, value in re.findall(r"([^/=]+)=([^/]*)/", name)}
        parts.append(
            part.with_columns(
                pl.lit(None if value == _NO_VALUE else value, pl.String).alias(column)
                for column, value in folders.items()
                if column not in schema
            )
        )
    joined = transfer.new_file("joined.parquet")
    try:
        pl.concat(parts, how="diagonal_relaxed").sink_parquet(joined)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cure = "Give a column the same type in all of them, and write any damaged one again"
        raise transfer.refusal(f"the Parquet files cannot be joined ({first_line(error)})", cure) from None
    return joined
