"""How each phase's voltage and flow answer a small change in what is drawn, or in a tap."""

from dataclasses import dataclass, replace

import numpy as np

from ..inputs.network import Network
from .feeder import Loading, PhaseFeeder
from .grid import FINE_PU, Setting

PROBE_MVA = 0.01
_PROBE_TAP = 1e-3
# A regulator that gets less than this of a change of its tap cannot hold what it watches.
_LEAST_GRIP = 0.05


@dataclass(frozen=True)
class Change:
    """By terminal, conductor or regulator, with a column for each cause."""

    voltage_pu: np.ndarray
    conductor_mva: np.ndarray
    tap_wishes: np.ndarray


class Response:
    """Around one hour, with the regulators on their targets."""

    def __init__(self, feeder: PhaseFeeder, network: Network, loading: Loading) -> None:
        self._feeder, self._network = feeder, network
        for _ in range(8):
            self.base = feeder.flow(network, loading, "stepless")
            if np.isfinite(self.base.import_mw).all():
                break
            loading = replace(loading, parts_mva=loading.parts_mva / 2, added_mva=loading.added_mva / 2)
        self.loading, count = loading, self.base.taps.shape[1]
        self.to_taps = self._change(
            loading.take(np.zeros(count + 1, int)), _PROBE_TAP, np.eye(count, count + 1, 1)
        )
        grips = np.abs(np.diag(self.to_taps.tap_wishes)) > _LEAST_GRIP
        self._reaction = -np.linalg.pinv(self.to_taps.tap_wishes * grips * grips[:, None], rcond=1e-3)

    def _change(self, loading: Loading, size: float, moved: np.ndarray | float = 0) -> Change:
        """The first hour is the base."""
        start = Setting.of(self.base).take(np.zeros(loading.added_mva.shape[1], int))
        start = replace(start, taps=start.taps + size * moved)
        flow = self._feeder.flow(self._network, loading, "held", start, switches=False, tolerance_pu=FINE_PU)
        parts = flow.terminal_pu, flow.conductor_mva, flow.tap_wishes
        return Change(*(np.nan_to_num(each[1:] - each[0]).T / size for each in parts))

    def with_taps_held(self, parts_mva: np.ndarray | float, added_mva: np.ndarray) -> Change:
        """For each column: one more of it is drawn."""
        loading = self.loading.take(np.zeros(added_mva.shape[1] + 1, int))
        loading.parts_mva[:, 1:] += PROBE_MVA * parts_mva
        loading.added_mva[:, 1:] += PROBE_MVA * added_mva
        return self._change(loading, PROBE_MVA)

    def with_taps_moving(self, parts_mva: np.ndarray | float, added_mva: np.ndarray) -> Change:
        held = self.with_taps_held(parts_mva, added_mva)
        moved = self._reaction @ held.tap_wishes
        return Change(
            held.voltage_pu + self.to_taps.voltage_pu @ moved,
            held.conductor_mva + self.to_taps.conductor_mva @ moved,
            0 * moved,
        )
