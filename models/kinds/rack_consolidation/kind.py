"""The study kind `rack-consolidation`."""

from ...common.packaged_kind import PackagedKind
from . import tables
from .settings import RackSettings

INPUT_TABLES = {"cells": tables.Cells}
RESULT_TABLES = {
    "rack_moves": tables.Moves,
    "rack_cells": tables.Fills,
    "rack_baselines": tables.Baselines,
    "rack_curve": tables.Curve,
}


class RackConsolidation(PackagedKind[RackSettings]):
    name = "rack-consolidation"
    settings = RackSettings
    objective_label = "Cells freed"
    objective_unit = ""
    input_tables = INPUT_TABLES
    plan_view = "rack_moves"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    headline_kpis = ("cells_freed", "time_s", "baseline_cells_freed", "baseline_time_s")

    def name_objective(self, settings: RackSettings) -> tuple[str, str]:
        return ("Forklift time", "s") if settings.goal.problem == "GQ" else super().name_objective(settings)


KIND = RackConsolidation()
