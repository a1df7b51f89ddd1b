"""Assessments of unbalanced feeders, against OpenDSS's own hours."""

import numpy as np
import polars as pl
import pytest
from support.circuits import daily_demand, engine, solved_by_opendss, study_on, village, voltages_of
from support.feeders import prepared, solve
from support.histories import utc

from nightplan import load_study
from nightplan.models.feeder.kind import KIND
from nightplan.schemas.history import Series
from nightplan.schemas.meters import with_total

PRIMARY = ("bar", "pole", "fork", "mill", "west", "east", "farm")
DEMAND = daily_demand(6)


def assessed(text=None, history=None, **settings):
    settings = {"task": "assess", "assess": {"hosting_years": "none"}} | settings
    return solve(prepared(study_on(text or village(), history=history or {"demand": DEMAND}, **settings)))


def hours_in_opendss(text, commands_by_hour):
    """One row for each hour. The taps stay where the hour before left them."""
    circuit, rows = solved_by_opendss(text, *commands_by_hour[0]), []
    for commands in commands_by_hour:
        for command in (*commands, "Solve"):
            engine().Text.Command = command
        voltages = [pu for node, pu in voltages_of(circuit).items() if node.split(".")[0] in PRIMARY]
        circuit.SetActiveElement("Line.farm")
        amps = circuit.ActiveCktElement.CurrentsMagAng[0]
        rows.append(
            (min(voltages), max(voltages), -circuit.TotalPower[0] / 1e3, circuit.Losses[0] / 1e6, amps)
        )
    return pl.DataFrame(rows, ["lowest", "highest", "import", "lost", "amps"], orient="row")


def test_a_year_is_as_in_opendss_with_taps_that_carry_over():
    text = village("New Load.heater bus1=mill kv=12.47 kw=300 pf=1 model=2")
    outcome = assessed(text, network={"voltage_min_pu": 0.99})
    year = outcome.tables["feeder_assessed_years"].row(0, named=True)
    hours = hours_in_opendss(text, [[f"Set loadmult={each}"] for each in DEMAND])
    assert year["import_mwh"] == pytest.approx(8760 * hours["import"].mean(), rel=1e-5)
    assert year["losses_mwh"] == pytest.approx(8760 * hours["lost"].mean(), rel=1e-4)
    assert year["load_mwh"] == pytest.approx(year["import_mwh"] - year["losses_mwh"], rel=1e-6)
    assert [year["v_min_pu"], year["v_max_pu"]] == pytest.approx(
        [hours["lowest"].min(), hours["highest"].max()], abs=1e-5
    )
    assert year["hours_below_band"] == np.ceil(8760 * (hours["lowest"] < 0.99).mean()) > 0
    assert year["line_loading_pct"] == pytest.approx(hours["amps"].max(), rel=1e-3)
    assert year["v_min_all_pu"] < year["v_min_pu"]
    worst = outcome.tables["feeder_violations"].sort("worst_value").row(0, named=True)
    assert (worst["bus"], worst["phase"], year["v_min_phase"]) == ("farm", "2", "2")
    assert "on phase 2 at bus farm" in outcome.summary


def test_an_overloaded_line_is_named_with_its_phase():
    outcome = assessed(village("Edit Line.west normamps=40"))
    [row] = outcome.tables["feeder_violations"].filter(cause="thermal").to_dicts()
    assert (row["bus"], row["place"], row["phase"]) == ("west", "Line.west", "1")


def test_each_meter_stays_on_its_own_phase_and_secondary():
    hours = pl.DataFrame(
        {"time_utc": pl.datetime_range(utc(2023, 1, 1), utc(2023, 1, 6, 23), "1h", eager=True)}
    )
    meters = {"mw:West1": 0.3 * DEMAND, "mw:west3": 0.5 * DEMAND[::-1], "mw:bus farm": 0.2 * DEMAND}
    history = {"demand": DEMAND, "loads": Series("loads", "", with_total(hours.with_columns(**meters)))}
    year = assessed(village(regulated=False), history).tables["feeder_assessed_years"].row(0, named=True)
    commands = [
        [
            *(
                f"Edit Load.{name} kw={kw * own} kvar={kvar * own}"
                for name, kw, kvar, own in (
                    ("mill", 900, 400, level),
                    ("west1", 300, 100, level),
                    ("west3", 500, 150, back),
                    ("farm", 400, 180, level * 200 / 450),
                    ("house1", 30, 8, level * 200 / 450),
                    ("house2", 20, 6, level * 200 / 450),
                )
            )
        ]
        for level, back in zip(DEMAND, DEMAND[::-1], strict=True)
    ]
    expected = hours_in_opendss(village(regulated=False), commands)
    assert year["v_min_pu"] == pytest.approx(expected["lowest"].min(), abs=1e-6)
    assert year["losses_mwh"] == pytest.approx(8760 * expected["lost"].mean(), rel=1e-5)


def test_the_circuits_own_shapes_and_pv_need_no_history():
    more = """New LoadShape.day npts=4 interval=6 mult=[0.4 0.8 1 0.6]
    New LoadShape.sun npts=48 minterval=30 mult=[{}]
    BatchEdit Load..* daily=day
    New PVSystem.roof bus1=east.2 phases=1 kv=7.2 pmpp=200 kva=150 irradiance=1 daily=sun
    ~ %cutin=0 %cutout=0"""
    text = village(more.format("0 " * 20 + "0.5 0.5 1 1 " + "0 " * 24), regulated=False)
    study = study_on(text, task="assess", assess={"hosting_years": "none"}, timezone="America/Chicago")
    outcome = solve(prepared(study))
    year = outcome.tables["feeder_assessed_years"].row(0, named=True)
    assert year["load_mwh"] == pytest.approx(1.75 * 0.7 * 8760, rel=1e-6)
    assert year["generation_mwh"] == pytest.approx(365 * (0.1 + 0.15), rel=1e-3)
    # The peak is from noon to 18:00 in the study's own time.
    assert outcome.tables["feeder_violations"]["time_utc"].dt.hour().is_between(18, 23).all()


