"""The study kind `split-delivery`."""

from ...common.packaged_kind import PackagedKind
from . import tables
from .settings import DeliverySettings

INPUT_TABLES = {"nodes": tables.Nodes, "distances": tables.Distances}
RESULT_TABLES = {
    "delivery_stops": tables.Stops,
    "delivery_routes": tables.Routes,
    "delivery_nodes": tables.Places,
    "delivery_baseline_stops": tables.Stops,
}


class SplitDelivery(PackagedKind[DeliverySettings]):
    name = "split-delivery"
    settings = DeliverySettings
    objective_label = "Total distance"
    objective_unit = ""
    input_tables = INPUT_TABLES
    plan_view = "delivery_stops"
    plan_table = tables.Plan
    result_tables = RESULT_TABLES
    headline_kpis = ("saving_share", "trucks", "mean_fill", "split_customers")


KIND = SplitDelivery()
