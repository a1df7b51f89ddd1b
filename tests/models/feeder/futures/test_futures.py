"""Planning on a tree of futures, by hand, against enumeration and against the extensive form."""

from itertools import product

import numpy as np
import pytest
from support.feeders import (
    asset,
    builds,
    changed,
    evaluate,
    feeder,
    random_feeder,
    solve,
    solve_both_ways,
    unchecked,
)
from support.studies import kpis

from nightplan.models.feeder.kind import KIND
from nightplan.schemas.errors import InputError


def orders(outcome):
    return outcome.plan.select("year", "asset", "units", "order_year", "future").rows()


def factory_or_not(probability=0.3, **settings):
    """1 MW behind a line of 1.2 MVA. From year 2, a factory may add half as much. The peak lasts 100 hours.

    The new line costs 40,000 a year, and takes a year to lay. Energy is free, so nothing else costs money.
    """
    line = asset("reinforcement", capex=1_600_000, lifetime_years=40, lead_time_years=1)
    futures = {
        "factory": {"first_year": 2, "probability": probability, "new_loads": [{"bus": "a", "p_kw": 500}]},
        "quiet": {"first_year": 2, "probability": 1 - probability},
    }
    study = feeder(
        branches=[("s", "a", 0, 0, 1.2)],
        scenarios=[{"hours": 100.0, "price": 0.0}, {"hours": 8660.0, "demand": 0.5, "price": 0.0}],
        horizon={"years": 4},
        policy={"serve_all_load": True},
        assets={"line": line},
        futures=futures,
    )
    return changed(study, **settings)


CONTRACT = asset("flexibility", unit_kw=300, availability_per_kw_year=100, use_per_mwh=500, lifetime_years=1)


def test_without_a_contract_the_line_is_ordered_before_anything_is_known():
    outcome = solve_both_ways(factory_or_not())
    assert orders(outcome) == [(2, "line", 1, 1, None)]
    assert outcome.objective == pytest.approx(3 * 40_000)
    assert outcome.summary == "Order now: reinforce 1 branch."


def test_a_contract_defers_the_line_until_the_future_is_known():
    outcome = solve_both_ways(factory_or_not(assets={"contract": CONTRACT}))
    figures = kpis(outcome)
    assert orders(outcome) == [(2, "contract", 1, 2, "factory"), (3, "line", 1, 2, "factory")]
    # With the factory: a year's contract at 30,000 + 0.3 MW x 100 h x 500, and then the line for two years.
    assert outcome.objective == pytest.approx(0.3 * (45_000 + 2 * 40_000))
    assert figures["cost_flexibility"] == pytest.approx(0.3 * 45_000)
    assert figures["capex_total"] == pytest.approx(0.3 * 1_600_000)
    # Who knows of the factory orders the line at once, and saves 5,000.
    assert figures["value_of_perfect_information"] == pytest.approx(0.3 * 5000)
    # The best single plan holds the contract for three years, and uses it only with the factory.
    assert figures["value_of_adapting"] == pytest.approx(3 * (30_000 + 0.3 * 15_000) - outcome.objective)
    futures = outcome.tables["feeder_futures"].select("future", "present_cost", "regret_low", "ac_check")
    assert futures.rows() == [
        ("factory", pytest.approx(125_000), pytest.approx(5000), "passed"),
        ("quiet", 0, 0, "passed"),
    ]
    assert outcome.summary.startswith("Order nothing now. If 'factory' comes, ")


def test_the_released_views_keep_one_row_for_each_year():
    outcome = solve(factory_or_not(assets={"contract": CONTRACT}))
    years, by_future = outcome.tables["feeder_years"], outcome.tables["feeder_years_by_future"]
    assert years["year"].to_list() == [1, 2, 3, 4] and by_future.height == 7
    assert years["demand_mwh"].to_list() == pytest.approx([4430, *[4430 * 1.15] * 3])
    assert years["peak_loading"][1] == by_future.filter(future="factory", year=2)["peak_loading"].item()
    assert outcome.tables["feeder_costs"]["present_cost"].sum() == pytest.approx(outcome.objective)
    assert outcome.tables["feeder_fleet"].is_empty() and outcome.tables["feeder_fleet_by_future"].height == 3
    for name, frame in outcome.tables.items():
        KIND.result_tables[name].validate(frame)


def test_a_contract_can_turn_down_plant_that_nobody_else_controls():
    contract = CONTRACT | {"turns_down": "generation", "max_units": 5}
    roofs = asset("pv", unit_kw=2700, curtailable=False, buses=[])
    sunny = {"first_year": 2, "probability": 0.5, "new_plant": [{"asset": "roofs", "bus": "a"}]}
    study = feeder(
        branches=[("s", "a", 0, 0, 1.2)],
        scenarios=[{"hours": 100.0, "pv": 1.0, "price": 0.0}, {"hours": 8660.0, "price": 0.0}],
        substation={"export_limit_kw": 9000},
        horizon={"years": 2},
        assets={"roofs": roofs, "contract": contract},
        futures={"sunny": sunny, "dull": {"first_year": 2, "probability": 0.5}},
    )
    outcome = solve_both_ways(study)
    assert orders(outcome) == [(2, "contract", 2, 2, "sunny")]
    assert outcome.objective == pytest.approx(0.5 * (60_000 + 0.5 * 100 * 500))


