"""The study kind `fleet-charging`."""

from typing import Any

import polars as pl

from ....schemas.errors import Fault, InputError
from ....schemas.kind import StudyKind
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import Page, StoredRun
from ....schemas.study import Study
from ....schemas.tables import NetworkFile, TableFile
from ...common.table_files import table_files
from . import faults, figures, tables, verification
from .settings import FleetSettings

INPUT_TABLES = {"stops": tables.Stops, "sites": tables.Sites}
RESULT_TABLES = {
    "fleet_plan": tables.Layout,
    "fleet_sessions": tables.Sessions,
    "fleet_vehicles": tables.VehicleResults,
    "fleet_baselines": tables.Baselines,
    "fleet_load": tables.Load,
}


class FleetCharging(StudyKind[FleetSettings]):
    name = "fleet-charging"
    settings = FleetSettings
    plan_view = "fleet_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    objective_label = "Cost of sites and points"
    headline_kpis = ("points", "sites", "stranded_first_come", "unservable_vehicles")

    def input_files(self, settings: FleetSettings) -> dict[str, TableFile | NetworkFile]:
        return table_files(settings.tables, INPUT_TABLES, settings.timezone)

    def input_faults(self, study: Study[FleetSettings]) -> list[Fault]:
        return list(faults.input_faults(study))

    def solve(self, study: Study[FleetSettings], context: SolveContext) -> Outcome:
        from .planning import solve

        return solve(study, context)

    def evaluate(self, study: Study[FleetSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from .planning import evaluate

        return evaluate(study, plan, context)

    def verify(self, study: Study[FleetSettings], outcome: Outcome) -> list[str]:
        return list(verification.objections(study, outcome))

    def page(self, run: StoredRun) -> Page:
        return figures.page(run)

    def build_model(self, study: Study[FleetSettings]) -> Any:
        from .model import build_model
        from .problem import fleet_of

        if study.settings.charging.size_for == "first_come":
            problem = "a layout for first come, first served is found by replay, and has no model"
            raise InputError(Fault("charging.size_for", problem, 'Set it to "schedule"'))
        return build_model(fleet_of(study))


KIND = FleetCharging()
