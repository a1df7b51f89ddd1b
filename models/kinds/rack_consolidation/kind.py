"""The study kind `rack-consolidation`."""

import polars as pl

from ....schemas.errors import Fault
from ....schemas.kind import StudyKind
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import Page, StoredRun
from ....schemas.study import Study
from ....schemas.tables import NetworkFile, TableFile
from . import faults, figures, tables, verification
from .settings import RackSettings

RESULT_TABLES = {
    "rack_moves": tables.Moves,
    "rack_cells": tables.Fills,
    "rack_baselines": tables.Baselines,
    "rack_curve": tables.Curve,
}


class RackConsolidation(StudyKind[RackSettings]):
    name = "rack-consolidation"
    settings = RackSettings
    objective_label = "Cells freed"
    objective_unit = ""
    plan_view = "rack_moves"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    headline_kpis = ("cells_freed", "time_s", "baseline_cells_freed", "baseline_time_s")

    def name_objective(self, settings: RackSettings) -> tuple[str, str]:
        return ("Forklift time", "s") if settings.goal.problem == "GQ" else super().name_objective(settings)

    def input_files(self, settings: RackSettings) -> dict[str, TableFile | NetworkFile]:
        return {"cells": TableFile("tables.cells", settings.tables.cells, tables.Cells)}

    def input_faults(self, study: Study[RackSettings]) -> list[Fault]:
        return list(faults.input_faults(study))

    def solve(self, study: Study[RackSettings], context: SolveContext) -> Outcome:
        from . import planning

        return planning.solve(study, context)

    def evaluate(self, study: Study[RackSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from . import planning

        return planning.evaluate(study, plan)

    def verify(self, study: Study[RackSettings], outcome: Outcome) -> list[str]:
        return list(verification.objections(study, outcome))

    def page(self, run: StoredRun) -> Page:
        return figures.page(run)


KIND = RackConsolidation()
