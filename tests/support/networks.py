"""Networks that pandapower builds, and the two ways in which Nightplan solves them."""

import numpy as np
import pytest
from support.feeders import BASE, merged

from nightplan.models.feeder.inputs.network_building import build_network, feeder_injections
from nightplan.models.feeder.inputs.settings import FeederSettings
from nightplan.models.feeder.inputs.topology import find_tree
from nightplan.models.feeder.validation.power_flow import run_power_flow
from nightplan.readers.networks.reading import read_network
from nightplan.schemas.errors import refuse
from nightplan.schemas.study import Study
from nightplan.schemas.tables import NetworkFile


def pandapower():
    return pytest.importorskip("pandapower")


def saved(net, folder):
    pandapower().to_json(net, str(path := folder / "net.json"))
    return path


def study_of(path, **settings):
    base = BASE | {"network": {"file": path}, "substation": {}}
    tables = read_network(NetworkFile("network.file", path))
    return Study(FeederSettings.model_validate(merged(base, settings)), tables)


def network_of(study):
    refuse(find_tree(study).faults)
    return build_network(study)


def planned_flow(study):
    """The planning network, and its power flow at the file's own loads."""
    network = network_of(study)
    power = np.zeros((1, len(network.buses)), dtype=complex)
    for row in feeder_injections(study, network).iter_rows(named=True):
        sign = 1 if row["kind"] == "generator" else -1
        power[0, network.index[row["bus"]]] += (
            sign * row["scaling"] * complex(row["p_kw"], row["q_kvar"]) / 1e3
        )
    return network, run_power_flow(network, power.real, power.imag)


def add_line(net, start, end, km=2.0, **more):
    figures = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.12, "c_nf_per_km": 250, "max_i_ka": 0.3} | more
    return pandapower().create_line_from_parameters(net, start, end, km, **figures)


def add_transformer(net, high, low, **more):
    figures = {"sn_mva": 25, "vn_hv_kv": net.bus.vn_kv[high], "vn_lv_kv": net.bus.vn_kv[low]}
    figures |= {"vkr_percent": 0.4, "vk_percent": 12, "pfe_kw": 14, "i0_percent": 0.3, "shift_degree": 150}
    figures |= {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0}
    figures |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    return pandapower().create_transformer_from_parameters(net, high, low, **figures | more)


def small_net(**transformer):
    """Bus 0 at 110 kV, a transformer to bus 1, and cables on to buses 2 and 3, which draw 2 MW each."""
    pp = pandapower()
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0, 1.02)
    add_transformer(net, 0, 1, **transformer)
    for bus in (2, 3):
        add_line(net, bus - 1, bus)
        pp.create_load(net, bus, 2, 0.6)
    return net


def random_net(seed):
    """A radial network with one or more of each awkward thing that planning represents exactly."""
    pp, random = pandapower(), np.random.default_rng(seed)
    uniform = random.uniform

    def taps(most):
        return {"tap_side": random.choice(["hv", "lv"]), "tap_pos": random.integers(-most, most + 1)}

    net = pp.create_empty_network(f_hz=random.choice([50, 60]), sn_mva=random.choice([1, 100]))
    pp.create_buses(net, 4, [110, 110, 20, 20])
    pp.create_ext_grid(net, 0, uniform(0.98, 1.05), uniform(-20, 20))
    pp.create_switch(net, 0, 1, "b")
    pp.create_switch(net, 3, 2, "b")
    for high, low in ((0, 2), (1, 3))[: random.integers(1, 3)]:
        size = {"sn_mva": uniform(20, 40), "vk_percent": uniform(10, 16), "parallel": random.integers(1, 3)}
        add_transformer(net, high, low, vn_lv_kv=random.choice([20, 21]), **size, **taps(2))
    medium = [2, 3]
    for _ in range(10):
        parent, bus = random.choice(medium), pp.create_bus(net, 20)
        for _ in range(random.choice([1, 1, 2])):
            figures = {"x_ohm_per_km": uniform(0.1, 0.4), "g_us_per_km": uniform(0, 2), "df": uniform(0.7, 1)}
            add_line(
                net,
                *random.permutation([parent, bus]),
                uniform(0.3, 3),
                parallel=random.integers(1, 3),
                **figures,
            )
        pp.create_load(net, bus, uniform(0, 1), uniform(-0.1, 0.4), scaling=uniform(0.5, 1))
        medium.append(bus)
    first, second, third, *others = random.permutation(medium[2:])
    pp.create_switch(net, random.choice([first, second]), add_line(net, first, second), "l", closed=False)
    add_line(net, 2, 3)
    add_line(net, third, pp.create_bus(net, 20, in_service=False))
    pp.create_sgen(net, first, uniform(0, 3), uniform(-0.5, 0.5), scaling=uniform(0, 1))
    pp.create_storage(net, second, uniform(-1, 1), 2, q_mvar=0.1)
    pp.create_shunt(net, third, uniform(-1, 0.5), 0.002, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, others[0], 0.2, 0.1, 0.1, -0.2)
    pp.create_motor(net, others[1], 0.3, 0.85, efficiency_percent=90, loading_percent=80)
    small = {"sn_mva": 2, "vk_percent": 6, "pfe_kw": 3, "tap_step_degree": random.choice([0, 20])}
    for parent, voltage_kv in ((others[2], 0.4), (others[3], 30), (others[4], 0.69)):
        bus = pp.create_bus(net, voltage_kv)
        high, low = (bus, parent) if voltage_kv > 20 else (parent, bus)
        last = add_transformer(
            net, high, low, vn_hv_kv=net.bus.vn_kv[high] * uniform(0.97, 1.03), **small, **taps(3)
        )
        pp.create_load(net, bus, uniform(0, 1), 0.2)
    pp.create_switch(net, bus, last, "t", closed=False)
    behind, beyond, middle, low = pp.create_buses(net, 4, [20, 20, 10, 6])
    pp.create_impedance(net, others[5], behind, 0.01, 0.03, 10, bf_pu=0.002, bt_pu=0.005)
    pp.create_switch(net, behind, beyond, "b", z_ohm=0.3)
    windings = {"tap_side": random.choice(["hv", "mv", "lv"]), "tap_at_star_point": bool(random.integers(2))}
    windings |= {"tap_pos": 2, "tap_neutral": 0, "tap_min": -3, "tap_max": 3, "tap_changer_type": "Ratio"}
    figures = (20.5, 10, 6.3, 5, 3, 2, 7, 6, 8, 0.5, 0.5, 0.5, 4, 0.3)
    pp.create_transformer3w_from_parameters(
        net,
        beyond,
        middle,
        low,
        *figures,
        shift_lv_degree=150,
        tap_step_percent=2,
        tap_step_degree=0,
        **windings,
    )
    pp.create_loads(net, [middle, low], [0.6, 0.4], [0.2, 0.1])
    return net
