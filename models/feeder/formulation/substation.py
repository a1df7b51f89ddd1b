"""The exchange with the grid above the feeder."""

from typing import Any

import numpy as np

from .builder import HourBuilder, Limit
from .loss_segments import BranchFit
from .thermal import reachable_sides

# Shedding counts as more than the import that it avoids with its losses, so it never meets a policy.
_SHED_AS_IMPORT = 1.5


def state_substation(hour: HourBuilder, fit: BranchFit, capacity_share: float) -> None:
    """P = import - export, with export <= export_limit_kw, and sqrt(P^2 + Q^2) <= capacity + transformers

    The circle is replaced by the sides of a polygon inside it.
    """
    imported, exported = hour.variable("import_mw"), 0
    if hour.problem.export_limit_mw:
        exported = hour.variable("export_mw", upper=min(hour.problem.export_limit_mw, fit.reach[1]))
    reactive = hour.variable("import_mvar", lower=-fit.reach[3])
    record_exchange(hour, imported, exported, reactive)
    own_mva = float(hour.problem.network.rating_mva[0])
    sides = reachable_sides(fit.reach, capacity_share * own_mva)
    if sides:
        capacity = hour.capped("capacity_mva", (), own_mva, hour.added_mva) if hour.added_mva else own_mva
        for number, along, across, distance in sides:
            flow = along * (imported - exported) + across * reactive
            rule = hour.require(
                "substation_capacity", (number,), (None, flow - capacity_share * distance * capacity, 0)
            )
            hour.limits.append(
                Limit("substation_capacity", 0, rule, float(np.max([own_mva, *hour.added_mva.values()])))
            )


def record_exchange(hour: HourBuilder, imported: Any, exported: Any, reactive: Any) -> None:
    """What is bought and sold, and what that emits."""
    hour.charge("energy", imported, "energy")
    if hour.problem.export_limit_mw:
        hour.charge("export", -exported, "export")
        hour.exclusive.append((imported, exported))
    emitted = hour.problem.settings.substation.co2_t_per_mwh * imported
    hour.record(0, imported=imported, exported=exported, co2=emitted)
    hour.record(0, grid_active=imported - exported, grid_reactive=reactive)


def state_emissions(hour: HourBuilder) -> None:
    """The CO2 cost, and the two sums that the yearly policies limit."""
    settings = hour.problem.settings
    hour.charge("co2", hour.total("co2"), "co2")
    if settings.economics.viewpoint == "operator":
        hour.charge("co2", hour.total("lost"), "loss_co2")
    shed = _SHED_AS_IMPORT * (hour.total("demand") - hour.total("served"))
    hour.record(0, capped_co2=hour.total("co2") + settings.substation.co2_t_per_mwh * shed)
    hour.record(0, not_renewable=hour.total("imported") + shed)
