"""Net demand, and the hours of demand that look wrong."""

from datetime import date, datetime

import numpy as np
import pytest
from pydantic import ValidationError
from support.feeders import asset, prepared, solve
from support.histories import generated_values, utc
from support.metered import drawn_kw, injection, metered_study, notes_of
from support.studies import page_of

from nightplan.models.feeder.inputs.load_settings import Span
from nightplan.models.feeder.inputs.scenarios import scenario_results
from nightplan.models.feeder.kind import KIND

VALUES = generated_values()
GROSS_MW = VALUES["demand"] / VALUES["demand"].max()
SUN = VALUES["irradiance"] / VALUES["irradiance"].max()
NET_MW = GROSS_MW - 1.5 * SUN
SPIKE, TRANSFER, OUTAGE = 3000, slice(200, 320), slice(6000, 6010)


def total_kw(study, year=0):
    return sum(drawn_kw(study, year=year).values())[0]


def test_reverse_flow_reaches_the_plan_and_does_not_grow():
    lossless = [("s", "a", 0, 0), ("a", "b", 0, 0), ("a", "c", 0, 0)]
    keys = {"horizon": {"years": 2, "demand_growth": 0.5}, "replay": {"years": "none"}}
    study = prepared(metered_study({"net_demand": NET_MW}, branches=lossless, **keys))
    scaled_mw = NET_MW / NET_MW.max()
    np.testing.assert_allclose(total_kw(study, 1), np.where(scaled_mw > 0, 1500, 1000) * scaled_mw, atol=1e-6)
    outcome = solve(study)
    year = outcome.tables["feeder_years"].row(0, named=True)
    assert year["generated_mwh"] == pytest.approx(-scaled_mw.clip(max=0).sum())
    assert year["exported_mwh"] == pytest.approx(year["generated_mwh"], rel=0.05)
    assert any("hidden" in note for note in outcome.notes)


def test_an_export_limit_below_the_measured_flow_is_a_fault():
    def places(limit_kw, **keys):
        study = metered_study({"net_demand": NET_MW}, substation={"export_limit_kw": limit_kw}, **keys)
        return [fault.place for fault in KIND.input_faults(study)]

    assert places(0) == ["substation.export_limit_kw"]
    assert places(2000) == places(0, assets={"battery": asset("battery")}) == []


def test_plant_that_the_meter_saw_counts_once():
    elements = [
        injection("town", "a", "load", 1000),
        injection("farm", "b", "generator", 1500, p_profile="sun"),
    ]
    study = prepared(metered_study({"net_demand": NET_MW}, injections=elements, file_profiles={"sun": SUN}))
    np.testing.assert_allclose(drawn_kw(study)["a"][0], 1000 * GROSS_MW)
    np.testing.assert_allclose(total_kw(study), 1000 * NET_MW, atol=1e-6)


def spoilt(spike_mw=0.0, transfer_mw=0.0):
    demand = GROSS_MW.copy()
    demand[SPIKE] += spike_mw
    demand[TRANSFER] += transfer_mw
    demand[OUTAGE] = 0
    return demand


@pytest.mark.parametrize(("demand", "words"), [(spoilt(2), "a spike"), (spoilt(0, 0.5), "a load transfer")])
def test_a_peak_that_looks_wrong_is_noted(demand, words):
    assert f"seems to rest on {words}" in notes_of(prepared(metered_study({"demand": demand})))
    meters = {f"mw:{bus}": 100 * demand for bus in "abc"}
    assert f"seems to rest on {words} in loads" in notes_of(prepared(metered_study(None, meters)))


def test_flagged_hours_can_be_left_out_and_are_reported():
    study = metered_study(
        {"demand": spoilt(2, 0.5)}, data={"leave_out_flagged": True}, replay={"years": "none"}
    )
    study = prepared(study)
    kept = np.delete(GROSS_MW, np.r_[SPIKE, TRANSFER, OUTAGE])
    np.testing.assert_allclose(total_kw(study), 1000 * kept / kept.max())
    assert "rest on" not in notes_of(study)
    spans = scenario_results(study)["feeder_suspect_spans"]
    assert spans["check_name", "hours", "hours_used"].rows() == [
        ("transfer", 120, 0),
        ("spikes", 1, 0),
        ("outage", 10, 0),
    ]
    (section,) = [each for each in page_of(study, solve(study)).sections if each.title == "Scenarios"]
    assert (section.items[-1].title, section.items[-1].rows.height) == ("Hours of demand that look wrong", 3)


def test_only_the_named_checks_are_left_out():
    study = prepared(metered_study({"demand": spoilt(2)}, data={"leave_out_flagged": ["outage"]}))
    assert study.tables["hours"].height == 8750


def test_dated_spans_are_local_and_are_not_filled_in_again():
    spans = [
        {"first": date(2023, 3, 1), "last": "2023-03-02"},
        {"first": datetime(2023, 7, 1, 12, 30)},
        {"first": "2023-08-01T05:00Z"},
    ]
    study = prepared(metered_study({"demand": GROSS_MW}, data={"leave_out": spans}, timezone="Europe/Berlin"))
    used = set(study.tables["hours"]["time_utc"])
    assert len(used) == 8760 - 50
    assert not used & {utc(2023, 2, 28, 23), utc(2023, 3, 2, 22), utc(2023, 7, 1, 10), utc(2023, 8, 1, 5)}


def test_too_much_left_out_is_named_and_a_span_must_run_forwards():
    spans = [{"first": "2023-03-01", "last": "2023-03-31"}]
    (fault,) = KIND.input_faults(metered_study({"demand": GROSS_MW}, data={"leave_out": spans}))
    assert "the study leaves out 744 hours" in fault.problem
    with pytest.raises(ValidationError, match="last is before first"):
        Span(first="2023-03-02", last="2023-03-01T23:00")
