"""Small studies on which the published conventions give bad advice. The answers are by hand or by AC."""

from pathlib import Path

import pytest
from support.feeders import builds, from_file, solve
from support.studies import kpis
from support.sweep_flow import sweep

STUDIES = Path(__file__).parent / "data" / "small"


def solved(name, *overrides):
    outcome = solve(from_file(STUDIES / name / "study.toml", *overrides))
    assert (outcome.status, outcome.ac_check, outcome.warnings) == ("optimal", "passed", ())
    return outcome


def test_a_subsidy_alone_does_not_make_building_pay():
    assert builds(solved("subsidy-farming")) == []


def test_the_published_model_says_which_of_its_conventions_can_mislead():
    outcome = solve(from_file(STUDIES / "subsidy-farming/study.toml", "network.loss_model=uniform"))
    (note,) = (note for note in outcome.notes if "published conventions" in note)
    assert builds(outcome) == [(6, "a", "pv", 10)]
    assert "subsidy" in note and "only 0.9 of its capacity" in note and "capacitors" not in note


@pytest.mark.parametrize("rule", [[], ["substation.power_factor=0.5"], ["substation.power_factor=1"]])
def test_the_substation_carries_its_apparent_power_whatever_the_power_factor(rule):
    outcome = solved("pf-derates-transformer", *rule)
    assert builds(outcome) == [] and kpis(outcome)["unserved_mwh"] == 0


@pytest.mark.parametrize("price", [[], ["substation.excess_reactive_cost_per_mvarh=1e6"]])
def test_no_load_is_shed_for_the_power_factor_at_any_price(price):
    free, ruled = (
        solved("pf-sheds-everything"),
        solved("pf-sheds-everything", "substation.power_factor=0.9", *price),
    )
    assert free.objective == pytest.approx(2.5e6, rel=0.01) and kpis(free)["cost_reactive"] == 0
    if not price:
        # The excess is 0.5 - 0.4843 Mvar, and a trace for the losses, at half the price of energy.
        assert kpis(ruled)["cost_reactive"] == pytest.approx(
            0.0163 * 8760 * 50 * (1 + 1 / 1.06 + 1 / 1.06**2), rel=0.01
        )
    assert kpis(ruled)["unserved_mwh"] == 0


@pytest.mark.parametrize("limit_kw", [0, 500, 2000, 20_000])
def test_an_export_limit_that_is_never_reached_changes_nothing(limit_kw):
    outcome = solved(
        "slack-export-limit-changes-plan",
        "substation.power_factor=0.9",
        f"substation.export_limit_kw={limit_kw}",
    )
    assert builds(outcome) == [(1, "a", "bank", 5)]


def test_the_rating_in_service_holds_in_every_year():
    outcome = solved("unreplayed-year-overloads")
    assert builds(outcome) == [(4, "b", "big_spur", 1), (6, "b", "wind", 1)]
    assert outcome.tables["feeder_replay"]["year"].to_list() == [1, 2, 3, 4, 5, 6]


def test_capacitors_give_their_rating_times_the_squared_voltage():
    voltages = [
        sweep([("s", "a", 1.3, 4)], {"a": 2.4 + 1.78j}, 1, {"a": 0.3 * banks})[0]["a"] for banks in (5, 6)
    ]
    assert voltages[0] < 0.95 < voltages[1]
    assert builds(solved("capacitor-ignores-voltage")) == [(1, "a", "bank", 6)]


def test_plant_that_nobody_controls_is_not_curtailed_to_save_a_line():
    free = solved("rooftop-pv-curtailed-for-free")
    assert builds(free) == [] and any("curtailed at no cost" in note for note in free.notes)
    firm = solved("rooftop-pv-curtailed-for-free", "assets.roofs.curtailable=false", "assets.line.capex=1e9")
    assert builds(firm) == [(1, "a", "line", 1)] and kpis(firm)["curtailed_mwh"] == 0


@pytest.mark.parametrize(("price", "lines"), [(50, 0), (100, 1)])
def test_curtailment_at_a_price_is_weighed_against_the_line(price, lines):
    # The line costs 99,700 a year. It saves 527 MWh of output worth 100, and about 65 MWh of losses.
    outcome = solved("rooftop-pv-curtailed-for-free", f"economics.curtailment_cost_per_mwh={price}")
    assert len(builds(outcome)) == lines
    present_mwh = kpis(outcome)["curtailed_mwh"] / 3 * (1 + 1 / 1.06 + 1 / 1.06**2)
    assert kpis(outcome)["cost_curtailment"] == pytest.approx(price * present_mwh)


def test_pv_fills_the_hosting_capacity_of_the_ac_power_flow():
    years = solved("pv-hosting-understated").tables["feeder_years"]
    assert years["pv_mwh"].to_list() == pytest.approx([1.898 * 1200] * 2, rel=0.005)
    assert builds(solved("pv-hosting-understated", "assets.pv.absorb_power_factor=0.95")) == [
        (1, "a", "pv", 30)
    ]


def test_a_negative_load_does_not_grow_unasked():
    outcome = solved("negative-load-follows-demand")
    generated = outcome.tables["feeder_years"]["generated_mwh"].to_list()
    assert generated == pytest.approx([1.5 * (760 + 0.4 * 8000)] * 5)
    assert any("negative load at bus 'b'" in note and "firm at the peak" in note for note in outcome.notes)


def test_a_policy_holds_when_only_the_tail_counts():
    outcome = solved("cvar-1-breaks-policy")
    assert builds(outcome) == [(1, "a", "wind", 1)]
    assert outcome.tables["feeder_years"]["bought_mwh"].item() == pytest.approx(0.6 * 8760)


def test_the_check_sees_the_dispatch_that_the_policy_asks_for():
    outcome = solved("replay-ignores-policy")
    year = outcome.tables["feeder_replay"].row(0, named=True)
    assert kpis(outcome)["scenario_cost_error"] == 0
    assert year["replay_cost"] == pytest.approx(kpis(outcome)["cost_energy"])
    assert year["model_lost_mwh"] == pytest.approx(kpis(outcome)["lost_mwh"])
