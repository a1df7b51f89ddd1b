"""An assessment against hand calculations, pandapower's year, and searches over all hours."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support.feeders import asset, feeder, unchecked

import nightplan
from nightplan.api.planning import with_scenarios
from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.kind import KIND
from nightplan.models.feeder.validation.power_flow import run_power_flow
from nightplan.schemas.outcome import SolveContext
from nightplan.tasks.examples import write_example


def assessed(*arguments, **settings):
    return nightplan.assess(feeder(*arguments, **settings), threads=1)


def hosting(result, bus, direction, year=1):
    return result.tables["feeder_hosting"].filter(bus=bus, direction=direction, year=year).row(0, named=True)


def year_of(result, year=1):
    return result.tables["feeder_assessed_years"].row(year - 1, named=True)


# Behind a resistance of 0.02 pu, a load P has the voltage V at which P = V (1 - V) / 0.02.
LINE = [("s", "a", 2, 0)]


def test_the_year_in_which_the_voltage_falls_too_low_is_that_worked_by_hand():
    hours = [{"hours": 760}, {"hours": 8000, "demand": 0.5}]
    result = assessed([("s", 0, 0), ("a", 2000, 0)], LINE, hours, horizon={"years": 3, "demand_growth": 0.1})
    voltages = [(1 + np.sqrt(1 - 0.08 * load_mw)) / 2 for load_mw in (2, 2.2, 2.42)]
    years = result.tables["feeder_assessed_years"]
    assert years["v_min_pu"].to_list() == pytest.approx(voltages, abs=1e-7)
    assert years["hours_below_band"].to_list() == [0, 0, 760]
    assert years["load_mwh"][0] == pytest.approx(2 * 760 + 8000)
    assert years["peak_import_mw"][0] == pytest.approx(2 / voltages[0])
    assert result.tables["feeder_violations"].drop("time_utc", "future", "phase", "place").rows() == [
        (3, "voltage_min", "a", 760, pytest.approx(voltages[2]), 0.95, 1)
    ]
    assert (result.status, result.ac_check, result.objective) == ("assessed", "failed", 760)
    assert (result.kpis["first_year_beyond_limits"], result.kpis["years_within_limits"]) == (3, 2)
    assert result.plan.is_empty()

    load, generation = (hosting(result, "a", each) for each in ("load", "generation"))
    assert load["capacity_kw"] == pytest.approx(1000 * (0.95 * 0.05 / 0.02 - 2), rel=0.002)
    assert (load["cause"], load["limit_bus"], load["scenario"]) == ("voltage_min", "a", 1)
    assert generation["capacity_kw"] == pytest.approx(1000 * (1.05 * 0.05 / 0.02 + 1), rel=0.002)
    assert (generation["cause"], generation["scenario"]) == ("voltage_max", 2)
    late = hosting(result, "a", "load", year=3)
    assert (late["capacity_kw"], late["is_broken_already"]) == (0, True)


def test_ratings_and_the_substation_set_the_capacity():
    result = assessed(branches=[("s", "a", 0, 0, 3)], substation={"capacity_mva": 5, "export_limit_kw": 1500})
    found = {
        row[:2]: row[2:]
        for row in result.tables["feeder_hosting"]["bus", "direction", "capacity_kw", "cause"].rows()
    }
    assert found == {
        ("s", "generation"): (pytest.approx(2500, rel=0.002), "export_limit"),
        ("a", "generation"): (pytest.approx(2500, rel=0.002), "export_limit"),
        ("s", "load"): (pytest.approx(4000, rel=0.002), "substation_capacity"),
        ("a", "load"): (pytest.approx(2000, rel=0.002), "thermal"),
    }
    assert (result.ac_check, result.warnings) == ("passed", [])


def test_the_addition_can_follow_a_profile_and_have_a_power_factor():
    result = assessed(
        branches=[("s", "a", 0, 0, 3)],
        scenarios=[{"pv": 0.5}, {"demand": 0.1}],
        assets={"roofs": asset("pv")},
        assess={"generation_profile": "roofs", "load_power_factor": 0.8},
    )
    assert hosting(result, "a", "generation")["capacity_kw"] == pytest.approx(4000 / 0.5, rel=0.002)
    load_mw = hosting(result, "a", "load")["capacity_kw"] / 1000
    assert np.hypot(1 + load_mw, 0.75 * load_mw) == pytest.approx(3, rel=0.002)


def test_a_broken_limit_stops_only_the_additions_that_worsen_it():
    result = assessed(
        [("s", 0, 0), ("near", 0, 0), ("far", 100, 0), ("other", 100, 0)],
        [("s", "near", 1, 0), ("near", "far", 1, 0, 3), ("s", "other", 2, 0)],
        [{"pv": 1.0}, {"pv": 0.0}],
        network={"voltage_min_pu": 0.9},
        assets={"roofs": asset("pv", buses=["far"], unit_kw=4000, existing=[{"bus": "far"}])},
    )
    assert set(result.tables["feeder_violations"]["cause"]) == {"voltage_max", "thermal"}
    for bus in ("near", "far"):
        row = hosting(result, bus, "generation")
        assert (row["capacity_kw"], row["limit_bus"], row["is_broken_already"]) == (0, "far", True)
    assert hosting(result, "other", "generation")["capacity_kw"] == pytest.approx(2625 + 100, rel=0.002)
    # The export overloads the branch by day. That is no licence to overload it with load at night.
    assert hosting(result, "far", "load")["capacity_kw"] == pytest.approx(3000 * (1 - 0.06) - 100, rel=0.002)


def test_existing_equipment_acts_but_nothing_is_built():
    weak = [("s", 0, 0), ("a", 1000, 1000)], [("s", "a", 2, 4)], [{}, {"demand": 0.0}]
    existing = {"existing": [{"bus": "a"}]}
    assert year_of(assessed(*weak))["hours_below_band"] == 4380
    offered = assessed(*weak, assets={"bank": asset("capacitor", unit_kvar=1500, committed=[{"year": 1}])})
    assert year_of(offered)["hours_below_band"] == 4380
    assert any("committed units of 'bank' are not built" in note for note in offered.notes)
    # Left in without load, this bank would raise the voltage to 1.06 pu.
    assert assessed(*weak, assets={"bank": asset("capacitor", unit_kvar=1500, **existing)}).objective == 0
    # This one is too large to cancel the load's Mvar, and comes in only for the voltage.
    assert assessed(*weak, assets={"bank": asset("capacitor", unit_kvar=2100, **existing)}).objective == 0
    assert assessed(*weak, assets={"cable": asset("reinforcement", **existing)}).objective == 0
    regulated = assessed(*weak, assets={"booster": asset("regulator", **existing)})
    assert year_of(regulated)["v_min_pu"] == pytest.approx(1, abs=0.004)
    stored = assessed(*weak, task="assess", assets={"store": asset("battery", **existing)})
    assert year_of(stored)["hours_below_band"] == 4380
    assert any("'store' stand idle" in note for note in stored.notes)


def test_an_hour_without_a_solution_is_counted_and_leaves_no_capacity():
    result = assessed([("s", 0, 0), ("a", 20_000, 0)], LINE, [{}, {"demand": 0.05}])
    assert (year_of(result)["hours_unsolved"], result.objective) == (4380, 4380)
    assert "no solution in up to 4,380 hours" in result.warnings[-1]
    assert result.tables["feeder_hosting"]["capacity_kw"].to_list() == [0] * 4


def test_the_check_notices_energy_that_does_not_balance():
    study = feeder(branches=LINE, task="assess")
    outcome = KIND.solve(study, SolveContext())
    years = outcome.tables["feeder_assessed_years"].with_columns(losses_mwh=0.9 * pl.col("losses_mwh"))
    wrong = replace(outcome, tables=outcome.tables | {"feeder_assessed_years": years})
    assert (KIND.verify(study, outcome), KIND.verify(study, wrong)) == (
        [],
        ["the energy of year 1 does not balance"],
    )


def test_faults_of_its_settings_are_named():
    faults = KIND.input_faults(unchecked(assess={"hosting_years": [2], "generation_profile": "sun"}))
    assert [fault.place for fault in faults] == ["assess.hosting_years", "assess.generation_profile"]


def assert_capacities_are_those_of_all_hours(study, buses):
    """The network must break no limit by itself, so that any broken limit ends the search."""
    result, ready = nightplan.assess(study, threads=1), with_scenarios(study)
    assert result.objective == 0
    problem, hours = build_problem(ready), ready.tables.get("hours", ready.tables["scenarios"])
    profiles = {name: hours[name].to_numpy() for name in hours.columns} | {"flat": np.ones(hours.height)}
    network, (active, reactive) = problem.network, problem.net_loads(profiles, 0)

    def holds(bus, drawn_kw):
        more = np.zeros((len(network.buses), 1))
        more[network.index[bus]] = drawn_kw / 1000
        flow = run_power_flow(network, -(active + more).T, -reactive.T)
        in_band = (flow.voltage_pu >= network.voltage_min_pu) & (flow.voltage_pu <= network.voltage_max_pu)
        return in_band.all() and (flow.current_pu <= network.rating_mva).all()

    for bus in buses:
        for direction, sign in (("generation", -1), ("load", 1)):
            drawn_kw = sign * hosting(result, bus, direction)["capacity_kw"]
            assert holds(bus, 0.99 * drawn_kw), (bus, direction)
            assert not holds(bus, 1.01 * drawn_kw), (bus, direction)


@pytest.mark.parametrize("seed", range(3))
def test_random_feeders_have_the_capacities_of_a_search_over_all_hours(seed):
    random, names = np.random.default_rng(seed), ["s", *"abcdefghijk"]
    buses = [(name, random.uniform(-60, 200), random.uniform(-20, 80)) for name in names]
    branches = [
        (
            names[random.integers(max(0, number - 3), number)],
            name,
            *random.uniform(0.05, 0.7, 2),
            random.uniform(2, 6),
        )
        for number, name in enumerate(names[1:], 1)
    ]
    study = feeder(
        buses,
        branches,
        [{"demand": each} for each in random.uniform(0.1, 1, 100)],
        substation={"capacity_mva": 5},
    )
    assert_capacities_are_those_of_all_hours(study, names)


@pytest.mark.slow
def test_with_profiles_and_a_tap_changer_too(tmp_path):
    write_example("feeder", tmp_path, "operator")
    study = nightplan.load_study(tmp_path / "study.toml", {"horizon.years": 1, "network.voltage_max_pu": 1.1})
    assert_capacities_are_those_of_all_hours(study, ["Busbar", "Weir", "Beacon"])


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [0, 2])
def test_simbenchs_year_is_that_of_pandapower(shared, scenario):
    file = f"simbench_1-MV-rural--{scenario}-sw.zip"
    expected = pl.read_csv(shared / "networks/expected-year.csv").filter(file=file, case="taps at neutral")
    changes = {"network.file": str(shared / "networks" / file), "network.taps": "fixed", "horizon.years": 1}
    study = nightplan.load_study(
        shared / "feeder/simbench/study.toml", changes | {"assess.hosting_years": "none"}
    )
    found = year_of(nightplan.assess(study))
    for name, value in expected.drop("case", "max_phase_amps").row(0, named=True).items():
        close = {"abs": 1e-4} if name.endswith("_pu") else {"rel": 2e-4}
        assert found[name] == (pytest.approx(value, **close) if isinstance(value, float) else value), name