@pytest.mark.parametrize("regulated", [False, True])
def test_hosting_capacity_holds_on_the_worst_phase_and_no_more_does(regulated):
    text, band = village(regulated=regulated), {"voltage_min_pu": 0.9, "voltage_max_pu": 1.05}
    hosting = assessed(text, network=band, assess={"hosting_years": [1]}).tables["feeder_hosting"]
    for bus, nodes, direction in (
        ("farm", ".2", "generation"),
        ("west", ".1.3", "load"),
        ("mill", "", "load"),
    ):
        row = hosting.filter(bus=bus, direction=direction).row(0, named=True)
        assert row["limit_phase"] in ("1", "2", "3")

        def hours_beyond(share, bus=bus, nodes=nodes, row=row):
            sign, count = 1 if row["direction"] == "load" else -1, nodes.count(".") or 3
            added = (
                f"New Load.added bus1={bus}{nodes} phases={count} kv={7.2 if count == 1 else 12.47} kvar=0 "
                f"kw={sign * share * row['capacity_kw']} kvar=0 status=fixed vminpu=0.5 vmaxpu=1.5"
            )
            circuit, beyond = solved_by_opendss(village(added, regulated=regulated), "Set loadmult=0.4"), 0
            for level in DEMAND:
                circuit.Solution.LoadMult = level
                circuit.Solution.Solve()
                voltages = [pu for node, pu in voltages_of(circuit).items() if node.split(".")[0] in PRIMARY]
                percents = zip(circuit.PDElements.AllNames, circuit.PDElements.AllPctNorm(), strict=True)
                loading = max(
                    each for name, each in percents if name.startswith("Line") and name != "Line.bar"
                )
                circuit.SetActiveElement("Transformer.sub")
                amps = circuit.ActiveCktElement.CurrentsMagAng[8:14:2]
                loading = max(loading, 100 * amps.max() / (5000 / 12.47 / 3**0.5))
                beyond += min(voltages) < 0.9 or max(voltages) > 1.05 or loading > 100
            return beyond

        # With regulators, where a tap rests also depends on the addition's own hours before.
        room = 0.02 if regulated else 0.005
        assert hours_beyond(1 - room) == 0 < hours_beyond(1 + room), str(row)


def test_secondaries_get_limits_if_they_are_kept():
    lumped, kept = (
        assessed(village("Edit Load.house1 kw=95"), network={"secondaries": each})
        for each in ("lumped", "kept")
    )
    assert "house" not in lumped.tables["feeder_network"]["bus"]
    assert lumped.tables["feeder_assessed_years"]["service_transformer_loading_pct"][0] > 110
    assert "Transformer.house" in kept.tables["feeder_violations"]["place"]


def test_a_study_may_open_a_loop_and_begin_below_the_transformer():
    looped = village("New Line.Tie bus1=mill bus2=pole linecode=three length=3 units=km", regulated=False)
    assert "closes a loop" in str(KIND.input_faults(study_on(looped, [(1, 0)])))
    outcome = assessed(looped, network={"open": ["line.TIE"]}, substation={"bus": "LOW", "voltage_pu": 1.03})
    ideal = village(regulated=False).replace("mvasc3=400 mvasc1=380", "pu=1.03 mvasc3=1e9 mvasc1=1e9")
    expected = solved_by_opendss(ideal.replace("xhl=6 %r=0.4", "xhl=1e-5 %loadloss=1e-6"))
    year = outcome.tables["feeder_assessed_years"].row(0, named=True)
    assert year["v_min_pu"] == pytest.approx(voltages_of(expected)["farm.2"], abs=1e-5)


def test_phases_that_part_and_meet_again_are_no_loop():
    more = "".join(
        f"New Line.in{phase} bus1=mill.{phase} bus2=box{phase}.{phase} linecode=one length=0.1 units=km\n"
        f"New Line.out{phase} bus1=box{phase}.{phase} bus2=yard.{phase} linecode=one length=0.1 units=km\n"
        for phase in (1, 2, 3)
    )
    text = village(
        more + "New Load.yard bus1=yard kv=12.47 kw=1200 pf=1 vminpu=0.8\nEdit Line.out3 normamps=40"
    )
    outcome = assessed(text)
    assert outcome.tables["feeder_violations"].filter(cause="thermal")["place"].to_list() == ["Line.out3"]
    lowest = outcome.tables["feeder_assessed_buses"].filter(bus="yard")["voltage_min_pu"].item()
    expected = [pu for node, pu in voltages_of(solved_by_opendss(text)).items() if node.startswith("yard")]
    assert lowest == pytest.approx(min(expected), abs=0.007)


def test_iowas_year_is_that_of_opendss(shared):
    pytest.importorskip("dss")
    overrides = {"task": "assess", "horizon.years": 1, "assess.hosting_years": "none"}
    outcome = solve(prepared(load_study(shared / "feeder/iowa/study.toml", overrides=overrides)))
    year = outcome.tables["feeder_assessed_years"].row(0, named=True)
    expected = pl.read_csv(shared / "networks/expected-year.csv").filter(
        case="each load its own meter series"
    )
    for key in ("load_mwh", "import_mwh", "peak_import_mw", "v_min_pu", "v_max_pu"):
        assert year[key] == pytest.approx(expected[key].item(), rel=1e-4)
    for key in ("losses_mwh", "line_losses_mwh", "max_phase_amps"):
        assert year[key] == pytest.approx(expected[key].item(), rel=0.005)
