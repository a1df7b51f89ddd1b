"""Each option on a case worked by hand, by both methods."""

import pytest
from support.feeders import asset, builds, changed, feeder, random_feeder, solve, solve_both_ways
from support.studies import kpis


def day(prices):
    return [{"price": float(price)} for price in prices]


def test_reinforcement_lifts_the_rating_once_it_is_needed():
    study = feeder(
        branches=[("s", "a", 0, 0, 1.2)],
        horizon={"years": 3, "demand_growth": 0.1},
        assets={"line": asset("reinforcement", capex=40_000, lifetime_years=40)},
    )
    outcome = solve_both_ways(study)
    assert builds(outcome) == [(3, "a", "line", 1)]  # the load is 1, 1.1 and 1.21 MW
    assert outcome.objective == pytest.approx(876_000 * 3.31 + 1000)


@pytest.mark.parametrize("network", [{}, {"loss_model": "uniform", "loss_segments": 40}])
def test_reinforcement_halves_the_losses_and_is_made_once(network):
    line = asset("reinforcement", rating_mva=2, lifetime_years=40)
    study = feeder(branches=[("s", "a", 2, 0, 2)], assets={"one": line, "other": line}, network=network)
    outcome = solve_both_ways(study)
    assert outcome.plan["units"].sum() == 1
    # With r = 0.01 pu, P = 1 + r P^2 gives P = 1.010205.
    assert kpis(outcome)["lost_mwh"] == pytest.approx(0.010205 * 8760, rel=0.015)
    assert abs(kpis(outcome)["ac_loss_error"]) < 0.015


@pytest.mark.parametrize(("capex", "units"), [(40_000, 1), (45_000, 0)])
def test_a_battery_is_built_only_if_its_trade_pays(capex, units):
    battery = asset("battery", round_trip_efficiency=0.81, om_per_mwh=10, capex=capex)
    outcome = solve_both_ways(feeder(scenarios=day([50] * 12 + [200] * 12), assets={"battery": battery}))
    # A day buys 1 / 0.9 MWh at 50 and sells 0.9 MWh at 200 - 10: 42,137 a year.
    gain = 365 * (0.9 * 190 - 50 / 0.9)
    assert outcome.plan["units"].sum() == units
    assert outcome.objective == pytest.approx(8760 * 125 + units * (capex - gain))


def test_a_battery_does_not_burn_energy_at_negative_prices():
    battery = asset("battery", round_trip_efficiency=0.81, committed=[{"year": 1}])
    outcome = solve_both_ways(feeder(scenarios=day([-300] * 23 + [100]), assets={"battery": battery}))
    year = outcome.tables["feeder_years"].row(0, named=True)
    # Only the one dear hour takes a discharge, of 0.5 MW.
    assert year["discharged_mwh"] == pytest.approx(365 * 0.5)
    assert year["charged_mwh"] == pytest.approx(365 * 0.5 / 0.81)


def test_export_is_limited_and_paid_a_share():
    study = feeder(
        scenarios=[{"pv": 1.0}, {"pv": 1.0, "price": -50.0}],
        substation={"export_limit_kw": 600, "export_price_share": 0.9},
        assets={"pv": asset("pv", max_units=6)},
    )
    outcome = solve_both_ways(study)
    year = outcome.tables["feeder_years"].row(0, named=True)
    assert outcome.plan["units"].sum() == 4
    # At the negative price the load is imported, and nothing more in order to export it.
    assert (year["exported_mwh"], year["bought_mwh"]) == pytest.approx((0.6 * 4380, 4380))
    assert outcome.objective == pytest.approx(4000 - 0.6 * 4380 * 90 - 4380 * 50)
    causes = outcome.tables["feeder_limits"].select("cause", "energy_mwh").rows()
    assert causes == [("export_limit", pytest.approx(0.4 * 4380)), ("price", pytest.approx(2 * 4380))]


@pytest.mark.parametrize(
    ("substation", "cause"),
    [
        ({}, "export_limit"),
        ({"export_limit_kw": 300}, "export_limit"),
        ({"export_limit_kw": 1900, "capacity_mva": 1.5}, "substation_capacity"),
    ],
)
def test_a_surplus_is_put_down_to_what_keeps_it_from_the_grid(substation, cause):
    study = feeder(
        [("s", 0, 0), ("a", 500, 100), ("b", 500, 100)],
        [("s", "a", 0.3, 0.1), ("a", "b", 0.3, 0.1)],
        scenarios=[{"pv": 1.0}, {"pv": 0.0}],
        substation=substation,
        assets={"pv": asset("pv", power_factor=0.9, max_units=6, existing=[{"units": 6}])},
    )
    assert solve(study).tables["feeder_limits"].select("effect", "cause").rows() == [("curtailed", cause)]


