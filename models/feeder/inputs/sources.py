"""The history and the table that drive wind and PV."""

from ....schemas.history import HistoryKind
from ..assets.generator import Generator
from ..assets.registry import asset_types
from .settings import FeederSettings

READY_TABLE = "scenario_table"

SOURCES: dict[str, tuple[HistoryKind, HistoryKind]] = {
    each.technology: (each.weather_kind, each.measured_kind)
    for each in asset_types().values()
    if issubclass(each, Generator)
}
"""For each technology: the weather that drives it, and the measured output that can stand in."""


def generator_types(settings: FeederSettings) -> list[str]:
    return [
        type_ for type_ in SOURCES if any(asset.technology == type_ for asset in settings.generators.values())
    ]
