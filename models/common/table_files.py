"""The input files of a kind whose study names them in a section `[tables]`."""

from collections.abc import Mapping

from ...schemas.settings import Settings
from ...schemas.tables import NetworkFile, Table, TableFile


def table_files(
    files: Settings, tables: Mapping[str, type[Table]], timezone: str | None = None
) -> dict[str, TableFile | NetworkFile]:
    """One entry for each key that is set. `tables` gives each key's table."""
    return {
        name: TableFile(f"tables.{name}", path, tables[name], timezone=timezone)
        for name, path in files
        if path is not None
    }
