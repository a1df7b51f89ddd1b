"""What an operator decides: conductors from a catalogue, transformers and regulators."""

from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl
import pytest
from support.feeders import (
    asset,
    builds,
    changed,
    evaluate,
    feeder,
    merged,
    prepared,
    solve,
    solve_both_ways,
    unchecked,
)
from support.networks import pandapower, saved, small_net, study_of
from support.studies import kpis, numbered
from support.sweep_flow import sweep

from nightplan.models.feeder.assets.reinforcement import Catalogue
from nightplan.models.feeder.kind import KIND
from nightplan.schemas.errors import InputError

CABLES = {
    "thin": (0.7, 0.1, 100, 20_000),
    "medium": (0.3, 0.12, 200, 60_000),
    "thick": (0.1, 0.1, 400, 100_000),
}
CABLE = {"type": "reinforcement", "catalogue": "cables.csv", "buses": "all", "lifetime_years": 10}
OPERATOR = {"economics": {"viewpoint": "operator"}, "policy": {"serve_all_load": True}}
SCENARIOS = [{"hours": 60.0}, {"hours": 8700.0, "demand": 0.5}]


def cabled(lengths_km, loads_kw, **settings):
    """A chain of lines of 0.6 + 0.35j ohm/km, each with a load at its end."""
    names = "sabcdef"[: len(lengths_km) + 1]
    study = unchecked(
        [("s", 0, 0), *((bus, load, 0.3 * load) for bus, load in zip(names[1:], loads_kw, strict=True))],
        [(a, b, 0.6 * km, 0.35 * km, 3) for a, b, km in zip(names, names[1:], lengths_km, strict=False)],
        SCENARIOS,
        **merged(OPERATOR | {"assets": {"cable": CABLE}}, settings),
    )
    catalogue = numbered(Catalogue.frame([(name, *row) for name, row in CABLES.items()]))
    branches = study.tables["branches"].with_columns(length_km=pl.Series(lengths_km, dtype=pl.Float64))
    return replace(study, tables=study.tables | {"branches": branches, "catalogue:cable": catalogue})


@pytest.mark.parametrize("seed", range(4))
def test_the_catalogue_plan_is_the_cheapest_that_holds_in_ac(seed):
    """Against every choice of conductors, those that are screened out included."""
    random = np.random.default_rng(seed)
    lengths_km, loads_kw = random.uniform(1, 3, 4), random.uniform(450, 700, 4)
    costs = {}
    for choice in product([None, *CABLES], repeat=4):
        figures = [(0.6, 0.35, 3 / 3**0.5 * 100, 0) if name is None else CABLES[name] for name in choice]
        lines = [
            (a, b, r * km, x * km)
            for a, b, km, (r, x, *_) in zip("sabc", "abcd", lengths_km, figures, strict=True)
        ]
        cost = sum(km * row[3] for km, row in zip(lengths_km, figures, strict=True)) / 10
        for hour in SCENARIOS:
            power = {
                bus: hour.get("demand", 1) * load * (1 + 0.3j) / 1000
                for bus, load in zip("abcd", loads_kw, strict=True)
            }
            voltages, currents, _ = sweep(lines, power)
            holds = all(
                currents[bus] <= row[2] * 3**0.5 / 100 for bus, row in zip("abcd", figures, strict=True)
            )
            cost += 100 * hour["hours"] * sum(r / 100 * currents[bus] ** 2 for _, bus, r, _ in lines)
            cost += 0 if holds and min(voltages.values()) >= 0.95 else np.inf
        costs[choice] = cost
    outcome = solve_both_ways(prepared(cabled(lengths_km, loads_kw)))
    chosen = dict(outcome.plan.select("bus", "conductor").rows())
    assert chosen and outcome.ac_check == "passed"
    assert costs[tuple(map(chosen.get, "abcd"))] == pytest.approx(min(costs.values()), rel=0.005)
    assert outcome.objective == pytest.approx(min(costs.values()), rel=0.02)


