"""One module for each asset type: its injections, limits and costs."""

from collections.abc import Callable
from typing import Any

from ..formulation.builder import HourBuilder
from ..inputs.problem import Site
from .battery import state_battery
from .capacitor import state_capacitor
from .generator import state_generator
from .reinforcement import state_reinforcement
from .transformer import state_transformer

STATE_ASSET: dict[str, Callable[[list[HourBuilder], Site, Any], None]] = {
    "wind": state_generator,
    "pv": state_generator,
    "capacitor": state_capacitor,
    "transformer": state_transformer,
    "battery": state_battery,
    "reinforcement": state_reinforcement,
}
