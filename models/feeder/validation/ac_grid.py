"""Any balanced network in power-grid-model's components, solved for a batch of hours."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from power_grid_model import (
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    initialize_array,
)

# A branch without impedance cannot be solved; this much changes no digit that is reported.
_LEAST_IMPEDANCE_PU = 1e-8j
# With every node at 1 kV, ohms and siemens are per unit on 1 MVA.
_NODE_VOLTS = 1e3
_AMPERES_PER_PU = 1e3 / 3**0.5
_IDEAL_SOURCE_VA = 1e20

Complexes = NDArray[np.complex128]
Infeeds = Mapping[LoadGenType, np.ndarray]
"""The complex MVA that are fed in at 1 pu, by hour and node, for each way to depend on the voltage."""


@dataclass(frozen=True)
class AcResult:
    """By hour, and then by node, branch or source. An unsolvable hour is all NaN."""

    voltage_pu: np.ndarray
    from_current_pu: np.ndarray
    to_current_pu: np.ndarray
    lost_mva: Complexes
    supplied_mva: Complexes


@dataclass(frozen=True)
class AcGrid:
    """Per unit on 1 MVA. A branch is an ideal transformer at its from node, and then a pi section."""

    node_shunt_pu: Complexes
    from_node: np.ndarray
    to_node: np.ndarray
    impedance_pu: Complexes
    shunt_pu: Complexes
    ratio: np.ndarray
    shift_radians: np.ndarray
    source_node: np.ndarray
    source_voltage_pu: np.ndarray

    def tapped(self, at_from: np.ndarray, at_to: np.ndarray) -> "AcGrid":
        """With further ideal ratios at the branches' two ends. Either one lowers the to node's voltage."""
        return replace(
            self,
            ratio=self.ratio * at_from * at_to,
            impedance_pu=self.impedance_pu / at_to**2,
            shunt_pu=self.shunt_pu * at_to**2,
        )

    def solve(self, infeeds: Infeeds, source_radians: np.ndarray | None = None) -> AcResult:
        """`source_radians` has the sources' angles by hour. They are zero by default."""
        node, branch, source = ComponentType.node, ComponentType.generic_branch, ComponentType.source
        power = np.hstack(list(infeeds.values())) * 1e6
        is_fed = power.any(axis=0) | (np.arange(power.shape[1]) == 0)
        power = power[:, is_fed]
        updates: Any = {
            ComponentType.sym_gen: {"p_specified": power.real.copy(), "q_specified": power.imag.copy()}
        }
        if source_radians is not None:
            updates[source] = {"u_ref_angle": np.ascontiguousarray(source_radians)}
        outputs: Any = {
            node: ["u_pu"],
            source: ["p", "q"],
            branch: ["i_from", "i_to", "p_from", "p_to", "q_from", "q_to"],
        }
        model = PowerGridModel(self._components(list(infeeds), is_fed))
        solved: Any = model.calculate_power_flow(
            update_data=updates,
            output_component_types=outputs,
            continue_on_batch_error=True,
            error_tolerance=1e-7,
            max_iterations=50,
        )
        flows = (
            solved[branch]
            if len(self.from_node)
            else dict.fromkeys(outputs[branch], np.zeros((len(power), 0)))
        )
        result = AcResult(
            solved[node]["u_pu"],
            flows["i_from"] / _AMPERES_PER_PU,
            flows["i_to"] / _AMPERES_PER_PU,
            (flows["p_from"] + flows["p_to"] + 1j * (flows["q_from"] + flows["q_to"])) / 1e6,
            (solved[source]["p"] + 1j * solved[source]["q"]) / 1e6,
        )
        if model.batch_error is not None:
            for values in vars(result).values():
                values[model.batch_error.failed_scenarios] = np.nan * (
                    1 + 1j if values.dtype == complex else 1
                )
        return result

    def _components(self, laws: list[LoadGenType], is_fed: np.ndarray) -> Any:
        """`is_fed` says, for each law and node in turn, whether it gets a generator."""
        components, nodes = {}, np.arange(len(self.node_shunt_pu))

        def add(kind: ComponentType, count: int, **attributes: object) -> None:
            array, first = (
                initialize_array(DatasetType.input, kind, count),
                sum(map(len, components.values())),
            )
            for name, values in {"id": first + np.arange(count), **attributes}.items():
                array[name] = values
            components[kind] = array

        impedance = np.where(
            np.abs(self.impedance_pu) < abs(_LEAST_IMPEDANCE_PU), _LEAST_IMPEDANCE_PU, self.impedance_pu
        )
        shunted = np.flatnonzero(self.node_shunt_pu)
        shunts = self.node_shunt_pu[shunted]
        add(ComponentType.node, len(nodes), u_rated=_NODE_VOLTS)
        add(
            ComponentType.generic_branch,
            len(self.from_node),
            from_node=self.from_node,
            to_node=self.to_node,
            from_status=1,
            to_status=1,
            r1=np.real(impedance),
            x1=np.imag(impedance),
            g1=self.shunt_pu.real,
            b1=self.shunt_pu.imag,
            k=self.ratio,
            theta=self.shift_radians,
        )
        add(
            ComponentType.shunt,
            len(shunted),
            node=shunted,
            status=1,
            g1=shunts.real,
            b1=shunts.imag,
            g0=0,
            b0=0,
        )
        voltages = {"u_ref": self.source_voltage_pu, "sk": _IDEAL_SOURCE_VA}
        add(ComponentType.source, len(self.source_node), node=self.source_node, status=1, **voltages)
        types = np.repeat(laws, len(nodes))[is_fed]
        add(ComponentType.sym_gen, len(types), node=np.tile(nodes, len(laws))[is_fed], status=1, type=types)
        return components