def test_a_conductor_is_priced_by_length_and_named_in_the_plan():
    study = prepared(cabled([4.2], [2500], assets={"cable": {"capex": 5000}}))
    outcome = solve(study)
    assert (
        outcome.plan["conductor"].to_list() == ["medium"] and "reinforce 1 branch, 4.2 km" in outcome.summary
    )
    assert kpis(outcome)["capex_total"] == pytest.approx(5000 + 4.2 * 60_000)
    assert evaluate(study, outcome.plan).objective == pytest.approx(outcome.objective)
    with pytest.raises(InputError, match=r"names no conductor\. Use one of medium, thick, thin"):
        evaluate(study, [(1, "a", "cable", 1)])
    assert "serve all load in year 1" in evaluate(study, [(1, "a", "cable", 1, "thin")]).summary


@pytest.mark.parametrize(
    ("lengths_km", "keys", "words"),
    [
        ([0], {}, "no line has one"),
        ([1, 0], {"buses": ["b"]}, "is no line with a length"),
        ([1], {"committed": [{"bus": "a", "year": 1}]}, "names no conductor"),
        ([1], {"ruled_out": [{"conductor": "thik"}]}, "no conductor 'thik'"),
    ],
)
def test_a_catalogue_that_does_not_fit_is_refused(lengths_km, keys, words):
    faults = KIND.input_faults(cabled(lengths_km, [100] * len(lengths_km), assets={"cable": keys}))
    assert [words in fault.problem for fault in faults] == [True]


def test_the_operator_pays_for_losses_but_not_for_energy():
    study = feeder(branches=[("s", "a", 2, 0)], scenarios=[{}, {"price": -50.0}], **OPERATOR)
    # With r = 0.02 pu, P = 1 + r P^2 gives P = 1.02084. Losses earn nothing at the negative price.
    assert solve_both_ways(study).objective == pytest.approx(0.02084 * 4380 * 100, rel=0.02)


def test_the_operator_does_not_curtail_to_save_losses():
    study = feeder(
        branches=[("s", "a", 1, 0)],
        scenarios=[{"pv": 1.0}],
        substation={"export_limit_kw": 9000},
        assets={"pv": asset("pv", unit_kw=4000, existing=[{}])},
        **OPERATOR,
    )
    assert kpis(solve(study))["curtailed_mwh"] == 0


def test_a_load_that_cannot_be_served_is_named_with_its_year():
    study = prepared(
        cabled(
            [2, 2],
            [100, 100],
            horizon={"years": 3},
            loads={"new": [{"bus": "b", "p_kw": 8000, "first_year": 3}]},
        )
    )
    outcome = solve_both_ways(study)
    assert outcome.status == "infeasible"
    assert (
        "Even with every candidate" in outcome.summary
        and "year 3" in outcome.summary
        and "bus b" in outcome.summary
    )
    poor = solve(
        changed(
            study, loads={"new": [{"bus": "b", "p_kw": 3500, "first_year": 2}]}, economics={"capex_budget": 1}
        )
    )
    assert poor.status == "infeasible" and "year 2" in poor.summary and "budgets" in poor.summary


@pytest.mark.parametrize(("load_kw", "pv_kw"), [(2200, 0), (100, 3000)])
def test_a_regulator_mends_the_voltage_in_either_direction(load_kw, pv_kw):
    lines = [("s", "a", 1.2, 0.8), ("a", "b", 1.8, 1.0)]
    assets = {"tap": asset("regulator", capex=5000)}
    assets["roof"] = asset("pv", buses=["b"], unit_kw=pv_kw or 1, curtailable=False, existing=[{}])
    study = feeder(
        [("s", 0, 0), ("a", 0, 0), ("b", load_kw, 0)],
        lines,
        [{"pv": 1.0}],
        assets=assets,
        substation={"export_limit_kw": 9000},
        **OPERATOR,
    )
    assert abs(sweep(lines, {"b": (load_kw - pv_kw) / 1000})[0]["b"] - 1) > 0.06
    outcome = solve_both_ways(study)
    assert outcome.plan["units"].sum() == kpis(outcome)["voltage_regulators"] == 1
    assert outcome.ac_check == "passed"


