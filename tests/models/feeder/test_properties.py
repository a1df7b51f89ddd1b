"""What must hold for any study, tried on seeded random ones."""

import numpy as np
import pytest
from support.feeders import asset, builds, changed, feeder, random_feeder, solve
from support.studies import kpis
from support.sweep_flow import sweep

UNUSED_OPTIONS = {
    "export that earns nothing": {"substation": {"export_limit_kw": 5000, "export_price_share": 0}},
    "a reactive limit never reached": {"substation": {"reactive_limit_mvar": 50}},
    "a battery too dear to build": {"assets": {"store": asset("battery", buses=["bus 2"], capex=1e9)}},
    "a line too dear to build": {
        "assets": {"line": asset("reinforcement", buses="all", rating_mva=9, capex=1e9)}
    },
    "a regulator too dear to build": {"assets": {"tap": asset("regulator", buses=["bus 2"], capex=1e9)}},
    "a price on curtailing plant that is not there": {"economics": {"curtailment_cost_per_mwh": 80}},
    "a cap never reached": {"policy": {"co2_cap_t": 1e6}},
}


@pytest.mark.parametrize(("seed", "option"), list(enumerate(UNUSED_OPTIONS)))
def test_an_unused_option_changes_nothing(seed, option):
    # Too little generation for a surplus, so that nothing could be exported.
    small = {"max_units": 2, "unit_kw": 50, "capex": 40_000}
    study = random_feeder(seed, bus_count=4, years=2, scenario_count=24, assets={"wind": small, "pv": small})
    study.tables["scenario_table"] = study.tables["scenario_table"].with_columns(hours=365.0)
    plain, offered = solve(changed(study)), solve(changed(study, **UNUSED_OPTIONS[option]))
    assert builds(plain) and builds(offered) == builds(plain)
    assert offered.objective == pytest.approx(plain.objective, rel=2e-7)


@pytest.mark.parametrize("seed", range(6))
def test_an_asset_without_benefit_is_never_built(seed):
    """Not for its subsidy, and not because a wide gap would hide its small cost."""
    random = np.random.default_rng(seed)
    money = {"capex": random.choice([0, 10, 1e5]), "subsidy": random.uniform(0.3, 1), "lifetime_years": 25}
    idle = {"pv": money | {"capex_growth": 0.1}, "transformer": money}
    study = random_feeder(
        seed, bus_count=5, assets=idle, substation={"capacity_mva": 30}, solver={"gap": 0.02}
    )
    study.tables["scenario_table"] = study.tables["scenario_table"].with_columns(pv=0.0)
    plan = solve(changed(study)).plan
    assert not {"pv", "transformer"} & set(plan["asset"])


def growing_feeder(seed):
    """Nothing may be shed or curtailed, so the plan alone settles every flow."""
    random = np.random.default_rng(seed)
    names = ["s", *"abcde"]
    branches = [
        (
            names[random.integers(max(0, number - 2), number)],
            name,
            *random.uniform(0.6, 1.8, 2),
            random.uniform(1.5, 3),
        )
        for number, name in enumerate(names[1:], 1)
    ]
    loads = {name: random.uniform(200, 500) * (1 + 1j * random.uniform(0.1, 0.5)) for name in names[1:]}
    scenarios = [
        {"hours": 50.0},
        {"hours": 700.0, "demand": 0.25, "pv": 1.0},
        {"hours": 8010.0, "demand": 0.6, "pv": 0.2},
    ]
    roof = {
        "buses": ["e"],
        "unit_kw": random.uniform(1000, 2000),
        "existing": [{"last_year": 2}],
        "capex": 1e9,
    }
    assets = {
        "roof": asset("pv", curtailable=False, **roof),
        "line": asset(
            "reinforcement", buses="all", impedance_share=0.35, rating_mva=6, capex=2e5, lifetime_years=30
        ),
        "transformer": asset("transformer", max_units=6, capex=5e4, lifetime_years=30),
    }
    study = feeder(
        [("s", 0, 0), *((name, load.real, load.imag) for name, load in loads.items())],
        branches,
        scenarios,
        substation={"capacity_mva": 1.8, "export_limit_kw": 9000, "voltage_pu": 1.01},
        horizon={"years": 5, "demand_growth": 0.15},
        economics={"discount_rate": 0.05},
        policy={"serve_all_load": True},
        solver={"gap": 0.001},
        assets=assets,
    )
    return study, branches, loads, scenarios, roof["unit_kw"]


@pytest.mark.parametrize("seed", range(8))
def test_a_plan_whose_check_passed_holds_in_every_year_under_another_power_flow(seed):
    study, branches, loads, scenarios, roof_kw = growing_feeder(seed)
    outcome = solve(study)
    assert (outcome.status, outcome.ac_check) == ("optimal", "passed")
    assert kpis(outcome)["unserved_mwh"] == kpis(outcome)["curtailed_mwh"] == 0
    assert "line" in outcome.plan["asset"]
    for year in range(1, 6):
        built = [row for row in builds(outcome) if row[0] <= year]
        new = {bus for _, bus, name, _ in built if name == "line"}
        lines = [
            (a, b, 0.35 * r, 0.35 * x, 6) if b in new else (a, b, r, x, mva) for a, b, r, x, mva in branches
        ]
        capacity_mva = 1.8 + 0.5 * sum(units for _, _, name, units in built if name == "transformer")
        for hour in scenarios:
            power = {
                bus: load / 1000 * hour.get("demand", 1) * 1.15 ** (year - 1) for bus, load in loads.items()
            }
            power["e"] -= roof_kw / 1000 * hour.get("pv", 0) * (year <= 2)
            voltages, currents, source_mva = sweep(lines, power, 1.01)
            assert min(voltages.values()) >= 0.949 and max(voltages.values()) <= 1.051
            assert all(currents[bus] <= 1.01 * mva for _, bus, _, _, mva in lines)
            assert source_mva <= 1.01 * capacity_mva
