"""The study kind `swap-batteries`."""

from ...common.packaged_kind import PackagedKind
from . import tables
from .settings import SwapSettings

INPUT_TABLES = {"stations": tables.Stations, "swaps": tables.Swaps, "day_profile": tables.DayProfile}
RESULT_TABLES = {
    "swap_plan": tables.Allocation,
    "swap_baselines": tables.Baselines,
    "swap_curve": tables.Curve,
    "swap_hours": tables.Hours,
}


class SwapBatteries(PackagedKind[SwapSettings]):
    name = "swap-batteries"
    settings = SwapSettings
    input_tables = INPUT_TABLES
    plan_view = "swap_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    objective_label = "Customers late"
    objective_unit = "%"
    headline_kpis = ("fill_rate", "spares", "empty_stations", "proportional_fill_rate")

    def name_objective(self, settings: SwapSettings) -> tuple[str, str]:
        others = {"fewest_spares": ("Spares", ""), "least_cost": ("Cost of spares and lateness", "currency")}
        return others.get(settings.goal.question) or super().name_objective(settings)


KIND = SwapBatteries()
