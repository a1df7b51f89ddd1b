import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from support.feeders import asset, random_feeder

from nightplan.models.feeder.assets.battery import Battery
from nightplan.models.feeder.formulation.calibration import Calibration
from nightplan.models.feeder.formulation.period_lp import PeriodLp
from nightplan.models.feeder.inputs.hours import OperatingPeriods
from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.solving.subproblems.day_starts import DayStarts
from nightplan.models.feeder.solving.subproblems.dispatch import costs_and_ceilings
from nightplan.models.feeder.solving.subproblems.highs_lp import HighsLp
from nightplan.models.feeder.solving.subproblems.periods import PeriodSolver
from nightplan.models.feeder.validation.replay import Replay


def least_cost(period_lp, cost, ceilings):
    period = period_lp.matrices
    lower, upper = period.lower.copy(), period.upper.copy()
    upper[period_lp.capped], lower[period_lp.capped[period_lp.exact]] = ceilings, ceilings[period_lp.exact]
    rows = LinearConstraint(period.matrix, period.row_lower, period.row_upper)
    return milp(cost, constraints=rows, bounds=Bounds(lower, upper)).fun


def with_batteries(seed, units):
    battery = asset("battery", buses=["bus 2", "bus 4"], unit_kw=200, unit_kwh=500, max_units=2)
    study = random_feeder(seed, scenario_count=5 * 24, assets={"battery": battery})
    problem, days = build_problem(study), OperatingPeriods.of(study.tables["scenarios"], study.settings)
    fleet = np.array([units if site.name == "battery" else 1.0 for site in problem.sites])
    return PeriodLp(problem, days, Calibration.none(problem)), days, fleet


@pytest.mark.parametrize(("seed", "batteries"), [(0, 2), (1, 1), (2, 0)])
def test_days_that_start_from_their_hours_reach_the_optimum_without_highs(seed, batteries, monkeypatch):
    period_lp, days, fleet = with_batteries(seed, batteries)
    starts, solver = DayStarts(period_lp, days, np.array_split(np.arange(5), 2), 2), PeriodSolver(period_lp)
    for year in (0, 2):
        bases = starts.bases(year, fleet, 0)
        cost, ceilings = costs_and_ceilings(period_lp, days, year, fleet, 0)
        with monkeypatch.context() as patch:
            patch.delattr(HighsLp, "solve")
            values = solver.solve(cost + starts.offset(np.arange(5)), ceilings, bases).values
        expected = [least_cost(period_lp, *each) for each in zip(cost, ceilings, strict=True)]
        assert np.vecdot(cost, values) == pytest.approx(expected, rel=1e-7)


def test_storage_whose_hours_are_not_alike_is_replayed_too(monkeypatch):
    def operate(self, period, site):
        stored_mwh = 0
        for hour in period:
            before_mwh, stored_mwh = stored_mwh, hour.rated("stored_mwh", site, 0.5)
            fed_mw = hour.variable("fed_mw", site.key, -0.2, 0.2)
            hour.require("state_of_charge", site.key, stored_mwh == before_mwh - fed_mw)
            hour.inject(site.bus, active_mw=fed_mw)

    monkeypatch.setattr(Battery, "operate", operate)
    period_lp, days, fleet = with_batteries(0, 1)
    replayed = Replay(period_lp, days, None, 2).check_year(0, fleet, None)
    ceilings = costs_and_ceilings(period_lp, days, 0, fleet, 0)[1]
    expected = [least_cost(period_lp, *each) for each in zip(period_lp.costs(days, 0), ceilings, strict=True)]
    assert replayed.hourly["cost"].reshape(5, 24).sum(axis=1) == pytest.approx(expected, rel=1e-6)
