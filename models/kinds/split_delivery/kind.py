"""The study kind `split-delivery`."""

import polars as pl

from ....schemas.errors import Fault
from ....schemas.kind import StudyKind
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import Page, StoredRun
from ....schemas.study import Study
from ....schemas.tables import NetworkFile, TableFile
from . import faults, figures, tables, verification
from .settings import DeliverySettings

INPUT_TABLES = {"nodes": tables.Nodes, "distances": tables.Distances}
RESULT_TABLES = {
    "delivery_stops": tables.Stops,
    "delivery_routes": tables.Routes,
    "delivery_nodes": tables.Places,
    "delivery_baseline_stops": tables.Stops,
}


class SplitDelivery(StudyKind[DeliverySettings]):
    name = "split-delivery"
    settings = DeliverySettings
    objective_label = "Total distance"
    objective_unit = ""
    plan_view = "delivery_stops"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    headline_kpis = ("saving_share", "trucks", "mean_fill", "split_customers")

    def input_files(self, settings: DeliverySettings) -> dict[str, TableFile | NetworkFile]:
        named = {name: path for name, path in settings.tables if path is not None}
        return {name: TableFile(f"tables.{name}", path, INPUT_TABLES[name]) for name, path in named.items()}

    def input_faults(self, study: Study[DeliverySettings]) -> list[Fault]:
        return list(faults.input_faults(study))

    def solve(self, study: Study[DeliverySettings], context: SolveContext) -> Outcome:
        from . import planning

        return planning.solve(study, context)

    def evaluate(self, study: Study[DeliverySettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from . import planning

        return planning.evaluate(study, plan, context)

    def verify(self, study: Study[DeliverySettings], outcome: Outcome) -> list[str]:
        return list(verification.objections(study, outcome))

    def page(self, run: StoredRun) -> Page:
        return figures.page(run)


KIND = SplitDelivery()
