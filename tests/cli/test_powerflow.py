import pytest
from support.networks import pandapower, saved, small_net

STUDY = """
name = "town"
kind = "feeder"
network.file = "net.json"
horizon.years = 1
economics = { discount_rate = 0.05, interest_rate = 0.05, unserved_cost_per_mwh = 10000 }
scenarios.table = "scenarios.csv"
"""


def test_powerflow_and_check_give_the_figures_and_the_notes(nightplan, tmp_path):
    net, pp = small_net(), pandapower()
    pp.create_bus(net, 20)
    pytest.importorskip("pandapower.control").DiscreteTapControl(net, 0, 1.03, 1.05)
    path = saved(net, tmp_path)
    pp.runpp(net, numba=False)
    flow = nightplan.json("powerflow", path, "--taps", "fixed")
    assert (flow["buses"], flow["load_kw"], flow["v_min_bus"]) == (5, 4000, "3")
    assert flow["v_min_pu"] == flow["voltages"]["3"] == pytest.approx(net.res_bus.vm_pu[3])
    assert [each["name"] for each in flow["branches"]] == ["line 0", "line 1", "trafo 0"]
    text = nightplan("powerflow", path).out
    assert "Lowest voltage" in text and "Note: trafo 0: its controller moved the tap" in text

    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "scenarios.csv").write_text("hours,demand,wind,pv,price\n8760,1,0,0,50\n")
    assert nightplan.json("check", tmp_path / "study.toml")["warnings"] == [
        "bus '4': left out, because the substation at bus '0' does not feed it."
    ]
