"""The study kind `plate-cutting`."""

import polars as pl

from ....schemas.errors import Fault
from ....schemas.kind import StudyKind
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import Page, StoredRun
from ....schemas.study import Study
from ....schemas.tables import NetworkFile, TableFile
from ...common.table_files import table_files
from . import faults, figures, tables, verification
from .settings import PlateSettings

INPUT_TABLES = {"slabs": tables.Slabs, "items": tables.Items, "weight_classes": tables.WeightClasses}
RESULT_TABLES = {
    "plate_plan": tables.Cuts,
    "plate_pieces": tables.Pieces,
    "plate_slabs": tables.UsedSlabs,
    "plate_stock": tables.Stock,
}


class PlateCutting(StudyKind[PlateSettings]):
    name = "plate-cutting"
    settings = PlateSettings
    plan_view = "plate_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    objective_label = "Value taken from stock"
    headline_kpis = ("slabs_cut", "scrap_kg", "leftovers", "leftover_value")

    def input_files(self, settings: PlateSettings) -> dict[str, TableFile | NetworkFile]:
        return table_files(settings.tables, INPUT_TABLES)

    def input_faults(self, study: Study[PlateSettings]) -> list[Fault]:
        return list(faults.input_faults(study))

    def solve(self, study: Study[PlateSettings], context: SolveContext) -> Outcome:
        from .planning import solve

        return solve(study, context)

    def evaluate(self, study: Study[PlateSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from .planning import evaluate

        return evaluate(study, plan, context)

    def verify(self, study: Study[PlateSettings], outcome: Outcome) -> list[str]:
        return list(verification.objections(study, outcome))

    def page(self, run: StoredRun) -> Page:
        return figures.page(run)


KIND = PlateCutting()