def test_a_future_has_its_own_growth_from_its_first_year():
    fast = {"first_year": 3, "probability": 0.5, "demand_growth": 0.5, "price_growth": 1.0}
    futures = {"fast": fast, "usual": {"first_year": 3, "probability": 0.5}}
    futures |= {name: {"parent": "fast", "first_year": 4, "probability": 0.5} for name in ("on", "stops")}
    futures["stops"] |= {"demand_growth": 0, "capex_growth": {"bank": -0.5}}
    bank = asset("capacitor", committed=[{"year": 4}])
    study = feeder(horizon={"years": 4, "demand_growth": 0.1}, futures=futures, assets={"bank": bank})
    costs = dict(solve_both_ways(study).tables["feeder_futures"].select("future", "present_cost").rows())
    first = 1 + 1.1 + 1.65 * 2
    assert costs["usual"] == pytest.approx(876_000 * (1 + 1.1 + 1.21 + 1.331) + 1000)
    assert costs["on"] == pytest.approx(876_000 * (first + 2.475 * 4) + 1000)
    assert costs["stops"] == pytest.approx(876_000 * (first + 1.65 * 4) + 500)
    assert costs["fast"] == pytest.approx((costs["on"] + costs["stops"]) / 2)


def random_tree(seed, **settings):
    random = np.random.default_rng(seed)
    chance, lead = random.uniform(0.2, 0.8), int(random.integers(2))
    depot = {"bus": "bus 2", "p_kw": random.uniform(200, 600), "q_kvar": 80}
    futures = {
        "high": {"first_year": 2, "probability": chance, "demand_growth": 0.25, "capex_growth": -0.15},
        "low": {"first_year": 2, "probability": 1 - chance, "demand_growth": -0.05, "price_growth": 0.3},
        "depot": {"parent": "low", "first_year": 3, "probability": 0.4, "new_loads": [depot]},
        "no depot": {"parent": "low", "first_year": 3, "probability": 0.6},
    }
    line = asset(
        "reinforcement", buses=["bus 1"], rating_mva=4, capex=200_000, lifetime_years=9, lead_time_years=1
    )
    assets = {"transformer": {"lead_time_years": lead}, "wind": {"lead_time_years": 1 - lead}, "line": line}
    assets["contract"] = CONTRACT | {"buses": ["bus 2"], "unit_kw": 100, "lifetime_years": 2, "max_units": 2}
    for name, bus in (("wind", "bus 3"), ("pv", "bus 1"), ("bank", "bus 2")):
        assets[name] = assets.get(name, {}) | {"buses": [bus], "max_units": 2}
    economics = {"capex_budget": 1.5e6}
    return random_feeder(
        seed, bus_count=4, scenario_count=3, futures=futures, assets=assets, economics=economics, **settings
    )


