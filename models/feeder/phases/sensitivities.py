"""What the balanced model misses of each phase's answer to the power at each bus.

Its own equations say how a bus's voltage and a branch's flow change. These terms add what a single phase
feels beyond that: its own laterals, the coupling between phases, and each regulator's line drop compensation.
"""

from dataclasses import dataclass

import numpy as np

from ..formulation.phase_limits import QUANTITIES
from ..inputs.network import Network
from .balanced_state import balanced_state
from .feeder import Loading, PhaseFeeder
from .response import PROBE_MVA, Response

_BUSES_PER_PART = 256


@dataclass(frozen=True)
class Sensitivities:
    """By terminal or conductor, name in `QUANTITIES`, and bus."""

    voltage: np.ndarray
    """Of the squared voltage."""
    whole_voltage: np.ndarray
    """The same with the balanced model's own part, for the first two quantities."""
    conductors: np.ndarray
    flow: np.ndarray
    """For those conductors."""
    network: Network
    """With the branches that were in service."""

    def holds_for(self, network: Network, conductors: np.ndarray) -> bool:
        return np.array_equal(self.conductors, conductors) and all(
            np.array_equal(getattr(self.network, name), getattr(network, name))
            for name in ("resistance_pu", "reactance_pu")
        )

    @classmethod
    def of(
        cls, feeder: PhaseFeeder, network: Network, parts_mva: np.ndarray, conductors: np.ndarray
    ) -> "Sensitivities":
        """Around an hour in which the loads and plant draw `parts_mva`."""
        demand, count = feeder.demand, len(network.buses)
        response = Response(feeder, network, Loading(parts_mva[:, None], np.zeros((count, 1), complex)))
        usual_pu, drawn = response.base.terminal_pu.T, demand.at_buses(response.loading.parts_mva)
        voltage = np.zeros((len(usual_pu), len(QUANTITIES), count), np.float32)
        whole, flow = np.zeros_like(voltage[:, :2]), np.zeros((len(conductors), *voltage.shape[1:]), complex)
        at_terminals, at_conductors = feeder.terminals.bus, feeder.conductors.bus[conductors]
        for start in range(0, count, _BUSES_PER_PART):
            buses = np.arange(start, min(start + _BUSES_PER_PART, count))
            for quantity, direction in enumerate((-1, -1j)):
                added = np.eye(count, len(buses), -start) * complex(direction)
                true = response.with_taps_moving(0, added)
                model = balanced_state(network, drawn + PROBE_MVA * np.pad(added, ((0, 0), (1, 0))))
                own_voltage, own_flow = (
                    (each[:, 1:] - each[:, :1]) / PROBE_MVA for each in (model.voltage, model.flow_mva)
                )
                whole[:, quantity, buses] = 2 * usual_pu * true.voltage_pu
                voltage[:, quantity, buses] = whole[:, quantity, buses] - own_voltage[at_terminals]
                sending_pu = np.sqrt(model.sending_voltage[at_conductors])
                flows = (response.base.conductor_mva.T + PROBE_MVA * true.conductor_mva)[
                    conductors
                ] * sending_pu[:, 1:]
                flows -= response.base.conductor_mva.T[conductors] * sending_pu[:, :1]
                flow[:, quantity, buses] = flows / PROBE_MVA - own_flow[at_conductors]
        for quantity, directions in enumerate(
            (demand.directions(of_infeeds=False), demand.directions(of_infeeds=True)), 2
        ):
            present = np.flatnonzero(abs(directions).sum(axis=0))
            for buses in np.array_split(present, 1 + len(present) // _BUSES_PER_PART) if len(present) else ():
                # The same power, drawn as the bus's own loads draw it, and no longer evenly.
                parts = directions[:, buses].toarray()
                true = response.with_taps_moving(parts, -demand.at_buses(parts))
                voltage[:, quantity, buses] = 2 * usual_pu * true.voltage_pu
                flow[:, quantity, buses] = true.conductor_mva[conductors]
        return cls(voltage, whole, conductors, flow, network)
