"""The plain Pyomo statement of the whole problem, which the decomposition must agree with."""

import numpy as np
import pytest
from support.feeders import asset, changed, feeder, merged, random_feeder, solve, solve_both_ways

from nightplan.models.feeder.formulation.whole_problem import build_whole_problem


def test_a_printed_row_reads_as_its_equation():
    model = build_whole_problem(feeder(scenarios=[{"pv": 0.8}], assets={"roof": asset("pv")}))
    assert str(model.output_mw_limit[1, 1, "roof", "a"].expr) == (
        "output_mw[1,1,roof,a]  <=  0.4*in_service[1,roof,a]"
    )
    balance = str(model.active_balance[1, 1, "a"].expr)
    assert "- served_mw[1,1,load,a] + output_mw[1,1,roof,a]" in balance and "forward_mw[1,1,a,1]" in balance


def random_options(random):
    """Each option is on in about half of the studies."""
    line = asset("reinforcement", buses=["bus 1", "bus 2"], rating_mva=4, capex=40_000, lifetime_years=9)
    new_load = {"bus": "bus 2", "p_kw": 200, "q_kvar": 60, "first_year": 2, "profile": "flat"}
    options = [
        {"network": {"loss_model": "uniform"}},
        {"substation": {"export_limit_kw": 600, "export_price_share": 0.7}},
        {"economics": {"loss_surcharge": True, "capex_budget": 1.5e6, "yearly_capex_budget": 1e6}},
        {"horizon": {"co2_price_growth": 0.2}, "loads": {"new": [new_load], "growth_by_bus": {"bus 1": 0}}},
        {"risk": {"cvar_weight": random.uniform(0.1, 0.9), "cvar_level": random.uniform(0.5, 0.95)}},
        {"policy": {"min_renewable_share": {2: 0.1}}},
        {"assets": {"line": line}},
        {"assets": {"tap": asset("regulator", buses=["bus 2"], capex=20_000)}},
        {"assets": {"pv": {"curtailable": False, "absorb_power_factor": 0.9}}},
        {"economics": {"curtailment_cost_per_mwh": 60}, "substation": {"reactive_limit_mvar": 0.4}},
        {"economics": {"viewpoint": "operator"}},
        {"policy": {"serve_all_load": True}, "assets": {"transformer": {"max_units": 5}}},
        {
            "assets": {
                "wind": {"existing": [{"bus": "bus 1", "last_year": 1}], "ruled_out": [{"last_year": 1}]}
            }
        },
        {"assets": {"transformer": {"committed": [{"year": 2}]}}},
    ]
    settings = {}
    for option in options:
        if random.random() < 0.5:
            settings = merged(settings, option)
    return settings


@pytest.mark.parametrize("seed", range(12))
def test_both_methods_agree_with_any_options(seed):
    random = np.random.default_rng(seed)
    study = random_feeder(100 + seed, bus_count=4, scenario_count=4, years=2, **random_options(random))
    if seed % 3 == 0 and (free := solve(study)).objective is not None:
        study = changed(study, policy={"co2_cap_t": 0.95 * free.tables["feeder_years"]["co2_t"].max()})
    is_bound_by_rules = seed % 3 == 0 or study.settings.policy.serve_all_load
    assert solve_both_ways(study).status in ("optimal", "infeasible" if is_bound_by_rules else "optimal")


def test_both_methods_agree_on_storage_under_risk():
    battery = asset("battery", buses=["bus 2"], capex=30_000, max_units=2)
    study = random_feeder(
        5, bus_count=3, years=1, scenario_count=48, risk={"cvar_weight": 0.3, "cvar_level": 0.6}
    )
    study.tables["scenario_table"] = study.tables["scenario_table"].with_columns(hours=182.5)
    outcome = solve_both_ways(changed(study, assets={"battery": battery}))
    assert "battery" in outcome.plan["asset"]
