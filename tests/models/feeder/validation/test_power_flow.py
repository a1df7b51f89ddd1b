import numpy as np
import pytest
from support.networks import add_transformer, network_of, pandapower, saved, small_net, study_of

from nightplan.models.feeder.validation.power_flow import run_power_flow


def test_capacitors_and_a_built_regulator_give_pandapowers_flow(tmp_path):
    net, pp = small_net(), pandapower()
    network = network_of(study_of(saved(net, tmp_path)))
    active, ratios = np.array([[0, 0, -2.0, -2]] * 2), np.array([0.95, 1.04])
    flow = run_power_flow(network, active, 0.3 * active, np.array([[0, 0, 0, 1.5]] * 2), {2: ratios})
    net.line.loc[0, "to_bus"] = end = pp.create_bus(net, 20)
    regulator = add_transformer(
        net, end, 2, vk_percent=1e-4, vkr_percent=0, pfe_kw=0, i0_percent=0, shift_degree=0
    )
    pp.create_shunt(net, 3, -1.5)
    for hour, ratio in enumerate(ratios):
        net.trafo.loc[regulator, "vn_hv_kv"] = 20 * ratio
        # With next to no impedance in the regulator, pandapower needs a start on the right side of it.
        start = {"init_vm_pu": [1.02, 1, 1 / ratio, 1 / ratio, 1], "init_va_degree": "dc"}
        pp.runpp(net, numba=False, tolerance_mva=1e-6, **start)
        assert flow.voltage_pu[hour] == pytest.approx(net.res_bus.vm_pu[:4], abs=1e-6)
        loading = 100 * flow.current_pu[hour] / network.rating_mva
        assert loading[1:] == pytest.approx(
            [net.res_trafo.loading_percent[0], *net.res_line.loading_percent], rel=1e-5
        )
        assert flow.lost_mw[hour, 1:] == pytest.approx(
            [net.res_trafo.pl_mw[0], *net.res_line.pl_mw], rel=1e-5
        )
        assert flow.series_lost_mw[hour, 1] == pytest.approx(
            net.res_trafo.pl_mw[0] - 0.014 * 1.02**2, rel=0.02
        )


def test_an_hour_does_not_depend_on_its_batch_and_one_without_a_solution_is_nan(tmp_path):
    pytest.importorskip("pandapower.control").DiscreteTapControl(net := small_net(), 0, 0.99, 1.01)
    network = network_of(study_of(saved(net, tmp_path)))
    active = np.outer([-9, 0, -900, 6, -4], [0, 0, 1.0, 1])
    flow = run_power_flow(network, active, 0.6 * active)
    assert all(np.isnan(values[2]).all() for values in vars(flow).values())
    for hour in (0, 1, 3, 4):
        alone = run_power_flow(network, active[[hour]], 0.6 * active[[hour]])
        assert flow.voltage_pu[hour] == pytest.approx(alone.voltage_pu[0], abs=1e-9)
        assert 0.99 <= flow.voltage_pu[hour, 1] <= 1.01
        assert flow.import_mw[hour] == pytest.approx(flow.lost_mw[hour].sum() - active[hour].sum(), abs=1e-6)
