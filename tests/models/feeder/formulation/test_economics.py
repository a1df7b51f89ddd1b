"""Money, by hand. The feeder is 1 MW behind a perfect line, which costs 876,000 a year to supply."""

import pytest
from support.feeders import asset, builds, changed, evaluate, feeder, random_feeder, solve, solve_both_ways
from support.studies import kpis

from nightplan.schemas.errors import InputError

WINDY = [{"wind": 0.4}]  # a 500 kW turbine saves 0.2 MW x 8,760 h x 100 = 175,200 a year


def test_annuity_discounting_and_subsidy():
    study = feeder(
        horizon={"years": 3},
        economics={"discount_rate": 0.25, "interest_rate": 0.1},
        assets={"bank": asset("capacitor", capex=2100, lifetime_years=2, subsidy=0.5)},
    )
    figures = kpis(evaluate(study, [(2, "a", "bank", 1)]))
    # 2,100 x 0.1 / (1 - 1.1^-2) = 1,210 in years 2 and 3, which are discounted by 0.8 and 0.64.
    assert figures["cost_investment"] == pytest.approx(1210 * 1.44)
    assert figures["subsidy"] == pytest.approx(0.5 * 1210 * 1.44)
    published = kpis(evaluate(changed(study, network={"loss_model": "uniform"}), [(2, "a", "bank", 1)]))
    assert published["subsidy"] == pytest.approx(1050 * 0.8)
    assert figures["cost_energy"] == pytest.approx(876_000 * 2.44)


def test_growth_of_demand_and_prices():
    study = feeder(
        horizon={"years": 2, "demand_growth": 0.1, "price_growth": 0.2, "co2_price_growth": 0.5},
        substation={"co2_t_per_mwh": 0.5},
        economics={"co2_price_per_t": 20},
    )
    figures = kpis(solve_both_ways(study))
    assert figures["cost_energy"] == pytest.approx(876_000 * (1 + 1.1 * 1.2))
    assert figures["cost_co2"] == pytest.approx(87_600 * (1 + 1.1 * 1.5))


def test_without_interest_a_unit_costs_its_share_and_retires():
    turbine = asset("wind", capex=200_000, lifetime_years=2)
    study = feeder(scenarios=WINDY, horizon={"years": 5}, assets={"wind": turbine})
    once = evaluate(study, [(1, "a", "wind", 1)])
    assert once.objective == pytest.approx(5 * 876_000 - 2 * 175_200 + 2 * 100_000)
    assert once.tables["feeder_fleet"]["year"].to_list() == [1, 2]

    best = solve_both_ways(study)
    assert best.plan["year"].to_list() == [1, 3, 5]
    assert best.objective == pytest.approx(5 * (876_000 - 175_200 + 100_000))


@pytest.mark.parametrize(
    ("budget", "built"),
    [
        ({}, [(1, 4)]),
        ({"annuity_budget": 250_000}, [(1, 2)]),
        ({"capex_budget": 3_500_000}, [(1, 3)]),
        ({"yearly_capex_budget": 1_000_000}, [(1, 1), (2, 1)]),
    ],
)
def test_budgets(budget, built):
    turbine = asset("wind", capex=1_000_000, lifetime_years=10, max_units=4)
    study = feeder(scenarios=WINDY, horizon={"years": 2}, assets={"wind": turbine}, economics=budget)
    assert solve_both_ways(study).plan.select("year", "units").rows() == built


def test_a_budgets_marginal_value_is_the_return_on_the_next_unit():
    turbine = asset("wind", capex=100_000, max_units=4)
    study = feeder(scenarios=WINDY, assets={"wind": turbine}, economics={"annuity_budget": 200_000})
    assert kpis(solve_both_ways(study))["marginal_value_annuity_budget"] == pytest.approx(0.752)


def test_a_falling_price_puts_building_off():
    turbine = asset("wind", capex=1_900_000, lifetime_years=10, capex_growth=-0.5)
    outcome = solve_both_ways(feeder(scenarios=WINDY, horizon={"years": 3}, assets={"wind": turbine}))
    # Year 2 saves 2 x (175,200 - 95,000); year 3 only 175,200 - 47,500.
    assert builds(outcome) == [(2, "a", "wind", 1)]
    assert outcome.objective == pytest.approx(3 * 876_000 - 160_400)


