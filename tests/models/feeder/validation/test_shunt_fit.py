import pytest
from support.feeders import asset, feeder, solve
from support.studies import kpis
from support.sweep_flow import sweep

LINE = ("s", "a", 3, 1)


def test_capacitors_give_more_in_the_hours_in_which_wind_lifts_the_voltage():
    """All Mvar from the grid are paid for. From the load alone, the capacitor would seem 3 % too weak."""
    winds = (0, 0.25, 0.5, 1)
    study = feeder(
        [("s", 0, 0), ("a", 1200, 600)],
        [LINE],
        [{"wind": each} for each in winds],
        substation={"reactive_limit_mvar": 0, "excess_reactive_cost_per_mvarh": 50},
        solver={"gap": 0.001},
        assets={"wind": asset("wind", unit_kw=1200), "bank": asset("capacitor", unit_kvar=500)},
    )
    imported_mvarh = 0
    for wind in winds:
        voltage, current, _ = sweep([LINE], {"a": 1.2 * (1 - wind) + 0.6j}, 1, {"a": 0.5})
        imported_mvarh += 8760 / 4 * (0.6 + 0.01 * current["a"] ** 2 - 0.5 * voltage["a"] ** 2)
    outcome = solve(study)
    paid_mvarh = outcome.tables["feeder_years"]["excess_reactive_mvarh"].sum()
    assert paid_mvarh == pytest.approx(imported_mvarh, abs=0.002 * 0.5 * 8760)
    assert outcome.warnings == () and kpis(outcome)["ac_voltage_error_pu"] < 1e-4
