"""The study kind `stockyard`."""

from ....schemas.tables import NetworkFile, TableFile
from ...common.packaged_kind import PackagedKind
from . import tables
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


class Stockyard(PackagedKind[YardSettings]):
    name = "stockyard"
    settings = YardSettings
    objective_label = "Total cost"
    input_tables = INPUT_TABLES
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


KIND = Stockyard()