def test_existing_plant_is_free_and_is_replaced():
    turbine = asset("wind", capex=1_000_000, lifetime_years=10, existing=[{"bus": "a", "last_year": 2}])
    outcome = solve_both_ways(feeder(scenarios=WINDY, horizon={"years": 3}, assets={"wind": turbine}))
    assert builds(outcome) == [(3, "a", "wind", 1)]
    assert outcome.objective == pytest.approx(3 * (876_000 - 175_200) + 100_000)


def test_committed_and_ruled_out_builds():
    assets = {
        "dear": asset("wind", capex=9_000_000, lifetime_years=10, committed=[{"year": 3}]),
        "cheap": asset("wind", lifetime_years=10, ruled_out=[{"last_year": 1}]),
    }
    outcome = solve_both_ways(feeder(scenarios=WINDY, horizon={"years": 3}, assets=assets))
    assert builds(outcome) == [(2, "a", "cheap", 1), (3, "a", "dear", 1)]


def test_a_negative_row_retires_a_unit_and_stops_its_annuity():
    study = feeder(horizon={"years": 4}, assets={"bank": asset("capacitor", lifetime_years=10)})
    outcome = evaluate(study, [(1, "a", "bank", 1), (3, "a", "bank", -1)])
    assert kpis(outcome)["cost_investment"] == pytest.approx(200)
    assert any("retire" in note for note in outcome.notes)


def test_a_plan_that_does_not_fit_is_refused_with_every_reason():
    study = feeder(assets={"bank": asset("capacitor")}, economics={"annuity_budget": 1500})
    with pytest.raises(InputError) as refusal:
        evaluate(study, [(1, "a", "bank", 2), (1, "s", "bank", 1), (2, "a", "bank", 1), (1, "a", "mill", 1)])
    for reason in ("max_units", "annuity_budget", "no candidate", "outside the horizon", "no asset 'mill'"):
        assert reason in str(refusal.value)
    with pytest.raises(InputError, match="retire"):
        evaluate(study, [(1, "a", "bank", -1)])


def test_what_the_plan_is_worth():
    study = feeder(
        scenarios=[{"demand": 1.0, "wind": 1.0}, {"demand": 1.0}],
        substation={"capacity_mva": 0.5, "power_factor": 1},
        assets={"wind": asset("wind", unit_kw=1000, capex=400_000), "transformer": asset("transformer")},
        valuation={"grid_only": True, "stochastic": True},
    )
    outcome = solve_both_ways(study)
    figures = kpis(outcome)
    assert outcome.objective == pytest.approx(438_000 + 401_000)
    assert figures["saving_vs_nothing"] == pytest.approx(438_000 + 4_380_000 - 839_000)
    assert figures["saving_vs_grid_only"] == pytest.approx(877_000 - 839_000)
    assert (
        figures["saving_vs_grid_only_low"] <= 38_000.01 and figures["saving_vs_grid_only_high"] >= 37_999.99
    )
    # On the mean hour the turbine does without the transformer. In truth, 0.5 MW is then shed half the time.
    on_averages = 400_000 + 219_000 + 2_190_000
    assert figures["value_of_stochastic_solution_low"] == pytest.approx(on_averages - 839_000)
    assert figures["value_of_stochastic_solution_high"] == pytest.approx(on_averages - 839_000)


def test_each_order_has_the_cost_of_deferring_it():
    assets = {
        "wind": asset("wind", capex=1_000_000, lifetime_years=10),
        "bank": asset("capacitor", committed=[{"year": 1}]),
        "transformer": asset("transformer", lifetime_years=10),
    }
    study = feeder(
        scenarios=WINDY,
        substation={"capacity_mva": 0.5},
        horizon={"years": 3},
        policy={"serve_all_load": True},
        assets=assets | {"transformer": assets["transformer"] | {"unit_kva": 600}},
    )
    orders = solve_both_ways(study).tables["feeder_orders"].select("asset", "deferral_cost", "verdict")
    assert orders.rows() == [
        ("wind", pytest.approx(175_200 - 100_000), "firm"),
        ("bank", None, "committed"),
        ("transformer", None, "needed"),
    ]


def test_a_gap_in_money_narrows_the_gap():
    study = random_feeder(4, solver={"gap": 0.2})
    loose, tight = solve(study), solve(changed(study, solver={"gap_money": 20}))
    assert loose.objective - loose.bound > 20 >= tight.objective - tight.bound and tight.status == "optimal"
    share = (loose.objective - loose.bound) / kpis(loose)["cost_investment"]
    assert kpis(loose)["gap_share_of_investment"] == pytest.approx(share)
