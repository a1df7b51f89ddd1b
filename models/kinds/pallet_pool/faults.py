"""What can be wrong between a pool's tables, and between them and a given plan."""

from collections.abc import Iterator

import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.ids import period_gaps, repeated_ids, unknown_ids
from .settings import PoolSettings


def input_faults(study: Study[PoolSettings]) -> Iterator[Fault]:
    yield from repeated_ids(study, "flows", "period", "pallet_type")
    yield from repeated_ids(study, "pallet_types", "pallet_type")
    yield from repeated_ids(study, "centres", "centre")
    yield from repeated_ids(study, "lanes", "centre", "pallet_type")
    if (centres := study.tables.get("centres")) is not None:
        yield from unknown_ids(study, "lanes", "centre", set(centres["centre"]), "the centres")
    if (types := study.tables.get("pallet_types")) is None:
        return
    for table in ("flows", "lanes"):
        yield from unknown_ids(study, table, "pallet_type", set(types["pallet_type"]), "the pallet types")
    if "flows" in study.tables:
        yield from period_gaps(
            study, "flows", "pallet_type", sorted(set(types["pallet_type"])), "nothing flows"
        )
    unset = study.settings.simulation.forecast_error is None and types["forecast_error"].is_null().all()
    if unset and study.settings.policy.safety_level == "best":
        problem = "the best level depends on the forecast error, and none is given"
        yield Fault("policy.safety_level", problem, "Set simulation.forecast_error, or give a level")


def plan_faults(study: Study[PoolSettings], plan: pl.DataFrame) -> Iterator[Fault]:
    yield from repeated_ids(study, "plan", "period", "centre", "pallet_type", rows=plan)
    yield from unknown_ids(study, "plan", "period", set(study.tables["flows"]["period"]), "the periods", plan)
    offered = set(study.tables["lanes"].select("centre", "pallet_type").rows())
    for row in plan.to_dicts():
        if (row["centre"], row["pallet_type"]) not in offered:
            problem = f"centre {row['centre']!r} has no lane for pallet type {row['pallet_type']!r}"
            yield Fault(study.place("plan", row.get(SOURCE_ROW)), problem, "Use a pair from the lanes table")
    capacity = dict(study.tables["centres"].select("centre", "vehicle_capacity").rows())
    loads = plan.group_by("period", "centre", maintain_order=True).agg(pl.sum("called_off", "returned"))
    for period, centre, *both_ways in loads.rows():
        if centre in capacity and max(both_ways) > capacity[centre]:
            problem = f"period {period} moves {max(both_ways)} pallets one way at centre {centre!r}"
            yield Fault(study.place("plan"), problem, f"Keep to its vehicle capacity of {capacity[centre]}")
