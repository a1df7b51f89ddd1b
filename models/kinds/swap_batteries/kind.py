"""The study kind `swap-batteries`."""

import polars as pl

from ....schemas.errors import Fault
from ....schemas.kind import StudyKind
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import Page, StoredRun
from ....schemas.study import Study
from ....schemas.tables import NetworkFile, TableFile
from ...common.table_files import table_files
from . import faults, figures, tables, verification
from .settings import SwapSettings

INPUT_TABLES = {"stations": tables.Stations, "swaps": tables.Swaps, "day_profile": tables.DayProfile}
RESULT_TABLES = {
    "swap_plan": tables.Allocation,
    "swap_baselines": tables.Baselines,
    "swap_curve": tables.Curve,
    "swap_hours": tables.Hours,
}


class SwapBatteries(StudyKind[SwapSettings]):
    name = "swap-batteries"
    settings = SwapSettings
    plan_view = "swap_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    objective_label = "Customers late"
    objective_unit = "%"
    headline_kpis = ("fill_rate", "spares", "empty_stations", "proportional_fill_rate")

    def name_objective(self, settings: SwapSettings) -> tuple[str, str]:
        others = {"fewest_spares": ("Spares", ""), "least_cost": ("Cost of spares and lateness", "currency")}
        return others.get(settings.goal.question) or super().name_objective(settings)

    def input_files(self, settings: SwapSettings) -> dict[str, TableFile | NetworkFile]:
        return table_files(settings.tables, INPUT_TABLES, settings.timezone)

    def input_faults(self, study: Study[SwapSettings]) -> list[Fault]:
        return list(faults.input_faults(study))

    def solve(self, study: Study[SwapSettings], context: SolveContext) -> Outcome:
        from .planning import solve

        return solve(study, context)

    def evaluate(self, study: Study[SwapSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from .planning import evaluate

        return evaluate(study, plan, context)

    def verify(self, study: Study[SwapSettings], outcome: Outcome) -> list[str]:
        return list(verification.objections(study, outcome))

    def page(self, run: StoredRun) -> Page:
        return figures.page(run)


KIND = SwapBatteries()
