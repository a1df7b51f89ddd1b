"""The study kind `robust-capacity`."""

from typing import Any

import polars as pl

from ....schemas.errors import Fault
from ....schemas.kind import StudyKind
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import Page, StoredRun
from ....schemas.study import Study
from ....schemas.tables import NetworkFile, TableFile
from ...common.table_files import table_files
from . import faults, figures, tables, verification
from .settings import CapacitySettings

INPUT_TABLES = {"demand": tables.Demand, "technologies": tables.Technologies, "rates": tables.Rates}
RESULT_TABLES = {
    "capacity_plan": tables.Years,
    "capacity_output": tables.Output,
    "capacity_costs": tables.Costs,
}


class RobustCapacity(StudyKind[CapacitySettings]):
    name = "robust-capacity"
    settings = CapacitySettings
    plan_view = "capacity_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    objective_label = "Worst-case cost"
    headline_kpis = ("cost_at_forecast", "price_of_safety", "machines_bought", "peak_workers")

    def input_files(self, settings: CapacitySettings) -> dict[str, TableFile | NetworkFile]:
        return table_files(settings.tables, INPUT_TABLES)

    def input_faults(self, study: Study[CapacitySettings]) -> list[Fault]:
        return list(faults.input_faults(study))

    def solve(self, study: Study[CapacitySettings], context: SolveContext) -> Outcome:
        from .planning import solve

        return solve(study, context)

    def evaluate(self, study: Study[CapacitySettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from .planning import evaluate

        return evaluate(study, plan, context)

    def verify(self, study: Study[CapacitySettings], outcome: Outcome) -> list[str]:
        return list(verification.objections(study, outcome))

    def page(self, run: StoredRun) -> Page:
        return figures.page(run)

    def build_model(self, study: Study[CapacitySettings]) -> Any:
        from .model import build_model
        from .problem import plant_of

        return build_model(plant_of(study))


KIND = RobustCapacity()
