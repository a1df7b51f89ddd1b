"""How a tap changer answers the voltage that it sees."""

import numpy as np

from ..inputs.network import TapChanger

MAX_TAP_ROUNDS = 60
"""Enough to cross any real tap range step by step. A changer that still moves then is hunting."""

_SAME = 1e-9
# Under load a voltage moves a little more than the ratio. A leap stops short, to end where steps would.
_LEAP_SHARE = 0.85


def next_ratio(changer: TapChanger, ratio: np.ndarray, voltage_pu: np.ndarray, may_leap: bool) -> np.ndarray:
    """The ratio after one step towards the dead band, or after as many as should reach it if it may leap."""
    ratios = changer.ratios
    lowest, highest = changer.target_pu - changer.dead_band_pu, changer.target_pu + changer.dead_band_pu
    share = _LEAP_SHARE * may_leap
    up = np.searchsorted(ratios, ratio * np.maximum((voltage_pu / highest) ** share, 1 + _SAME))
    down = np.searchsorted(ratios, ratio * np.minimum((voltage_pu / lowest) ** share, 1 - _SAME)) - 1
    raised = np.maximum(ratio, ratios.take(up, mode="clip"))
    lowered = np.minimum(ratio, ratios.take(down, mode="clip"))
    moved = np.where(voltage_pu > highest, raised, np.where(voltage_pu < lowest, lowered, ratio))
    return np.where(np.abs(moved - ratio) < _SAME, ratio, moved)
