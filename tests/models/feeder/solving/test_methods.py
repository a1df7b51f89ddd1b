"""The decomposition against the extensive form and against enumeration."""

from dataclasses import replace
from itertools import product

import polars as pl
import pytest
from support.feeders import asset, changed, evaluate, feeder, random_feeder, solve, solve_both_ways
from support.studies import kpis

from nightplan.models.feeder.kind import KIND
from nightplan.schemas.errors import InputError


@pytest.mark.parametrize("seed", range(8))
def test_both_methods_agree(seed):
    solve_both_ways(random_feeder(seed, network={"loss_model": ["adaptive", "uniform"][seed % 2]}))


@pytest.mark.parametrize("seed", range(2))
def test_both_methods_agree_under_risk_and_a_cap(seed):
    study = random_feeder(seed, bus_count=4, years=2, risk={"cvar_weight": 0.4, "cvar_level": 0.7})
    free = solve_both_ways(study)
    cap_t = 0.9 * free.tables["feeder_years"]["co2_t"].max()
    assert solve_both_ways(changed(study, policy={"co2_cap_t": cap_t})).objective > free.objective


def test_enumeration_finds_the_same_optimum():
    assets = {
        "wind": asset("wind", capex=300_000, lifetime_years=2, power_factor=0.9, buses=["b"]),
        "bank": asset("capacitor", unit_kvar=300, capex=9000, lifetime_years=5, buses=["a", "b"]),
        "transformer": asset("transformer", capex=50_000, lifetime_years=5),
    }
    study = feeder(
        buses=[("s", 0, 0), ("a", 700, 400), ("b", 600, 350)],
        branches=[("s", "a", 2, 1.5), ("a", "b", 3, 1)],
        scenarios=[{"hours": 300.0}, {"hours": 8460.0, "demand": 0.6, "wind": 0.35}],
        substation={"capacity_mva": 1.7},
        horizon={"years": 2, "demand_growth": 0.15},
        economics={"discount_rate": 0.1, "interest_rate": 0.05, "annuity_budget": 175_000},
        assets=assets,
        replay={"years": "none"},
    )
    sites, costs = [("b", "wind"), ("a", "bank"), ("b", "bank"), ("s", "transformer")], []
    for years in product((None, 1, 2), repeat=len(sites)):
        rows = [(year, *site, 1) for year, site in zip(years, sites, strict=True) if year]
        try:
            costs.append(evaluate(study, rows).objective)
        except InputError:
            continue
    assert 20 < len(costs) < 81
    assert solve_both_ways(study).objective == pytest.approx(min(costs), rel=1e-7)


@pytest.fixture(scope="module")
def larger():
    """Enough scenarios and sites for the coarse start, the rounding and the local search."""
    small_units = {"lifetime_years": 20, "max_units": 12}
    assets = {
        "wind": {**small_units, "unit_kw": 100, "capex": 330_000},
        "pv": {**small_units, "unit_kw": 50, "capex": 150_000, "capex_growth": 0},
        "bank": {**small_units, "unit_kvar": 50},
        "transformer": {**small_units, "unit_kva": 200},
    }
    study = random_feeder(
        3,
        bus_count=7,
        scenario_count=48,
        years=9,
        assets=assets,
        solver={"gap": 0.002},
        horizon={"demand_growth": 0.03},
    )
    return study, solve(study, threads=2)


@pytest.mark.slow
def test_the_bound_lies_below_a_closer_solve(larger):
    study, outcome = larger
    closer = solve(changed(study, solver={"gap": 8e-4}))
    assert (outcome.status, closer.status) == ("optimal", "optimal")
    assert outcome.bound <= closer.objective and closer.bound <= outcome.objective
    assert evaluate(study, outcome.plan).objective == pytest.approx(outcome.objective, rel=1e-8)


def test_the_plan_does_not_depend_on_threads_or_row_order(larger):
    study, outcome = larger
    shuffled = study.tables | {name: study.tables[name].reverse() for name in ("buses", "branches")}
    again = solve(replace(study, tables=shuffled), threads=1)
    assert again.plan.equals(outcome.plan)
    assert (again.objective, again.bound) == (outcome.objective, outcome.bound)


@pytest.mark.slow
def test_an_earlier_plan_is_kept_while_it_is_within_the_gap(larger):
    study, outcome = larger
    earlier = {"start_plan": outcome.plan, "memory": outcome.memory}
    nudged = solve(changed(study, economics={"co2_price_per_t": 40.2}, solver={"gap": 0.004}), **earlier)
    assert nudged.status == "optimal" and nudged.plan.equals(outcome.plan)

    for change in ({"economics": {"co2_price_per_t": 0}}, {"assets": {"wind": {"capex": 5e6}}}):
        warm, cold = solve(changed(study, **change), **earlier), solve(changed(study, **change))
        assert warm.status == "optimal" and warm.bound <= cold.objective and cold.bound <= warm.objective
    assert not warm.plan.equals(outcome.plan)


def test_a_start_that_no_longer_fits_is_ignored():
    study = random_feeder(1)
    gone = pl.DataFrame({"year": [1], "bus": ["nowhere"], "asset": ["wind"], "units": [1]})
    assert solve(study, start_plan=gone, memory=b"torn").objective == solve(study).objective


@pytest.mark.parametrize("method", ["decomposition", "extensive"])
def test_at_the_time_limit_there_is_a_plan_with_its_true_cost(larger, method):
    study, best = larger
    outcome = solve(changed(study, solver={"time_limit_s": 1e-6, "method": method}))
    assert outcome.status == "feasible"
    assert outcome.objective == pytest.approx(evaluate(study, outcome.plan).objective, rel=1e-8)
    assert outcome.bound <= best.objective


def test_the_check_objects_to_what_is_tampered_with():
    study = random_feeder(2)
    outcome = solve(study)
    years, buses = outcome.tables["feeder_years"], outcome.tables["feeder_buses"]

    def with_years(**columns):
        return {"tables": outcome.tables | {"feeder_years": years.with_columns(**columns)}}

    tampered = {
        "do not add up": {"objective": outcome.objective + 5},
        "not those of the plan": {"plan": outcome.plan[1:]},
        "max_units": {"plan": outcome.plan.with_columns(units=9)},
        "bound": {"bound": outcome.objective + 1},
        "does not balance": with_years(bought_mwh=pl.col("bought_mwh") + 1),
        "voltage_min_pu": {
            "tables": outcome.tables | {"feeder_buses": buses.with_columns(voltage_min_pu=0.9)}
        },
    }
    assert kpis(outcome)["cost_investment"] > 0
    for objection, change in tampered.items():
        assert objection in " ".join(KIND.verify(study, replace(outcome, **change)))


def test_a_search_that_pauses_for_the_ac_check_goes_on_to_the_optimum(monkeypatch):
    for name, value in {
        "rounds._PAUSE_SHARE": 0,
        "solving.incumbent._PAUSE_GAP": 100,
        "rounds.recalibrated": lambda calibration, *_: (calibration, False),
    }.items():
        monkeypatch.setattr(f"nightplan.models.feeder.{name}", value)
    resumed = 0
    for seed in range(3):
        study, events = random_feeder(seed, replay={"years": "sample"}), []
        outcome = solve(study, report=events.append)
        reference = solve(changed(study, solver={"method": "extensive"}))
        assert outcome.status == "optimal"
        assert outcome.objective == pytest.approx(reference.objective, rel=2e-7)
        resumed += events.count("Solving") - 1
    assert resumed