@pytest.mark.parametrize(("seed", "foresight_pays"), [(0, False), (1, False), (4, True)])
def test_both_methods_agree_and_knowing_more_never_costs_more(seed, foresight_pays):
    study = random_tree(seed)
    outcome = solve_both_ways(study)
    figures, futures = kpis(outcome), outcome.tables["feeder_futures"].filter("is_final")
    # Perfect information <= the tree <= one fixed plan. A value below zero would be reported as zero.
    for name in ("value_of_perfect_information", "value_of_adapting"):
        assert figures[f"{name}_low"] <= figures[name] + 0.01 <= figures[f"{name}_high"] + 0.02
    assert figures["value_of_adapting"] > 1
    assert (figures["value_of_perfect_information"] > 1) == foresight_pays
    assert futures["probability"].dot(futures["present_cost"]) == pytest.approx(outcome.objective)
    assert evaluate(study, outcome.plan).objective == pytest.approx(outcome.objective, rel=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_identical_futures_give_the_plan_and_cost_of_none(seed):
    study = random_feeder(seed, bus_count=4, assets={"wind": {"lead_time_years": 1}})
    twins = {
        name: {"first_year": 2, "probability": chance} for name, chance in (("one", 0.25), ("other", 0.75))
    }
    chain, tree = solve(study), solve(changed(study, futures=twins))
    assert tree.objective == pytest.approx(chain.objective, rel=2e-7)
    assert orders(tree) == orders(chain)


@pytest.fixture(scope="module")
def enumerated():
    """Every plan of transformers for two years, with its cost in each future, worked out by hand.

    The substation has 1 MVA. A unit adds 0.5, costs 1,000,000 a year, and must be ordered a year ahead.
    """
    loads_mw = {"boom": 2.2, "steady": 1.4, "flat": 1.0}
    chances = {"boom": 0.1, "steady": 0.2, "flat": 0.7}
    futures = {
        name: {"first_year": 2, "probability": chances[name], "demand_growth": load - 1}
        for name, load in loads_mw.items()
        if name != "boom"
    }
    futures["boom"] = {"first_year": 2, "probability": 0.1, "new_loads": [{"bus": "a", "p_kw": 1200}]}
    study = feeder(
        scenarios=[{"price": 0.0}],
        substation={"capacity_mva": 1},
        horizon={"years": 3},
        assets={
            "transformer": asset("transformer", capex=9e6, lifetime_years=9, max_units=3, lead_time_years=1)
        },
        futures=futures,
    )
    plans = {}
    for common, *own in product(range(4), repeat=4):
        if common + max(own) <= 3:
            plans[common, *own] = [
                sum(
                    1e6 * units + 8760 * 1000 * max(load - 1 - 0.5 * units, 0)
                    for units, load in (
                        (common, first),
                        (common + more, first**2 if name == "steady" else first),
                    )
                )
                for (name, first), more in zip(loads_mw.items(), own, strict=True)
            ]
    return study, np.array([*plans.values()]), np.array([*chances.values()])


def test_enumeration_finds_the_same_expected_cost_and_values(enumerated):
    study, costs, chances = enumerated
    outcome = solve_both_ways(study)
    assert outcome.objective == pytest.approx((costs @ chances).min())
    assert kpis(outcome)["value_of_perfect_information"] == pytest.approx(
        outcome.objective - costs.min(axis=0) @ chances
    )


def test_enumeration_finds_the_same_least_worst_regret(enumerated):
    study, costs, chances = enumerated
    worst = (costs - costs.min(axis=0)).max(axis=1)
    cautious = solve(changed(study, risk={"criterion": "least_worst_regret"}))
    assert kpis(cautious)["worst_regret"] == pytest.approx(worst.min())
    assert cautious.objective == pytest.approx((costs @ chances)[np.isclose(worst, worst.min())].min())
    assert kpis(solve(study))["worst_regret"] > 1.5 * worst.min()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((2, "a", "line", 1, None, None, "factory"), "is not known until year 2"),
        ((3, "a", "line", 1, None, 3, None), "too late for a lead time of 1"),
        ((3, "a", "line", 1, None, None, "factroy"), "no future 'factroy'"),
        ((1, "a", "line", 1), "too soon for assets.line.lead_time_years"),
    ],
)
def test_a_given_plan_may_not_know_too_much(row, words):
    with pytest.raises(InputError, match=words):
        evaluate(factory_or_not(), [row])


def test_a_plan_that_fails_in_one_future_names_it():
    outcome = evaluate(factory_or_not(), [(3, "a", "line", 1, None, None, "factory")])
    assert outcome.status == "infeasible"
    assert "year 2 of the future 'factory'" in outcome.summary and "branch to bus a" in outcome.summary


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"probability": 0.4}, "add up to 0.9"),
        ({"first_year": 3}, "not the same first_year"),
        ({"parent": "dry"}, "there is no future 'dry'"),
        ({"parent": "wet"}, "is a circle"),
        ({"new_loads": [{"bus": "x", "p_kw": 1}]}, "bus 'x' does not exist"),
        ({"new_plant": [{"asset": "roof", "bus": "a"}]}, "no asset 'roof'"),
        ({"capex_growth": {"roof": 0.1}}, "no asset 'roof'"),
    ],
)
def test_a_faulty_tree_is_refused(change, words):
    even = {"first_year": 2, "probability": 0.5}
    faults = KIND.input_faults(unchecked(futures={"wet": even | change, "other": even}))
    assert any(words in fault.problem for fault in faults)


@pytest.mark.parametrize(
    ("unit_kva", "fee", "plan"),
    [
        (500, 1000, [(2, "s", "transformer", 1)]),
        (500, 1, [(2, "a", "contract", 1), (3, "a", "contract", 2)]),
        # The first large unit becomes the one that fails, so it adds only the 1.2 MVA that it frees.
        (5000, 1000, [(2, "s", "transformer", 1)]),
    ],
)
def test_firm_capacity_covers_the_peak_with_the_largest_transformer_out(unit_kva, fee, plan):
    contract = CONTRACT | {"unit_kw": 250, "availability_per_kw_year": fee, "max_units": 4}
    transformer = asset("transformer", unit_kva=unit_kva, capex=100_000, lifetime_years=10, max_units=4)
    study = feeder(
        substation={"capacity_mva": 2.3, "largest_transformer_mva": 1.2},
        horizon={"years": 3, "demand_growth": 0.25},
        policy={"firm_capacity": True},
        assets={"transformer": transformer, "contract": contract},
    )
    # 1.1 MVA are firm, and the peak is 1, 1.25 and 1.5625 MVA.
    assert builds(solve_both_ways(study)) == plan
    assert "firm capacity in year 2" in evaluate(study, []).summary


def test_one_large_transformer_is_not_firm_by_itself():
    transformer = asset("transformer", unit_kva=5000, max_units=2)
    study = feeder(
        substation={"capacity_mva": 0.6}, policy={"firm_capacity": True}, assets={"transformer": transformer}
    )
    assert builds(solve_both_ways(study)) == [(1, "s", "transformer", 2)]
    outcome = solve(changed(study, assets={"transformer": {"max_units": 1}}))
    assert outcome.status == "infeasible" and "0.4 MVA too high" in outcome.summary
