import numpy as np
import pytest
from support.feeders import asset, prepared
from support.histories import with_tables
from support.metered import drawn_kw, metered_study, notes_of, shape

from nightplan.models.feeder.inputs.scenarios import refine_scenarios

NAMES = [f"n{number}" for number in range(30)]
TIGHT = {"n3": 1, "n17": -1}


def star_study(**keys):
    """Thirty branches with their own peaks. One is near its rating, and one near it in reverse."""
    meters = {f"mw:{name}": 100 * shape(number) for number, name in enumerate(NAMES)}
    meters["mw:n3"], meters["mw:n17"] = 10 * shape(3), 4 - 14 * shape(17)
    branches = [("s", name, 1, 1, 0.011 if name in TIGHT else 1) for name in NAMES]
    buses = [("s", 0, 0), *((name, 1, 0) for name in NAMES)]
    return prepared(metered_study(None, meters, buses=buses, branches=branches, **keys))


@pytest.fixture(scope="module")
def study():
    return star_study(scenarios={"count": 24})


@pytest.fixture(scope="module")
def battery_study():
    return star_study(assets={"battery": asset("battery", buses=["n1"])})


def assert_energy_is_kept(study):
    hours, scenarios = drawn_kw(study), drawn_kw(study, "scenarios")
    for name in NAMES:
        kept = study.tables["scenarios"]["hours"].to_numpy() @ scenarios[name][0]
        assert kept == pytest.approx(study.tables["hours"]["hours"].to_numpy() @ hours[name][0], rel=1e-9)


@pytest.mark.parametrize("fixture", ["study", "battery_study"])
def test_a_small_branch_near_its_rating_keeps_its_peak_in_either_direction(request, fixture):
    study = request.getfixturevalue(fixture)
    scenarios = drawn_kw(study, "scenarios")
    for name, sign in TIGHT.items():
        assert (sign * scenarios[name][0]).max() == pytest.approx(10, rel=0.02)
    assert study.tables["scenarios"]["demand"].max() == pytest.approx(1)
    assert_energy_is_kept(study)


def test_with_enough_scenarios_every_branch_keeps_its_peak_and_its_losses():
    study = star_study(scenarios={"count": 216})
    hours, scenarios = drawn_kw(study), drawn_kw(study, "scenarios")
    weights = study.tables["scenarios"]["hours"].to_numpy()
    for name in NAMES:
        assert scenarios[name][0].max() == pytest.approx(hours[name][0].max(), rel=0.02)
        assert weights @ scenarios[name][0] ** 2 == pytest.approx((hours[name][0] ** 2).sum(), rel=0.05)
    assert "The others" not in notes_of(study)


def test_the_notes_say_how_near_its_limit_a_lost_peak_is(study):
    assert study.tables["scenarios"].height == 24
    use = (4 - 14 * shape(17)).max() / 11  # of the branch whose reverse flow is kept
    assert f"The others reach at most {use:.0%} of their limit." in notes_of(study)


def test_refining_keeps_the_profiles(study):
    second, largest = study.tables["scenarios"].sort("hours")["scenario"].tail(2)
    row = int(np.flatnonzero(study.tables["hours"]["scenario"] == largest)[0])
    refined = with_tables(study, refine_scenarios(study, np.array([row]), np.array([second])))
    assert refined.tables["scenarios"].height == 26
    scenario = refined.tables["hours"]["scenario"][row] - 1
    hours, scenarios = drawn_kw(refined), drawn_kw(refined, "scenarios")
    for name in NAMES:
        assert scenarios[name][:, scenario] == pytest.approx(hours[name][:, row])
    assert_energy_is_kept(refined)


def test_the_staged_method_keeps_each_profiles_energy():
    assert_energy_is_kept(star_study(scenarios={"method": "staged"}))
