"""A feeder's limits, and how far a power flow is beyond each."""

from dataclasses import dataclass

import numpy as np

from ..inputs.network import Network
from ..validation.power_flow import PowerFlow
from ..validation.worst_phase import highest_voltage_pu

VOLTAGE_MIN, VOLTAGE_MAX, THERMAL = range(3)
ROUNDING = np.array([2e-7, 2e-7, 1e-6])[:, None]
"""By sort of limit: an excess up to this is the power flow's own rounding."""
# Stands in for the loading of a branch whose rating is zero.
_MOST_LOADING = 1e6


@dataclass(frozen=True)
class Limits:
    """A limit has a sort and a bus. The substation's bus has a given voltage and no branch, so its places
    hold other limits: the export limit under `VOLTAGE_MAX`, and the substation's capacity under `THERMAL`.
    """

    network: Network
    export_limit_mw: float

    def loading(self, current_pu: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            loading = np.minimum(current_pu / self.network.rating_mva, _MOST_LOADING)
        return np.where(current_pu < 1e-6, 0, loading)

    def excess(self, flow: PowerFlow) -> np.ndarray:
        """By hour, sort and bus: in pu, or as a share of the limit. Negative within it, NaN if unsolved."""
        network = self.network
        below, above = (
            network.voltage_min_pu - flow.voltage_pu,
            highest_voltage_pu(flow) - network.voltage_max_pu,
        )
        below[:, 0] = 0 * below[:, 0] - 1
        above[:, 0] = -flow.import_mw / self.export_limit_mw - 1
        return np.stack([below, above, self.loading(flow.current_pu) - 1], axis=1)

    def cause(self, sort: int, bus: int) -> str:
        at_substation = ("", "export_limit", "substation_capacity")
        return (("voltage_min", "voltage_max", "thermal") if bus else at_substation)[sort]

    def value_and_limit(self, sort: int, bus: int, excess: float) -> tuple[float, float]:
        if sort == THERMAL or bus == 0:
            return 1 + excess, 1.0
        if sort == VOLTAGE_MIN:
            return (limit := float(self.network.voltage_min_pu[bus])) - excess, limit
        return (limit := float(self.network.voltage_max_pu[bus])) + excess, limit