def planned_on(net, folder, **settings):
    study = study_of(saved(net, folder), **settings)
    table = pl.DataFrame(
        [{"block": 1, "demand": 1.0, "wind": 0.0, "pv": 0.0, "price": 100.0} | row for row in SCENARIOS]
    )
    return prepared(replace(study, tables=study.tables | {"scenario_table": numbered(table)}))


@pytest.mark.parametrize(
    "transformer", [{}, {"tap_pos": -1}, {"tap_side": "lv", "tap_pos": 1}, {"pfe_kw": 60}]
)
def test_the_model_has_the_taps_iron_and_charging_of_pandapower(tmp_path, transformer):
    net = small_net(**transformer)
    outcome, lost_mwh = solve_both_ways(planned_on(net, tmp_path, **OPERATOR)), 0
    for hour in reversed(SCENARIOS):
        net.load["scaling"] = hour.get("demand", 1)
        pandapower().runpp(net, numba=False)
        lost_mwh += hour["hours"] * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert kpis(outcome)["lost_mwh"] == pytest.approx(lost_mwh, rel=0.02)
    assert outcome.objective == pytest.approx(100 * lost_mwh, rel=0.02)
    assert outcome.tables["feeder_buses"]["voltage_min_pu"].to_list() == pytest.approx(
        net.res_bus.vm_pu.to_list(), abs=3e-4
    )


@pytest.mark.parametrize(("tap_min", "sheds"), [(-9, False), (-1, True)])
def test_a_tap_changer_holds_its_bus_as_far_as_its_range_goes(tmp_path, tap_min, sheds):
    net = small_net(tap_min=tap_min, sn_mva=5)
    net.ext_grid["vm_pu"], net.load["q_mvar"] = 0.97, 1.0
    pandapower().control.DiscreteTapControl(net, 0, 1.01, 1.03)
    outcome = solve_both_ways(
        planned_on(net, tmp_path, network={"voltage_min_pu": 0.95, "voltage_max_pu": 1.05})
    )
    busbar = outcome.tables["feeder_buses"].row(1, named=True)
    assert (kpis(outcome)["unserved_mwh"] > 0) == sheds and outcome.ac_check == "passed"
    assert (busbar["voltage_min_pu"] == pytest.approx(1.02)) != sheds


def test_the_voltage_behind_a_tap_changer_is_not_understated_to_shrink_the_charging(tmp_path):
    net = small_net()
    net.line["length_km"] = 12.0
    pandapower().control.DiscreteTapControl(net, 0, 1.015, 1.035)
    pandapower().create_sgen(net, 3, 9)
    band = {"voltage_min_pu": 0.95, "voltage_max_pu": 1.05}
    outcome = solve_both_ways(
        planned_on(net, tmp_path, network=band, economics={"curtailment_cost_per_mwh": 500})
    )
    assert kpis(outcome)["curtailed_mwh"] > 0 and outcome.ac_check == "passed"
    assert outcome.tables["feeder_buses"]["voltage_min_pu"][1] == pytest.approx(1.025)


def test_a_transformer_of_the_file_is_replaced_or_joined_when_the_load_outgrows_it(tmp_path):
    net = small_net(sn_mva=5, vk_percent=6)
    growing = {"horizon": {"years": 3, "demand_growth": 0.1}, **OPERATOR}
    larger = {
        "type": "transformer_replacement",
        "buses": "all",
        "rating_kva": 10_000,
        "capex": 4e6,
        "lifetime_years": 40,
    }
    # The load is 4.2, 4.6 and 5.1 MVA.
    outcome = solve_both_ways(planned_on(net, tmp_path, assets={"larger": larger}, **growing))
    assert builds(outcome) == [(3, "1", "larger", 1)] and outcome.ac_check == "passed"
    assert outcome.tables["feeder_years"]["substation_loading"][2] == pytest.approx(0.5, abs=0.02)
    added = solve(planned_on(net, tmp_path, assets={"more": asset("transformer")}, **growing))
    assert builds(added) == [(3, "0", "more", 1)] and added.ac_check == "passed"


def test_a_fixed_tap_that_no_plan_can_make_up_for_is_named(tmp_path):
    outcome = solve(planned_on(small_net(tap_pos=-4), tmp_path))
    assert outcome.status == "infeasible" and "keep the voltage band in year 1" in outcome.summary
