"""Writes a table as one Parquet file, and a longer version of it without encoding the old rows again.

A Parquet file is a series of row groups, and a footer that says where they are. So a longer file is made
of the old file's first groups, byte for byte, the groups of a file with the other rows, and a joint footer.
"""

import os
import shutil
from io import BytesIO
from pathlib import Path

from .sql import Connection, literal
from .thrift import Struct, read_struct, write_struct

SMALL_BYTES = 200_000
"""A row group this small is quicker to encode again than to keep."""
_FULL_ROWS = 60_000  # half of what DuckDB puts into a row group

_MAGIC = b"PAR1"
# The numbers of fields in parquet.thrift. Of FileMetaData:
_SCHEMA, _ROW_COUNT, _GROUPS = 2, 3, 4
# Of RowGroup:
_CHUNKS, _GROUP_ROWS, _GROUP_OFFSET, _GROUP_BYTES, _ORDINAL = 1, 3, 5, 6, 7
# Of ColumnChunk:
_CHUNK_OFFSET, _COLUMN = 2, 3
# Of ColumnMetaData:
_PAGE_OFFSETS, _BLOOM_FILTER = (9, 10, 11), 14


def write_parquet(connection: Connection, table: str, target: Path, first_row: int = 0) -> None:
    # A Bloom filter would lie outside its row group.
    connection.execute(
        f"""COPY (FROM {table} WHERE rowid >= {first_row}) TO {literal(target)}
        (FORMAT parquet, WRITE_BLOOM_FILTER false)"""
    )


def extend_parquet(connection: Connection, table: str, row_count: int, old: Path, target: Path) -> bool:
    """Write a table that has only gained rows since it was written to `old`. False if that saves nothing,
    or if the file is not as `write_parquet` leaves it.
    """
    if old.stat().st_size <= SMALL_BYTES:
        return False
    try:
        return _extend(connection, table, row_count, old, target)
    except (LookupError, ValueError):
        return False


def _extend(connection: Connection, table: str, row_count: int, old: Path, target: Path) -> bool:
    footer, _ = _read_footer(old)
    groups: list[Struct] = footer[_GROUPS].value
    rest = row_count - footer[_ROW_COUNT].value
    # Groups merge with those no larger after them, as the digits of a counter do, so that they stay few.
    while groups and _merges(groups[-1], rest):
        rest += groups.pop()[_GROUP_ROWS].value
    if not groups:
        return False
    kept_end = groups[-1][_GROUP_OFFSET].value + groups[-1][_GROUP_BYTES].value
    tail = target.with_suffix(".tail")
    write_parquet(connection, table, tail, row_count - rest)
    tail_footer, tail_end = _read_footer(tail)
    if tail_footer[_SCHEMA] != footer[_SCHEMA] or tail_footer[_ROW_COUNT].value != rest:
        return False
    groups += [_moved(group, kept_end - len(_MAGIC)) for group in tail_footer[_GROUPS].value]
    footer[_ROW_COUNT].value = row_count
    write_struct(encoded := bytearray(), footer)

    shutil.copyfile(old, target)
    with target.open("r+b") as file:
        file.truncate(kept_end)
        file.seek(kept_end)
        file.write(tail.read_bytes()[len(_MAGIC) : tail_end])
        file.write(encoded + len(encoded).to_bytes(4, "little") + _MAGIC)
    return True


def _merges(group: Struct, rows_after: int) -> bool:
    rows = group[_GROUP_ROWS].value
    return rows < _FULL_ROWS and (rows <= rows_after or group[_GROUP_BYTES].value <= SMALL_BYTES)


def _read_footer(path: Path) -> tuple[Struct, int]:
    """The footer and its place. Raises `ValueError` unless the file holds nothing but its row groups."""
    with path.open("rb") as file:
        end = file.seek(-8, os.SEEK_END)
        start = file.seek(max(end - int.from_bytes(file.read(4), "little"), 0))
        footer = read_struct(BytesIO(file.read(end - start)))
    place = len(_MAGIC)
    for group in footer[_GROUPS].value:
        chunks = group[_CHUNKS].value
        points_outside = any(max(each) > _COLUMN or _BLOOM_FILTER in each[_COLUMN].value for each in chunks)
        if group[_GROUP_OFFSET].value != place or points_outside:
            raise ValueError(f"{path} has indices or gaps")
        place += group[_GROUP_BYTES].value
    if place != start:
        raise ValueError(f"{path} has more than row groups")
    return footer, start


def _moved(group: Struct, distance: int) -> Struct:
    group.pop(_ORDINAL, None)  # Only encryption needs it.
    offsets = [group[_GROUP_OFFSET]]
    for chunk in group[_CHUNKS].value:
        column = chunk[_COLUMN].value
        offsets += [chunk[_CHUNK_OFFSET], *(column[each] for each in _PAGE_OFFSETS if each in column)]
    for offset in offsets:
        if offset.value:  # 0 means that it is not given.
            offset.value += distance
    return group
