"""The study kind `plate-cutting`."""

from ...common.packaged_kind import PackagedKind
from . import tables
from .settings import PlateSettings

INPUT_TABLES = {"slabs": tables.Slabs, "items": tables.Items, "weight_classes": tables.WeightClasses}
RESULT_TABLES = {
    "plate_plan": tables.Cuts,
    "plate_pieces": tables.Pieces,
    "plate_slabs": tables.UsedSlabs,
    "plate_stock": tables.Stock,
}


class PlateCutting(PackagedKind[PlateSettings]):
    name = "plate-cutting"
    settings = PlateSettings
    input_tables = INPUT_TABLES
    plan_view = "plate_plan"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    objective_label = "Value taken from stock"
    headline_kpis = ("slabs_cut", "scrap_kg", "leftovers", "leftover_value")


KIND = PlateCutting()
