"""Checks a plan in AC: every year on its scenarios, and the years nearest a limit on all hours of history."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem
from ..solving.dispatcher import Steering, dispatch_year
from ..solving.subproblems.dispatch import Dispatch
from ..solving.subproblems.recourse import Recourse
from .ac_check import TOLERANCES, CheckedHours, check_dispatch
from .assessment import Assessment, scenario_periods
from .replay import Replay

# A year is near a limit if it comes within this many of that limit's tolerances.
_NEAR_TOLERANCES = 10
# The first year is replayed too, unless this many others are.
_ENOUGH_YEARS = 3


@dataclass
class PlanCheck:
    """Dispatches a fleet year by year. The dispatches are large, so `keep` takes what is wanted of each."""

    recourse: Recourse
    fleet: np.ndarray
    keep: Callable[[Dispatch], None]
    report: Callable[[str], None]

    def run(
        self, scenarios: pl.DataFrame, history: pl.DataFrame | None, years: list[int]
    ) -> Assessment | None:
        """None if the study asks for no check."""
        period_lp = self.recourse.period_lp
        settings, on_scenarios, steerings = period_lp.problem.settings, {}, {}
        for year in years:
            dispatch, steerings[year] = dispatch_year(self.recourse, year, self.fleet[year])
            self.keep(dispatch)
            if settings.replay.years != "none":
                on_scenarios[year] = check_dispatch(dispatch, self.fleet[year])
        if not on_scenarios:
            return None
        on_history = {}
        if history is not None:
            replayed = (
                years if settings.replay.years == "all" else _years_to_replay(period_lp.problem, on_scenarios)
            )
            on_history = self._replay(history, {year: steerings[year] for year in replayed})
        return Assessment(period_lp.problem, on_scenarios, on_history, scenarios, history)

    def _replay(
        self, history: pl.DataFrame, steerings: dict[int, Steering | None]
    ) -> dict[int, CheckedHours]:
        """On the model without the sites that the fleet never uses, which is quicker."""
        used, checks = np.asarray(self.fleet.any(axis=0)), {}
        period_lp = self.recourse.period_lp.with_sites(used)
        hours = OperatingPeriods.of(history, period_lp.problem.settings)
        replay = Replay(
            period_lp, hours, scenario_periods(history, hours.hours_per_period), self.recourse.threads
        )
        for year, steering in steerings.items():
            self.report(
                f"Replaying every hour of {period_lp.problem.tree.in_words(year)} with an AC power flow"
            )
            checks[year] = replay.check_year(year, self.fleet[year, used], steering)
        return checks


def _years_to_replay(problem: Problem, checks: dict[int, CheckedHours]) -> list[int]:
    """The last of the future with most load, and for each kind of limit the year that is nearest to it.

    The dispatch holds many years right at a limit. Of those, it is the one that sheds and curtails most.
    """
    chosen = {problem.last_year}
    for quantity, tolerance in enumerate(TOLERANCES):
        nearness = {year: each.excess[quantity].max() for year, each in checks.items()}
        nearest = max(nearness.values())
        if nearest > -_NEAR_TOLERANCES * tolerance:
            cause = "curtailed" if quantity == 1 else "unserved"
            tied = [
                year
                for year, each in nearness.items()
                if each >= nearest - (nearest <= tolerance) * tolerance
            ]
            chosen.add(
                max(tied, key=lambda year: (round(checks[year].total(cause), 3), problem.tree.calendar[year]))
            )
    return sorted(chosen if len(chosen) >= _ENOUGH_YEARS else chosen | {min(checks)})
