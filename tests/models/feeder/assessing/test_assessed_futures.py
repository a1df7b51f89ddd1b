import pytest
from support.feeders import asset, feeder, solve

from nightplan.models.feeder.kind import KIND


def test_every_future_is_assessed_and_a_year_keeps_one_row():
    """1 MW behind a perfect line of 1.2 MVA. From year 2, a factory adds 0.5 MW, or roofs give 0.4 MW."""
    contract = asset("flexibility", unit_kw=900, availability_per_kw_year=1, use_per_mwh=1)
    study = feeder(
        branches=[("s", "a", 0, 0, 1.2)],
        scenarios=[{"pv": 1.0}],
        task="assess",
        horizon={"years": 3},
        assets={
            "roofs": asset("pv", unit_kw=400, buses=[]),
            "contract": contract | {"existing": [{"bus": "a", "units": 1}]},
        },
        futures={
            "sunny": {"first_year": 2, "probability": 0.7, "new_plant": [{"asset": "roofs", "bus": "a"}]},
            "factory": {"first_year": 2, "probability": 0.3, "new_loads": [{"bus": "a", "p_kw": 500}]},
        },
    )
    outcome = solve(study)
    for name, frame in outcome.tables.items():
        KIND.result_tables[name].validate(frame)
    years = outcome.tables["feeder_assessed_years"]
    assert years["year", "future", "hours_beyond_limits"].rows() == [
        (1, None, 0),
        (2, "factory", 8760),
        (3, "factory", 8760),
    ]
    assert years["peak_import_mw"].to_list() == pytest.approx([1, 1.5, 1.5])
    assert years["import_mwh"][1] == pytest.approx(8760 * (0.7 * 0.6 + 0.3 * 1.5))
    room = outcome.tables["feeder_hosting_by_future"].filter(bus="a", direction="load")
    assert {(year, future): kw for year, future, kw in room["year", "future", "capacity_kw"].rows()} == (
        pytest.approx({(1, None): 200, (3, "sunny"): 600, (3, "factory"): 0}, rel=2e-3)
    )
    least = outcome.tables["feeder_hosting"].filter(bus="a", direction="load", year=3)
    assert least["future", "capacity_kw"].rows() == [("factory", 0)]
    assert outcome.tables["feeder_fleet"]["asset"].to_list() == ["contract"] * 3
    assert outcome.warnings == (
        "With nothing built, the first limit breaks in year 2 of the future 'factory'.",
    )
    assert "break is 30 % in year 2" in outcome.summary
    assert any("are not called" in note for note in outcome.notes)
