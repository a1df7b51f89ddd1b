import pytest
from support.feeders import asset, unchecked

from nightplan.models.feeder.kind import KIND

THREE = [("s", 0, 0), ("a", 1000, 0), ("b", 1000, 0)]
LINE = [("s", "a", 1, 1), ("a", "b", 1, 1)]


@pytest.mark.parametrize(
    ("study", "place", "problem"),
    [
        ({"branches": [*LINE, ("b", "s", 1, 1)]}, "branches, row 4", "closes a loop"),
        ({"branches": [*LINE, ("b", "b", 1, 1)]}, "branches, row 4", "closes a loop"),
        ({"branches": LINE[:1]}, "buses, row 4", "island"),
        ({"branches": [*LINE, ("b", "c", 1, 1)]}, "branches, row 4", "'c' does not exist"),
        ({"buses": [(bus, 0, 0) for bus in "sab"]}, "network", "no bus has a load"),
        ({"substation": {"bus": "x"}}, "substation.bus", "does not exist"),
        ({"substation": {"voltage_pu": 1.06}}, "substation.voltage_pu", "outside"),
        ({"network": {"voltage_min_pu": 1.1}}, "network.voltage_min_pu", "not below"),
        ({"network": {"base_kv": None}}, "network.base_kv", "missing"),
        ({"network": {"file": "case.m", "branches": None}}, "network.buses", "beside"),
        ({"network": {"rating_mva": None, "loss_model": "uniform"}}, "network.rating_mva", "have none"),
        ({"loads": {"new": [{"bus": "x", "p_kw": 1}]}}, "loads.new", "does not exist"),
        ({"assets": {"x": asset("pv", buses=[7])}}, "assets.x.buses", "'7' does not exist"),
        ({"assets": {"x": asset("pv", buses=["a", "a"])}}, "assets.x.buses", "twice"),
        ({"assets": {"x": asset("reinforcement", buses=["s"])}}, "assets.x.buses", "no branch feeds"),
        ({"assets": {"x": asset("pv", buses="all", existing=[{}])}}, "assets.x.existing", "names no bus"),
        (
            {"assets": {"x": asset("pv", committed=[{"bus": "b", "year": 1}])}},
            "assets.x.committed",
            "no candidate",
        ),
        ({"assets": {"x": asset("pv", committed=[{"year": 2}])}}, "assets.x.committed", "beyond the horizon"),
        ({"assets": {"x": asset("pv", existing=[{"units": 2}])}}, "assets", "max_units"),
        ({"assets": {"x": asset("pv", committed=[{"year": 1}], ruled_out=[{}])}}, "assets", "ruled_out"),
        (
            {"assets": {"x": asset("pv", committed=[{"year": 1}])}, "economics": {"capex_budget": 1}},
            "assets",
            "budget",
        ),
    ],
)
def test_a_fault_is_named_with_its_place(study, place, problem):
    (fault,) = KIND.input_faults(unchecked(**{"buses": THREE, "branches": LINE, **study}))
    assert fault.place == place
    assert problem in fault.problem


def test_all_faults_come_at_once():
    study = unchecked(
        THREE, LINE[:1], substation={"voltage_pu": 2}, assets={"x": asset("pv", buses=["y", "z"])}
    )
    assert len(KIND.input_faults(study)) == 4
