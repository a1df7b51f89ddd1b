from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from support.feeders import asset, prepared, solve, unchecked
from support.histories import generated_values, series, utc
from support.metered import TIME, drawn_kw, injection, metered_study, notes_of, shape

from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.inputs.scenarios import scenario_results
from nightplan.models.feeder.kind import KIND
from nightplan.models.feeder.tables import RESULT_TABLES
from nightplan.schemas.network import Injections
from nightplan.tasks.inputs import Inputs, study_as_of

PROFILES = {
    "home": 0.4 * shape(1),
    "home_q": shape(2) - 0.3,
    "shop": 0.7 * shape(3),
    "sun": shape(4),
    "cycle": shape(5) - 0.4,
}
ELEMENTS = [
    injection("home 1", "a", "load", 500, 200, p_profile="home", q_profile="home_q", scaling=0.1),
    injection("shop", "a", "load", 300, 100, p_profile="shop"),
    injection("home 2", "b", "load", 100, 30, p_profile="shop"),
    injection("home 3", "c", "load", 50, 10, p_profile="shop"),
    injection("roof", "b", "generator", 900, 90, technology="pv", p_profile="sun"),
    injection("battery", "c", "storage", 80, p_profile="cycle"),
]
GROWING = {"years": 2, "demand_growth": 0.1}


def problems(study):
    return [f"{fault.place}: {fault.problem}" for fault in KIND.input_faults(study)]


@pytest.mark.parametrize(("year", "grown"), [(0, 1), (1, 1.1)])
def test_each_bus_draws_what_its_elements_do_and_only_loads_grow(year, grown):
    study = prepared(metered_study(injections=ELEMENTS, file_profiles=PROFILES, horizon=GROWING))
    home, home_q, shop, sun, cycle = PROFILES.values()
    expected = {
        "a": grown * np.array([500 * home + 300 * shop, 200 * home_q + 100 * shop]),
        "b": np.outer([100 * grown, 30 * grown], shop) - np.outer([900, 90], sun),
        "c": np.outer([50 * grown, 10 * grown], shop) + np.outer([80, 0], cycle),
    }
    drawn = drawn_kw(study, year=year)
    for bus, powers in expected.items():
        np.testing.assert_allclose(drawn[bus], powers, atol=1e-6)
    whole = 500 * home + 450 * shop
    np.testing.assert_allclose(study.tables["hours"]["demand"], whole / whole.max())
    loads = build_problem(study).loads
    assert len({(load.name, load.bus) for load in loads}) == len(loads) == 8
    assert len({load.profile for load in loads}) == 7  # two buses have the same shape
    for _, profile in study.tables["hours"].select("^profile:.*$").to_dict().items():
        assert (profile.min() >= 0, profile.max()) == (True, 1)


def test_a_plan_serves_the_measured_energy_and_lists_the_plant():
    keys = {"substation": {"export_limit_kw": 5000}, "existing_plant": {"curtailable": ["storage"]}}
    study = prepared(
        metered_study(injections=ELEMENTS, file_profiles=PROFILES, replay={"years": "none"}, **keys)
    )
    outcome = solve(study)
    home, _, shop, sun, cycle = PROFILES.values()
    (year,) = outcome.tables["feeder_years"].to_dicts()
    assert year["demand_mwh"] == pytest.approx((0.5 * home + 0.45 * shop + 0.08 * cycle.clip(0)).sum())
    assert year["generated_mwh"] == pytest.approx((0.9 * sun - 0.08 * cycle.clip(max=0)).sum())
    assert outcome.tables["feeder_existing_plant"].rows() == [
        ("b", "roof", "pv", 900, "profile", False),
        ("c", "battery", "storage", 80, "profile", True),
    ]
    for name, table in scenario_results(study).items():
        RESULT_TABLES[name].validate(table)


def test_plant_without_a_profile_follows_its_weather_or_is_held():
    values = {key: each for key, each in generated_values().items() if key in ("demand", "irradiance")}
    elements = [
        injection("town", "s", "load", 800, scaling=0.5),
        injection("roof", "a", "generator", 200, technology="pv", scaling=0),
        injection("turbine", "b", "generator", 500, technology="wind", scaling=0.4),
        injection("engine", "c", "generator", 70, scaling=0),
    ]
    study = prepared(metered_study(values, injections=elements, assets={"pv": asset("pv")}))
    drawn = drawn_kw(study)
    assert drawn["s"][0].max() == pytest.approx(400)
    np.testing.assert_allclose(drawn["a"][0], -200 * study.tables["hours"]["output:pv"])
    np.testing.assert_allclose(drawn["b"][0], -200)
    assert not drawn["c"].any()
    for words in (
        "saved with: 'roof'",
        "at the peak: 'turbine'",
        "in any hour: 'engine'",
        "existing_plant: without tilt",
    ):
        assert words in notes_of(study)


def test_plant_follows_a_ready_tables_output():
    study = unchecked(scenarios=[{"pv": 0.5, "demand": 1.2}, {"pv": 0.1}])
    elements = [
        injection("town", "a", "load", 800),
        injection("roof", "a", "generator", 200, technology="pv"),
    ]
    study.tables["injections"] = Injections.frame(elements)
    assert drawn_kw(prepared(study), "scenarios")["a"][0] == pytest.approx([860, 780])


