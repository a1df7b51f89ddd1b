"""How tables are declared, and how a study names the files that hold them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandera.polars as pandera
import polars as pl
from pandera.config import ValidationDepth, config_context

from .limits import CIRCUIT_TIME_LIMIT_S
from .settings import Source

SOURCE_ROW = "source_row"
"""Readers add this column: the row's number in its file, so that later checks can name it."""

SQL_TYPES = {
    pl.String: "TEXT",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE",
    pl.Boolean: "BOOLEAN",
    pl.Date: "DATE",
    pl.Datetime: "TIMESTAMP",
}
"""The types that a result table's columns may have, and how the warehouse stores them."""


def column(
    description: str, *, unit: str = "", aliases: tuple[str, ...] = (), added: bool = False, **checks: Any
) -> Any:
    """A table's field. `aliases` are other headers for it; `checks` are those of `pandera.Field`.

    In a unit, `currency` stands for the study's currency. A `nullable` column, or one with a
    `default`, may be left out of a file. Mark a nullable column of an input as `added` if a release
    lacked it: while it is empty, the table then counts as unchanged since that release's runs.
    """
    metadata = {"unit": unit, "aliases": aliases, "added": added}
    return pandera.Field(description=description, metadata=metadata, **checks)


class Table(pandera.DataFrameModel):
    """A table's columns. Its docstring describes it to users."""

    @classmethod
    def validate(cls, *arguments: Any, **options: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        """Check types and values, whatever Pandera's environment variables turn off for other programs."""
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            return super().validate(*arguments, **options)

    @classmethod
    def dtypes(cls) -> pl.Schema:
        return pl.Schema({name: field.dtype.type for name, field in cls.to_schema().columns.items()})

    @classmethod
    def added_columns(cls) -> list[str]:
        return [
            name for name, field in cls.to_schema().columns.items() if (field.metadata or {}).get("added")
        ]

    @classmethod
    def frame(cls, data: Any = None) -> pl.DataFrame:
        """A frame of this table from a dict of columns, or a list of tuples or dicts. Empty by default."""
        if isinstance(data, dict):
            return pl.DataFrame(data, strict=False).select(cls.dtypes().names()).cast(cls.dtypes())
        width = len(cls.dtypes())  # A tuple may lack the last columns, which are then empty.
        data = [(*row, *[None] * (width - len(row))) if isinstance(row, tuple) else row for row in data or ()]
        return pl.DataFrame(data or None, schema=cls.dtypes(), orient="row", strict=False)


@dataclass(frozen=True)
class _InputFile:
    key: str
    location: Path | Source

    @property
    def path(self) -> Path:
        """The local file. Readers are given an input only once it is fetched."""
        return self.location if isinstance(self.location, Path) else self.location.path


@dataclass(frozen=True)
class TableFile(_InputFile):
    """A file that holds one table. `key` is the setting that names it, as in `network.buses`."""

    table: type[Table]
    may_be_empty: bool = False
    timezone: str | None = None
    """The zone of the table's times that name no offset. None means UTC."""


@dataclass(frozen=True)
class NetworkFile(_InputFile):
    """A network file or folder. It yields the tables of `schemas.network.FILE_TABLES`.

    An unbalanced network also yields those of `schemas.phases`.
    """

    folders: tuple[Path, ...] = ()
    """Where the files that an OpenDSS circuit names may lie, besides its own folder."""
    time_limit_s: float = CIRCUIT_TIME_LIMIT_S
    """For OpenDSS to build the circuit."""
