"""Finds the asset types: those of this folder, and those that other packages add."""

import logging
from functools import cache
from importlib.metadata import entry_points

from .base import Asset
from .battery import Battery
from .capacitor import Capacitor
from .flexibility import Flexibility
from .pv import Pv
from .regulator import Regulator
from .reinforcement import Reinforcement
from .transformer import Transformer
from .transformer_replacement import TransformerReplacement
from .wind import Wind

ENTRY_POINT_GROUP = "nightplan.assets"
BUILT_IN: tuple[type[Asset], ...] = (
    Wind,
    Pv,
    Capacitor,
    Transformer,
    Battery,
    Reinforcement,
    TransformerReplacement,
    Regulator,
    Flexibility,
)

log = logging.getLogger(__name__)


@cache
def asset_types() -> dict[str, type[Asset]]:
    """By the name that a study gives as `type`. A plug-in that cannot be used is left out, with a warning."""
    types = {each.type_name(): each for each in BUILT_IN}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            added = _checked(entry.load(), types)
        except Exception as error:  # Another package's fault must not stop the studies that do not use it.
            log.warning(
                "The asset type %s cannot be used: %r. Mend or remove its package.", entry.value, error
            )
        else:
            types[added.type_name()] = added
    return types


def _checked(found: object, known: dict[str, type[Asset]]) -> type[Asset]:
    if not (isinstance(found, type) and issubclass(found, Asset) and "type" in found.model_fields):
        raise TypeError("it is no subclass of nightplan.assets.Asset with a field `type`")
    if missing := [
        *found.__abstractmethods__,
        *(name for name in ("label", "kpi") if not hasattr(found, name)),
    ]:
        raise TypeError(f"it lacks {', '.join(sorted(missing))}")
    if found.type_name() in known:
        raise TypeError(f"there is a type {found.type_name()!r} already")
    return found