def test_meters_replace_their_loads_and_the_others_follow_demand():
    meters = {
        "mw:Bus A": 90 * shape(1),
        "mw:c": 40 * shape(2) - 15,
        "mvar:c": 20 * shape(3),
        "mw:s": shape(5),
    }
    study = prepared(metered_study({"demand": 7 * shape(4)}, meters))
    drawn = drawn_kw(study)
    np.testing.assert_allclose(drawn["a"], np.outer([90, 30], shape(1)))
    np.testing.assert_allclose(drawn["b"], np.outer([300, 150], shape(4)))
    np.testing.assert_allclose(drawn["c"], [meters["mw:c"], meters["mvar:c"]], atol=1e-9)
    np.testing.assert_allclose(drawn["s"], np.outer([1, 0.35], shape(5)))
    (reverse,) = [load for load in build_problem(study).loads if load.active < 0]
    assert not reverse.curtailable
    assert "follow the demand history: 'b'" in notes_of(study)


def test_the_model_does_not_grow_with_the_meters():
    elements = [injection(f"House{n}", "abc"[n % 3], "load", 5, 1) for n in range(60)]
    study = prepared(metered_study(None, {f"mw:house{n}": shape(n) for n in range(60)}, elements))
    assert len(build_problem(study).loads) == 3
    np.testing.assert_allclose(drawn_kw(study)["b"][0], sum(map(shape, range(1, 60, 3))))


@pytest.mark.parametrize(
    ("titles", "message"),
    [
        (["a", "b", "c", "total"], "history.loads: the columns 'total' name no bus"),
        (["a", "b"], "history.demand: the study has no demand history, and these loads have no profile: 'c'"),
        (["a", "b", "c", "bus c"], "history.loads: the columns 'bus c', 'c' measure a load twice"),
    ],
)
def test_every_column_and_every_load_is_accounted_for(titles, message):
    (problem,) = problems(metered_study(None, {f"mw:{title}": shape(1) for title in titles}))
    assert problem.startswith(message)


def test_titles_that_fit_both_loads_and_buses_are_not_guessed():
    elements = [injection("a", "b", "load", 5), injection("b", "a", "load", 5)]
    (problem,) = problems(metered_study(None, {"mw:a": shape(1), "mw:b": shape(2)}, elements))
    assert "a bus or a load" in problem
    meters = {"mw:load a": shape(1), "mw:load b": shape(2), "mw:Sum 1": shape(3)}
    study = prepared(metered_study(None, meters, elements, loads={"ignored_columns": ["sum*"]}))
    np.testing.assert_allclose(drawn_kw(study)["b"][0], shape(1))


def test_one_meters_long_gap_is_estimated_and_a_gap_in_most_is_left_out():
    meters = {"mw:a": 90 * shape(1), "mw:b": 50 * shape(2), "mw:c": 10 * shape(1)}
    true_kw = meters["mw:c"].copy()
    meters["mw:c"][1000:3000] = meters["mw:a"][5000:5100] = np.nan
    study = prepared(metered_study(None, meters))
    assert study.tables["hours"].height == 8660
    assert drawn_kw(study)["c"][0][1000:3000].sum() == pytest.approx(true_kw[1000:3000].sum(), rel=0.2)
    assert "2,000 values in long gaps estimated" in notes_of(study)


@pytest.mark.parametrize(("p_kw", "peak_kw"), [(None, 250), (80, 80)])
def test_a_new_load_has_the_level_of_its_profile_unless_told(p_kw, peak_kw):
    new = [{"bus": "s", "profile": "depot", "p_kw": p_kw, "first_year": 2}]
    history = {"demand": shape(1), "profiles.depot": 0.25 * shape(2)}
    study = prepared(metered_study(history, loads={"new": new}, horizon={"years": 2}))
    assert not drawn_kw(study)["s"].any()
    np.testing.assert_allclose(drawn_kw(study, year=1)["s"][0], peak_kw * shape(2))


def test_a_week_of_another_year_repeats_on_the_same_weekdays_and_local_hours():
    week = np.zeros(168)
    week[2 * 24 + 18] = 0.3  # from Monday, so on Wednesday at 18:00
    keys = {"loads": {"new": [{"bus": "s", "profile": "depot"}]}, "timezone": "Europe/Berlin"}
    depot = {"profiles.depot": series("demand", utc(2026, 1, 4, 23), week)}
    history = {"demand": shape(1), "profiles.depot": week}
    study = metered_study(history, **keys)
    assert "repeat = true" in problems(replace(study, history=study.history | depot))[0]
    study = metered_study(history, profiles={"depot": {"repeat": True}}, **keys)
    charging = drawn_kw(prepared(replace(study, history=study.history | depot)))["s"][0]
    local = TIME.dt.convert_time_zone("Europe/Berlin")
    np.testing.assert_allclose(
        charging, 300 * ((local.dt.weekday() == 3) & (local.dt.hour() == 18)).to_numpy()
    )


def test_a_new_load_needs_a_known_profile_and_a_size():
    new = [{"bus": "a", "p_kw": 5, "profile": "depot"}, {"bus": "b"}]
    assert problems(metered_study({"demand": shape(1)}, loads={"new": new})) == [
        "loads.new: there is no profile 'depot'",
        "loads.new: the load at bus 'b' has no p_kw",
    ]


def test_a_files_profiles_obey_the_date_and_the_window():
    data = {"window_days": 100, "min_coverage": 0.2}
    whole = metered_study(injections=ELEMENTS, file_profiles=PROFILES, data=data)
    for as_of, last in ((date(2023, 7, 1), utc(2023, 6, 30, 23)), (None, TIME[-1])):
        study = prepared(study_as_of(Inputs(whole.settings, whole.tables, {}), as_of))
        assert study.tables["hours"].select(pl.len(), pl.col("time_utc").max()).row(0) == (2400, last)
