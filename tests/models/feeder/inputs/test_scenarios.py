from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support.histories import BATTERY, PV, WIND, feeder_study, generated_values, utc, with_tables

from nightplan.models.feeder.inputs.scenarios import make_scenarios, refine_scenarios, scenario_results
from nightplan.models.feeder.tables import RESULT_TABLES
from nightplan.models.scenarios.weather import PowerCurve

STAGED = {"method": "staged"}
WINDLESS_PEAK, SUNNY_LOW = 500, 4500


@pytest.fixture(scope="module")
def study():
    values = generated_values()
    # The planted peak is not the highest demand: only the lack of wind and sun makes it the worst hour.
    planted = {"demand": (0.99 * values["demand"].max(), 1.2), "wind_speed": (0, 2), "irradiance": (0, 1000)}
    for kind, pair in planted.items():
        values[kind][[WINDLESS_PEAK, SUNNY_LOW]] = pair
    study = feeder_study(values)
    return with_tables(study, make_scenarios(study))


@pytest.fixture(scope="module")
def battery_study():
    assets = {"wind": WIND, "pv": PV, "battery": BATTERY}
    study = feeder_study(generated_values(), utc(2022, 12, 31, 23), assets=assets, timezone="Europe/Berlin")
    return with_tables(study, make_scenarios(study))


def net_load(table, wind, pv):
    return (table["demand"] - wind * table["wind"] - pv * table["pv"]).to_numpy()


def energy_cost(table, wind, pv):
    return table["hours"].to_numpy() @ ((table["price"].to_numpy() + 30) * net_load(table, wind, pv).clip(0))


def energy_above(table, wind, pv, threshold):
    return table["hours"].to_numpy() @ (net_load(table, wind, pv) - threshold).clip(0)


MIXES = [(0, 0), (0.15, 0.1), (0.45, 0), (0, 0.7), (0.35, 0.8), (1.1, 0.4)]


@pytest.mark.parametrize("row", [WINDLESS_PEAK, SUNNY_LOW])
def test_planted_hours_survive_with_their_own_weight(study, row):
    hour = study.tables["hours"][row]
    scenario = study.tables["scenarios"].filter(scenario=hour["scenario"].item())
    columns = ["hours", "demand", "wind", "pv", "price"]
    assert scenario.select(columns).row(0) == pytest.approx(hour.select(columns).row(0))


@pytest.mark.parametrize("mix", MIXES)
def test_scenarios_cost_what_all_hours_cost(study, mix):
    expected = energy_cost(study.tables["hours"], *mix)
    assert energy_cost(study.tables["scenarios"], *mix) == pytest.approx(expected, rel=0.001)


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("shedding_hours", [3, 10, 50, 300])
def test_scenarios_shed_what_all_hours_shed(study, mix, shedding_hours):
    threshold = np.sort(net_load(study.tables["hours"], *mix))[-shedding_hours - 1]
    expected = energy_above(study.tables["hours"], *mix, threshold)
    assert energy_above(study.tables["scenarios"], *mix, threshold) == pytest.approx(expected, rel=0.15)


def test_a_scenario_has_the_weight_of_its_hours_and_stays_within_their_range(study):
    scenarios, groups = study.tables["scenarios"], study.tables["hours"].drop("time_utc").group_by("scenario")
    assert scenarios["scenario"].to_list() == list(range(1, 217))
    assert scenarios["hours"].to_list() == pytest.approx(groups.sum().sort("scenario")["hours"].to_list())
    lowest, highest = groups.min().sort("scenario"), groups.max().sort("scenario")
    for name in ("demand", "wind", "pv", "price"):
        assert scenarios[name].is_between(lowest[name], highest[name]).all()


@pytest.mark.parametrize("method", ["joint", "staged"])
def test_row_order_changes_nothing(method):
    study = feeder_study(generated_values(), scenarios={"method": method, "count": 20})
    shuffled = {
        kind: replace(each, hours=each.hours.sample(fraction=1, shuffle=True, seed=1))
        for kind, each in study.history.items()
    }
    assert make_scenarios(replace(study, history=shuffled))["scenarios"].equals(
        make_scenarios(study)["scenarios"]
    )


def test_one_more_day_changes_costs_little():
    before, after = (make_scenarios(feeder_study(generated_values(24 * days))) for days in (420, 421))
    for mix in MIXES:
        expected = energy_cost(before["scenarios"], *mix)
        assert energy_cost(after["scenarios"], *mix) == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("options", [{"count": 1}, {"count": 10}, STAGED])
@pytest.mark.parametrize("count", [8760, 8784, 8784 + 181 * 24, 8784 + 2 * 8760])
def test_scenarios_make_one_year_with_each_season_once(options, count):
    time = pl.datetime_range(utc(2024, 1, 1), utc(2027, 1, 1), "1h", eager=True)[:count]
    values = {"demand": np.where(time.dt.month() <= 6, 4.0, 2.0), "price": np.full(count, 50)}
    study = feeder_study(values, utc(2024, 1, 1), assets={}, scenarios=options)
    scenarios = make_scenarios(study)["scenarios"]
    assert scenarios["hours"].sum() == pytest.approx(8760)
    assert np.average(scenarios["demand"], weights=scenarios["hours"]) == pytest.approx(0.75, abs=0.003)


def test_weather_becomes_output_before_it_is_averaged():
    values = {"demand": np.ones(8760), "price": np.ones(8760), "wind_speed": np.tile([0, 0, 0, 12], 2190)}
    curve = {"power_curve:own": PowerCurve.frame([(4, 0), (20, 800)])}
    assets = {"own": WIND | {"power_curve": "c.csv", "hub_height_m": 10}, "generic": WIND}
    scenarios = make_scenarios(feeder_study(values, tables=curve, assets=assets, scenarios={"count": 1}))[
        "scenarios"
    ]
    assert scenarios.select("wind", "output:own", "output:generic").row(0) == pytest.approx(
        (0.125, 0.125, 0.25)
    )