def test_loads_that_differ():
    study = feeder(
        buses=[("s", 0, 0), ("a", 1000, 0), ("b", 1000, 0, 0.5), ("c", 1000, 0, 0.5)],
        branches=[("s", bus, 0, 0) for bus in "abc"],
        scenarios=[{"demand": 0.5}],
        horizon={"years": 2, "demand_growth": 0.1},
        loads={
            "growth_by_bus": {"c": 0},
            "new": [{"bus": "a", "p_kw": 400, "first_year": 2, "profile": "flat"}],
        },
    )
    demand = solve_both_ways(study).tables["feeder_years"]["demand_mwh"].to_list()
    assert demand == pytest.approx([1.5 * 8760, ((1.1 + 1.5 + 1) / 2 + 0.4) * 8760])


@pytest.mark.parametrize(("weight", "units", "objective"), [(0, 0, 1_226_400), (0.5, 1, 1_560_700)])
def test_risk_makes_a_hedge_worth_building(weight, units, objective):
    study = feeder(
        scenarios=[{"hours": 7884.0}, {"hours": 876.0, "price": 500.0, "wind": 1.0}],
        assets={"wind": asset("wind", capex=290_500)},
        risk={"cvar_level": 0.8, "cvar_weight": weight},
    )
    # An hour costs 140 on average and 300 in the worst fifth; with the turbine, 115 and 175.
    # So the weight of 0.5 gives 8,760 x 145 + 290,500.
    outcome = solve_both_ways(study)
    assert outcome.plan["units"].sum() == units
    assert outcome.objective == pytest.approx(objective)


def capped(policy, **settings):
    """Each turbine costs more than it saves, and displaces 1,752 MWh and 876 t."""
    assets = {"wind": asset("wind", capex=2_000_000, lifetime_years=10, max_units=3)}
    return feeder(
        scenarios=[{"wind": 0.4}],
        substation={"co2_t_per_mwh": 0.5},
        horizon={"years": 2},
        assets=assets,
        policy=policy,
        **settings,
    )


@pytest.mark.parametrize("policy", [{"co2_cap_t": {2: 3000}}, {"min_renewable_share": {2: 0.3}}])
def test_a_policy_forces_building_from_its_year(policy):
    outcome = solve_both_ways(capped(policy))
    assert builds(outcome) == [(2, "a", "wind", 2)]
    assert outcome.objective == pytest.approx(2 * 876_000 + 2 * (200_000 - 175_200))


def test_a_cap_changes_the_dispatch():
    study = feeder(
        scenarios=[{"wind": 1.0, "price": -10.0}],
        substation={"co2_t_per_mwh": 0.5},
        assets={"wind": asset("wind", existing=[{}])},
        policy={"co2_cap_t": 3000},
    )
    assert solve_both_ways(study).objective == pytest.approx(-10 * 6000)


def test_a_policy_that_cannot_be_met_says_why():
    beyond_reach = solve_both_ways(capped({"co2_cap_t": 1000}))
    assert beyond_reach.status == "infeasible"
    assert "policy.co2_cap_t in year 1: emissions are at least 1,752 t" in beyond_reach.summary
    beyond_budget = solve_both_ways(capped({"co2_cap_t": 3000}, economics={"annuity_budget": 300_000}))
    assert beyond_budget.status == "infeasible"
    assert "budgets" in beyond_budget.summary


OPTIONS = {
    "reinforcement": {
        "assets": {"line": asset("reinforcement", buses=["bus 1"], rating_mva=4, lifetime_years=9)}
    },
    "export": {"substation": {"export_limit_kw": 500, "export_price_share": 0.8}},
    "another turbine": {"assets": {"big": asset("wind", buses=["bus 3"], unit_kw=900, capex=200_000)}},
}


@pytest.mark.parametrize("loss_model", ["adaptive", "uniform"])
@pytest.mark.parametrize("option", OPTIONS)
def test_one_more_option_never_raises_the_optimum(option, loss_model):
    study = random_feeder(11, bus_count=4, years=2, network={"loss_model": loss_model})
    assert solve_both_ways(changed(study, **OPTIONS[option])).objective <= solve(study).objective * (1 + 2e-7)


def test_offering_a_battery_never_raises_the_optimum():
    study = random_feeder(5, bus_count=3, years=1, scenario_count=24)
    table = study.tables["scenario_table"].with_columns(hours=365.0)
    study.tables["scenario_table"] = table
    offered = changed(study, assets={"battery": asset("battery", buses=["bus 2"], capex=30_000, max_units=2)})
    assert solve_both_ways(offered).objective <= solve(changed(study)).objective
