"""The study kind `stockyard`."""

import polars as pl

from ....schemas.errors import Fault
from ....schemas.kind import StudyKind
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import Page, StoredRun
from ....schemas.study import Study
from ....schemas.tables import NetworkFile, TableFile
from . import faults, figures, tables, verification
from .settings import YardSettings

INPUT_TABLES = {
    "nodes": tables.Nodes,
    "belts": tables.Belts,
    "arrivals": tables.Arrivals,
    "demand": tables.Demand,
    "opening_stock": tables.OpeningStock,
    "suppliers": tables.Suppliers,
}
RESULT_TABLES = {
    "stockyard_plan": tables.Plan,
    "stockyard_stocks": tables.Stocks,
    "stockyard_deliveries": tables.Deliveries,
    "stockyard_node_loads": tables.NodeLoads,
    "stockyard_orders": tables.Orders,
    "stockyard_costs": tables.Costs,
}


class Stockyard(StudyKind[YardSettings]):
    name = "stockyard"
    settings = YardSettings
    objective_label = "Total cost"
    plan_view = "stockyard_plan"
    plan_table = tables.Transfers
    result_tables = RESULT_TABLES
    headline_kpis = ("saving_vs_hierarchical", "short_lots", "peak_areas", "latest_finish_h")

    def input_files(self, settings: YardSettings) -> dict[str, TableFile | NetworkFile]:
        return {
            name: TableFile(f"tables.{name}", path, table, may_be_empty=name not in ("nodes", "belts"))
            for name, table in INPUT_TABLES.items()
            if (path := getattr(settings.tables, name))
        }

    def input_faults(self, study: Study[YardSettings]) -> list[Fault]:
        return list(faults.input_faults(study))

    def solve(self, study: Study[YardSettings], context: SolveContext) -> Outcome:
        from .planning import solve

        return solve(study, context)

    def evaluate(self, study: Study[YardSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from .planning import evaluate

        return evaluate(study, plan, context)

    def verify(self, study: Study[YardSettings], outcome: Outcome) -> list[str]:
        return list(verification.objections(study, outcome))

    def page(self, run: StoredRun) -> Page:
        return figures.page(run)


KIND = Stockyard()
