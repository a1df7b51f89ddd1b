"""The study kind `pallet-pool`."""

from ...common.packaged_kind import PackagedKind
from . import tables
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


class PalletPool(PackagedKind[PoolSettings]):
    name = "pallet-pool"
    settings = PoolSettings
    objective_label = "Total cost"
    input_tables = INPUT_TABLES
    plan_view = "pallet_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    headline_kpis = ("saving_vs_traditional_netted", "fill_rate", "called_off_pallets", "returned_pallets")


KIND = PalletPool()
