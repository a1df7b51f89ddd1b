"""The study kind `fleet-charging`."""

from typing import Any

from ....schemas.errors import Fault, InputError
from ....schemas.study import Study
from ...common.packaged_kind import PackagedKind
from . import tables
from .settings import FleetSettings

INPUT_TABLES = {"stops": tables.Stops, "sites": tables.Sites}
RESULT_TABLES = {
    "fleet_plan": tables.Layout,
    "fleet_sessions": tables.Sessions,
    "fleet_vehicles": tables.VehicleResults,
    "fleet_baselines": tables.Baselines,
    "fleet_load": tables.Load,
}


class FleetCharging(PackagedKind[FleetSettings]):
    name = "fleet-charging"
    settings = FleetSettings
    input_tables = INPUT_TABLES
    plan_view = "fleet_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    objective_label = "Cost of sites and points"
    headline_kpis = ("points", "sites", "stranded_first_come", "unservable_vehicles")

    def build_model(self, study: Study[FleetSettings]) -> Any:
        from .model import build_model
        from .problem import fleet_of

        if study.settings.charging.size_for == "first_come":
            problem = "a layout for first come, first served is found by replay, and has no model"
            raise InputError(Fault("charging.size_for", problem, 'Set it to "schedule"'))
        return build_model(fleet_of(study))


KIND = FleetCharging()
