"""The study kind `pallet-pool`."""

import polars as pl

from ....schemas.errors import Fault
from ....schemas.kind import StudyKind
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import Page, StoredRun
from ....schemas.study import Study
from ....schemas.tables import NetworkFile, TableFile
from ...common.table_files import table_files
from . import faults, figures, tables, verification
from .settings import PoolSettings

INPUT_TABLES = {
    "flows": tables.Flows,
    "pallet_types": tables.PalletTypes,
    "centres": tables.Centres,
    "lanes": tables.Lanes,
}
RESULT_TABLES = {
    "pallet_plan": tables.Plan,
    "pallet_ledger": tables.Ledger,
    "pallet_costs": tables.Costs,
    "pallet_safety_levels": tables.SafetyLevels,
}


class PalletPool(StudyKind[PoolSettings]):
    name = "pallet-pool"
    settings = PoolSettings
    objective_label = "Total cost"
    plan_view = "pallet_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    headline_kpis = ("saving_vs_traditional_netted", "fill_rate", "called_off_pallets", "returned_pallets")

    def input_files(self, settings: PoolSettings) -> dict[str, TableFile | NetworkFile]:
        return table_files(settings.tables, INPUT_TABLES)

    def input_faults(self, study: Study[PoolSettings]) -> list[Fault]:
        return list(faults.input_faults(study))

    def solve(self, study: Study[PoolSettings], context: SolveContext) -> Outcome:
        from .planning import solve

        return solve(study, context)

    def evaluate(self, study: Study[PoolSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from .planning import evaluate

        return evaluate(study, plan, context)

    def verify(self, study: Study[PoolSettings], outcome: Outcome) -> list[str]:
        return list(verification.objections(study, outcome))

    def page(self, run: StoredRun) -> Page:
        return figures.page(run)


KIND = PalletPool()