@pytest.mark.parametrize("options", [{"count": 4}, STAGED])
def test_measured_output_is_scaled_by_its_capacity(options):
    values = {"demand": np.ones(8760), "price": np.ones(8760), "pv_output": np.tile([-0.02, 3], 4380)}
    source = {"pv_output": {"series": "roof", "capacity_mw": 4}}
    tables = make_scenarios(feeder_study(values, assets={"roof": PV}, history=source, scenarios=options))
    assert sorted(set(tables["scenarios"]["output:roof"].round(9))) == [0, 0.75]


def test_a_series_that_no_asset_needs_costs_no_hours():
    values = generated_values() | {"wind_speed": np.ones(100)}
    tables = make_scenarios(feeder_study(values, assets={"pv": PV}, scenarios=STAGED))
    assert tables["hours"].height == 8760
    assert "wind_speed: not used, since no asset needs it." in tables["scenario_notes"]["note"]


def test_staged_seasons_begin_in_local_time():
    values = {"demand": np.ones(8760), "price": np.ones(8760)}
    values["demand"][90 * 24 - 5] = 2  # still March in UTC, but April in Tokyo
    for timezone, first_block_hours in [("Asia/Tokyo", 1), ("UTC", 183 * 24)]:
        study = feeder_study(values, assets={}, scenarios=STAGED, timezone=timezone)
        assert make_scenarios(study)["scenarios"]["hours"][0] == pytest.approx(first_block_hours)


def test_staged_gives_the_papers_blocks_on_its_measured_year(shared):
    history = pl.read_csv(shared / "feeder/miyakojima/history.csv", infer_schema_length=None)
    kinds = ["demand", "wind_speed", "irradiance", "temperature", "price"]
    values = {kind: history[name].to_numpy() for kind, name in zip(kinds, history.columns[1:], strict=True)}
    study = feeder_study(values, utc(2013, 12, 31, 15), scenarios=STAGED, timezone="Asia/Tokyo")
    scenarios = make_scenarios(study)["scenarios"]
    levels = pl.read_csv(shared / "feeder/paper/levels.csv", infer_schema_length=None)

    def blocks(table, hours):
        table = table.group_by("block").agg(hours, pl.col("demand").unique().sort())
        return table.sort(pl.col("block") > 4, pl.col("demand").list.max())

    ours, papers = blocks(scenarios, pl.col("hours").sum()), blocks(levels, pl.col("block_hours").first())
    assert scenarios.height == 216
    assert ours["hours"].to_list() == pytest.approx(papers["block_hours"].to_list(), rel=0.05)
    assert np.array(ours["demand"].to_list()) == pytest.approx(np.array(papers["demand"].to_list()), abs=0.02)


def test_days_keep_their_hours_in_order_and_the_peak_day_whole(battery_study):
    scenarios, hours = battery_study.tables["scenarios"], battery_study.tables["hours"]
    assert scenarios["block"].to_list() == np.repeat(range(1, 13), 24).tolist()
    assert scenarios["hours"].sum() == pytest.approx(8760)
    assert (scenarios["hours"].to_numpy().reshape(12, 24).std(axis=1) < 1e-9).all()
    assert ((hours["scenario"] - 1) % 24).to_list() == list(range(24)) * 365
    peak_day = hours.slice(hours["demand"].arg_max() // 24 * 24, 24)
    columns = ["scenario", "hours", "demand", "wind", "pv", "price"]
    assert scenarios.head(24).select(columns).to_numpy() == pytest.approx(peak_day.select(columns).to_numpy())


def test_days_keep_the_price_spread_that_a_battery_earns_on(battery_study):
    def spread(table):
        prices = np.sort(table["price"].to_numpy().reshape(-1, 24))
        return table["hours"].to_numpy()[::24] @ (prices[:, -4:] - prices[:, :4]).sum(axis=1)

    assert spread(battery_study.tables["scenarios"]) == pytest.approx(
        spread(battery_study.tables["hours"]), rel=0.02
    )


@pytest.mark.parametrize(("fixture", "length"), [("study", 1), ("battery_study", 24)])
def test_refining_isolates_and_splits(request, fixture, length):
    study = request.getfixturevalue(fixture)
    before = study.tables["hours"]["scenario"].to_numpy()
    largest = study.tables["scenarios"].sort("hours")["scenario"].to_list()
    row, split = np.flatnonzero(before == largest[-1])[0], largest[-1 - length]
    tables = refine_scenarios(study, np.array([row]), np.array([split]))
    after = tables["hours"]["scenario"].to_numpy()
    assert tables["scenarios"].height == study.tables["scenarios"].height + 2 * length
    assert tables["scenarios"]["hours"].sum() == pytest.approx(8760)
    assert (after == after[row]).sum() == 1
    assert tables["scenarios"]["demand"][int(after[row]) - 1] == tables["hours"]["demand"][int(row)]
    assert len(set(after[before == split])) == 2


def test_results_fit_their_views_and_describe_the_history(study):
    results = scenario_results(study)
    for name, table in results.items():
        RESULT_TABLES[name].validate(table)
    accuracy = results["feeder_scenario_accuracy"]
    assert accuracy["scenario_mean"].to_list() == pytest.approx(accuracy["history_mean"].to_list())
    assert results["feeder_scenario_outputs"].height == 2 * 216
    curve = results["feeder_durations"].filter(series="demand")
    falling = study.tables["hours"]["demand"].sort(descending=True)
    assert curve["history"].to_list() == [falling[min(int(hours), 8759)] for hours in curve["hours"]]
