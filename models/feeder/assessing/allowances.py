"""How far an addition at a bus may take each limit, on a network that may break some of them already.

A limit that holds must still hold. For the others, the addition answers only for what it causes:

- A broken limit on its way from the substation must not get worse in any hour.
- Load answers for low voltage, and generation for high voltage. If its own feeder breaks that limit, it must
  not get worse in any hour. If another feeder does, that one's worst hour may get a little worse, since every
  addition moves the busbar.
- It does not answer for the opposite voltage limit on a feeder that breaks it, or for an overloaded branch
  that its power does not pass. Those need a cure in any case.
"""

import numpy as np

from ..inputs.network import Network
from ..validation.ac_check import TOLERANCES
from .limits import ROUNDING, THERMAL, VOLTAGE_MAX, VOLTAGE_MIN
from .year import SolvedYear

# Two solutions of the same hour differ by less than this.
_NOISE = 1e-10


class Allowances:
    """Its arrays are by sort of limit and bus, and hold an excess as `Limits.excess` does."""

    def __init__(self, year: SolvedYear, direction: str) -> None:
        self._network = network = year.feeder.network
        self.is_broken, self.feeder_of = year.is_broken, _feeder_of(network)
        self.own_sort = VOLTAGE_MIN if direction == "load" else VOLTAGE_MAX
        # A tap changer leaves its bus anywhere in its dead band, and any addition can change where.
        dead_bands = np.array(
            [each.dead_band_pu if (each := network.tap_changers.get(bus)) else 0 for bus in network.held_at]
        )
        self.elsewhere = ROUNDING + np.zeros(self.is_broken.shape)
        """For a limit that is not the addition's own."""
        self.elsewhere[THERMAL, self.is_broken[THERMAL]] = np.inf
        for sort in (VOLTAGE_MIN, VOLTAGE_MAX):
            is_broken = self.is_broken[sort]
            is_shared = is_broken | np.isin(self.feeder_of, self.feeder_of[is_broken & (self.feeder_of > 0)])
            slightly_worse = year.worst_excess[sort].clip(0) + TOLERANCES[sort] + 2 * dead_bands
            self.elsewhere[sort, is_shared] = slightly_worse[is_shared] if sort == self.own_sort else np.inf

    def own(self, bus: int) -> np.ndarray:
        """The limits that an addition here must not make worse in any hour."""
        own = np.zeros(self.is_broken.shape, dtype=bool)
        own[self.own_sort] = (self.feeder_of == self.feeder_of[bus]) & (self.feeder_of > 0)
        own[np.ix_([self.own_sort, THERMAL], way_to(self._network, bus))] = True
        own[:, 0] = True
        return own

    def in_hours(self, bus: int, without: np.ndarray) -> np.ndarray:
        """By hour too, from the excess that those hours have `without` the addition."""
        return np.where(
            self.own(bus), np.where(without > ROUNDING, without + _NOISE, ROUNDING), self.elsewhere
        )


def way_to(network: Network, bus: int) -> list[int]:
    """The buses from the substation's to this one."""
    way = [bus]
    while way[-1]:
        way.append(int(network.parent[way[-1]]))
    return way[::-1]


def _feeder_of(network: Network) -> np.ndarray:
    """For each bus, the first line on its way from the substation. 0 for a busbar, which no line feeds."""
    is_line = ~network.is_transformer & (np.hypot(network.resistance_pu, network.reactance_pu) > 0)
    first = np.zeros(len(network.buses), dtype=int)
    for bus in network.branches:
        first[bus] = first[network.parent[bus]] or bus * is_line[bus]
    return first
