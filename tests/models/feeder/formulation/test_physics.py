"""The model's flows against the closed form for two buses, and against the AC replay."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support.feeders import asset, changed, evaluate, feeder, random_feeder, solve
from support.studies import kpis

from nightplan.models.feeder.inputs.network_building import build_network
from nightplan.models.feeder.validation.power_flow import run_power_flow


def two_bus(r_pu, x_pu, p_mw, q_mvar):
    """Voltage and losses with a load behind one branch from 1 pu: the root of a quadratic in V^2."""
    middle = 0.5 - r_pu * p_mw - x_pu * q_mvar
    squared = middle + math.sqrt(middle**2 - (r_pu**2 + x_pu**2) * (p_mw**2 + q_mvar**2))
    return math.sqrt(squared), r_pu * (p_mw**2 + q_mvar**2) / squared


def test_the_power_flow_matches_the_closed_form_and_marks_a_collapse():
    network = build_network(feeder(branches=[("s", "a", 3, 2)]))
    flow = run_power_flow(network, np.array([[0, -1.0], [0, -50]]), np.array([[0, -0.5], [0, 0]]))
    assert (flow.voltage_pu[0, 1], flow.lost_mw[0, 1]) == pytest.approx(two_bus(0.03, 0.02, 1, 0.5), rel=1e-6)
    assert np.isnan(flow.voltage_pu[1]).all()


@pytest.mark.parametrize("surcharge", [False, True])
@pytest.mark.parametrize("price", [100.0, 0.0, -500.0])
def test_losses_are_those_of_the_flow_at_any_price(price, surcharge):
    study = feeder(
        [("s", 0, 0), ("a", 1000, 500)],
        [("s", "a", 3, 2)],
        [{"price": price}],
        economics={"loss_surcharge": surcharge},
    )
    year = solve(study).tables["feeder_years"].row(0, named=True)
    voltage_pu, lost_mw = two_bus(0.03, 0.02, 1, 0.5)
    assert year["lost_mwh"] == pytest.approx(8760 * lost_mw, rel=0.02)
    assert year["voltage_min_pu"] == pytest.approx(voltage_pu, abs=1e-4)


def test_pv_at_the_voltage_ceiling_is_curtailed_and_nothing_is_burnt():
    study = feeder(
        [("s", 5000, 0), ("a", 0, 0)],
        [("s", "a", 3, 6)],
        [{"pv": 1.0}],
        assets={"pv": asset("pv", unit_kw=4000, existing=[{}])},
    )
    outcome = solve(study)
    year = outcome.tables["feeder_years"].row(0, named=True)
    output_mw = brentq(lambda mw: two_bus(0.03, 0.06, -mw, 0)[0] - 1.05, 0, 4)
    assert year["pv_mwh"] == pytest.approx(8760 * output_mw, rel=0.005)
    assert year["lost_mwh"] == pytest.approx(8760 * two_bus(0.03, 0.06, -output_mw, 0)[1], rel=0.02)
    assert outcome.tables["feeder_limits"].select("effect", "cause", "bus").rows() == [
        ("curtailed", "voltage_max", "a")
    ]
    assert kpis(outcome)["ac_violation_hours"] == 0


@pytest.mark.parametrize("price", [100.0, 0.0])
def test_no_losses_are_invented_to_meet_the_substations_power_factor(price):
    study = feeder(
        [("s", 0, 0), ("a", 1000, 800)],
        [("s", "a", 2, 0.2)],
        [{"price": price}],
        substation={"power_factor": 0.8, "excess_reactive_cost_per_mvarh": 50},
    )
    outcome, lost_mw = solve(study), two_bus(0.02, 0.002, 1, 0.8)[1]
    excess_mvar = 0.8 + 0.1 * lost_mw - 0.75 * (1 + lost_mw)
    assert abs(kpis(outcome)["ac_loss_error"]) < 0.02
    if price:
        assert kpis(outcome)["cost_reactive"] == pytest.approx(8760 * 50 * excess_mvar, rel=0.02)


def test_the_reactive_limit_holds_both_ways():
    for q_kvar in (500, -500):
        study = feeder([("s", 0, 0), ("a", 1000, q_kvar)], substation={"reactive_limit_mvar": 0.3})
        assert kpis(solve(study))["cost_reactive"] == pytest.approx(8760 * 0.2 * 50)


def test_export_is_not_charged_under_the_power_factor():
    study = feeder(
        [("s", 0, 0), ("a", 1000, 200)],
        scenarios=[{"pv": 1.0}, {"pv": 0.0}],
        substation={"power_factor": 0.9, "export_limit_kw": 9000},
        assets={"pv": asset("pv", unit_kw=3000)},
    )
    # While the feeder exports, it has no allowance. The load's own 0.2 Mvar is then all that is charged.
    assert kpis(solve(study))["cost_reactive"] == pytest.approx(4380 * 0.2 * 50)


@pytest.mark.parametrize(
    ("limits", "exported_mw"),
    [
        ({"substation": {"export_limit_kw": 1000}}, 1.0),
        ({"substation": {"export_limit_kw": 9000, "capacity_mva": 1}}, 1.0),
        ({"substation": {"export_limit_kw": 9000}, "network": {"rating_mva": 1}}, 1.0),
    ],
)
def test_no_losses_are_invented_to_avoid_paying_for_curtailment(limits, exported_mw):
    study = feeder(
        branches=[("s", "a", 2, 0.5)],
        scenarios=[{"pv": 1.0}],
        economics={"curtailment_cost_per_mwh": 90},
        assets={"pv": asset("pv", unit_kw=4000, existing=[{}])},
        **limits,
    )
    outcome = solve(study)
    assert outcome.tables["feeder_years"]["exported_mwh"].item() == pytest.approx(
        8760 * exported_mw, rel=0.004
    )
    assert abs(kpis(outcome)["ac_loss_error"]) < 0.03 and outcome.ac_check == "passed"


@pytest.mark.parametrize(("spare_kvar", "pays"), [(1, False), (-1, True)])
def test_real_losses_count_towards_the_substations_power_factor(spare_kvar, pays):
    # With 0.74 Mvar left behind r = 0.03 and x = 0.03, the substation sees 0.74 + loss over 1 + loss.
    lost_mw = two_bus(0.03, 0.03, 1, 0.74)[1]
    needed_kvar = 1000 * (0.74 + lost_mw - 0.75 * (1 + lost_mw))
    bank = asset("capacitor", unit_kvar=needed_kvar + spare_kvar, buses=["s"], existing=[{}])
    study = feeder(
        [("s", 0, 0), ("a", 1000, 740)],
        [("s", "a", 3, 3)],
        network={"voltage_min_pu": 0.9},
        substation={"power_factor": 0.8},
        assets={"bank": bank},
    )
    assert (kpis(solve(study))["cost_reactive"] > 0) == pays


@pytest.mark.parametrize("demand", [0.0, 0.05, 0.5])
def test_export_reaches_its_limit_at_any_load(demand):
    study = feeder(
        branches=[("s", "a", 1, 0.3)],
        scenarios=[{"demand": demand, "pv": 1.0}],
        substation={"export_limit_kw": 2000},
        assets={"pv": asset("pv", unit_kw=4000, power_factor=0.9, existing=[{}])},
    )
    outcome = solve(study)
    assert outcome.tables["feeder_years"]["exported_mwh"].item() == pytest.approx(2 * 8760)
    assert abs(kpis(outcome)["ac_loss_error"]) < 0.03


@pytest.mark.parametrize(
    ("branch", "settings", "served_mw", "cause"),
    [
        (("s", "a", 10, 0), {}, 0.95 * 0.05 / 0.1, ("voltage_min", "a")),
        (("s", "a", 0, 0, 0.7), {}, 0.7, ("thermal", "a")),
        (("s", "a", 0, 0, 0.7), {"substation": {"voltage_pu": 1.04}}, 0.7 * 1.04, ("thermal", "a")),
        (("s", "a", 0, 0), {"substation": {"capacity_mva": 0.5}}, 0.5, ("substation_capacity", "s")),
    ],
)
def test_load_is_shed_down_to_the_limit_that_is_named(branch, settings, served_mw, cause):
    outcome = solve(feeder(branches=[branch], **settings))
    assert kpis(outcome)["unserved_mwh"] == pytest.approx(8760 * (1 - served_mw), rel=1e-3)
    assert outcome.tables["feeder_limits"].select("cause", "bus").rows() == [cause]
    assert kpis(outcome)["ac_violation_hours"] == 0
    assert "Load is shed from year 1" in outcome.summary


def test_the_marginal_value_of_a_kw_is_the_slope_of_the_cost():
    def solved(p_kw):
        return solve(feeder([("s", 0, 0), ("a", p_kw, 0)], [("s", "a", 3, 0)]))

    values = solved(1000).tables["feeder_buses"]["marginal_value_per_kw"].to_list()
    assert values == pytest.approx([876, (solved(1010).objective - solved(990).objective) / 20], rel=0.01)


def test_a_net_infeed_is_curtailed_free_of_charge():
    outcome = solve(
        feeder([("s", 0, 0), ("a", 1000, 0), ("b", -1500, 0)], [("s", "a", 0, 0), ("a", "b", 0, 0)])
    )
    assert outcome.objective == pytest.approx(0, abs=1e-3)
    assert kpis(outcome)["curtailed_mwh"] == pytest.approx(0.5 * 8760)


def test_a_feeder_of_one_bus():
    assert solve(feeder([("s", 1000, 0)], [])).objective == pytest.approx(876_000)


@pytest.mark.parametrize("seed", range(4))
def test_the_default_model_holds_in_the_ac_replay(seed):
    figures = kpis(solve(random_feeder(seed, bus_count=9, replay={"years": "all"}, solver={"gap": 0.001})))
    assert abs(figures["ac_loss_error"]) <= 0.03
    assert figures["ac_voltage_error_pu"] <= 0.002
    assert figures["ac_violation_hours"] == 0


def test_the_replay_exposes_a_bad_loss_model():
    study = feeder(branches=[("s", "a", 2, 0)], network={"loss_model": "uniform", "loss_segments": 2})
    outcome = solve(study)
    # The first secant has the slope 5, so P = 1 + 0.02 x 5 P.
    assert kpis(outcome)["ac_loss_error"] == pytest.approx(
        (1 / 0.9 - 1) / two_bus(0.02, 0, 1, 0)[1] - 1, rel=1e-4
    )
    assert any("AC losses" in note for note in outcome.notes)


def test_the_replay_exposes_an_overload_that_the_published_model_allows():
    study = feeder(
        branches=[("s", "a", 0, 0, 1.0)],
        substation={"voltage_pu": 0.96},
        network={"loss_model": "uniform"},
        scenarios=[{"hours": 60.0}, {"hours": 8700.0, "demand": 0.5}],
    )
    outcome = evaluate(study, [])
    assert kpis(outcome)["ac_violation_hours"] == 60
    worst = outcome.tables["feeder_worst_hours"].filter(quantity="thermal").row(0, named=True)
    assert (worst["bus"], worst["scenario"], worst["ac_value"]) == ("a", 1, pytest.approx(1 / 0.96))
    assert kpis(evaluate(changed(study, network={"loss_model": "adaptive"}), []))["ac_violation_hours"] == 0
