"""The study kind `robust-capacity`."""

from typing import Any

from ....schemas.study import Study
from ...common.packaged_kind import PackagedKind
from . import tables
from .settings import CapacitySettings

INPUT_TABLES = {"demand": tables.Demand, "technologies": tables.Technologies, "rates": tables.Rates}
RESULT_TABLES = {
    "capacity_plan": tables.Years,
    "capacity_output": tables.Output,
    "capacity_costs": tables.Costs,
}


class RobustCapacity(PackagedKind[CapacitySettings]):
    name = "robust-capacity"
    settings = CapacitySettings
    input_tables = INPUT_TABLES
    plan_view = "capacity_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    objective_label = "Worst-case cost"
    headline_kpis = ("cost_at_forecast", "price_of_safety", "machines_bought", "peak_workers")

    def build_model(self, study: Study[CapacitySettings]) -> Any:
        from .model import build_model
        from .problem import plant_of

        return build_model(plant_of(study))


KIND = RobustCapacity()
