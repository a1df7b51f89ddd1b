"""The full AC power flow, by power-grid-model."""

from dataclasses import dataclass

import numpy as np
from power_grid_model import ComponentType, DatasetType, LoadGenType, PowerGridModel, initialize_array

from ..inputs.network import Network

# A branch without impedance cannot be solved; this much changes no digit that is reported.
_LEAST_IMPEDANCE_PU = 1e-8


@dataclass(frozen=True)
class PowerFlow:
    """By hour and bus. A branch stands at the bus that it feeds. An unsolvable hour is all NaN."""

    voltage_pu: np.ndarray
    current_pu: np.ndarray
    """As MVA at base voltage. At bus 0 stands the apparent power through the substation."""
    lost_mw: np.ndarray
    series_lost_mw: np.ndarray


def run_power_flow(
    network: Network,
    active_mw: np.ndarray,
    reactive_mvar: np.ndarray,
    shunt_mvar: np.ndarray | None = None,
    ratios: dict[int, np.ndarray] | None = None,
) -> PowerFlow:
    """Solve each hour's injections, given by hour and bus."""
    hours, count = active_mw.shape
    buses = np.arange(count)

    def component(kind: ComponentType, ids: np.ndarray, **attributes: object) -> np.ndarray:
        array = initialize_array(DatasetType.input, kind, len(ids))
        for name, values in {"id": ids, **attributes}.items():
            array[name] = values
        return array

    ohm = network.base_kv**2
    resistance = np.where(
        np.hypot(network.resistance_pu, network.reactance_pu) < _LEAST_IMPEDANCE_PU,
        _LEAST_IMPEDANCE_PU,
        network.resistance_pu,
    )
    ends = {"from_node": network.parent[1:], "to_node": buses[1:], "from_status": 1, "to_status": 1}
    impedance = {"r1": resistance[1:] * ohm, "x1": network.reactance_pu[1:] * ohm, "c1": 0, "tan1": 0}
    node, line, source, generator = (
        ComponentType.node,
        ComponentType.line,
        ComponentType.source,
        ComponentType.sym_gen,
    )
    model = PowerGridModel(
        {
            node: component(node, buses, u_rated=network.base_kv * 1e3),
            line: component(line, count + buses[1:], **ends, **impedance),
            source: component(
                source, np.array([count]), node=0, status=1, u_ref=network.source_voltage_pu, sk=1e20
            ),
            generator: component(
                generator,
                2 * count + np.arange(2 * count),
                node=np.tile(buses, 2),
                status=1,
                type=np.repeat([LoadGenType.const_power, LoadGenType.const_impedance], count),
            ),
        }
    )
    injections = {
        "p_specified": np.ascontiguousarray(np.hstack([active_mw, 0 * active_mw]) * 1e6),
        "q_specified": np.ascontiguousarray(
            np.hstack([reactive_mvar, 0 * active_mw if shunt_mvar is None else shunt_mvar]) * 1e6
        ),
    }
    result = model.calculate_power_flow(
        update_data={generator: injections},
        output_component_types={node: ["u_pu"], line: ["i_from"], source: ["s"]},
        continue_on_batch_error=True,
        error_tolerance=1e-7,
        max_iterations=50,
    )
    amperes = result[line]["i_from"] if count > 1 else np.zeros((hours, 0))
    current = np.hstack([result[source]["s"] / 1e6, amperes * 3**0.5 * network.base_kv / 1e3])
    voltage = result[node]["u_pu"]
    if model.batch_error is not None:
        voltage[model.batch_error.failed_scenarios] = current[model.batch_error.failed_scenarios] = np.nan
    return PowerFlow(voltage, current, *[network.resistance_pu * current**2] * 2)
