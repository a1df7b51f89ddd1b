"""The optional rules on reactive power at the substation. What exceeds them is paid for, never shed."""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..assets.generator import reactive_ratio
from ..inputs.network import Network
from ..inputs.problem import Problem
from ..inputs.profiles import output_profile
from .builder import HourBuilder
from .calibration import Calibration
from .derived_profiles import Values
from .distflow import Branch
from .loads import unused


def state_reactive_rules(
    hour: HourBuilder, network: Network, branches: dict[int, Branch], calibration: Calibration
) -> None:
    """excess >= Q - tan(acos(power_factor)) x import, and excess >= |Q| - reactive_limit_mvar

    Load that is shed counts as if it were served wherever shedding it would lower the excess.
    """
    settings = hour.problem.settings.substation
    if settings.power_factor is None and settings.reactive_limit_mvar is None:
        return
    excess, reactive = hour.variable("excess_mvar"), hour.total("grid_reactive")
    hour.charge("reactive", excess, "reactive")
    hour.record(0, excess_reactive=excess)
    if settings.power_factor is not None:
        ratio = reactive_ratio(settings.power_factor)
        shed = unused(
            hour,
            "mvar_beyond_power_factor",
            lambda load: max(load.reactive - ratio * load.active, 0) * (load.active >= 0),
        )
        allowed = ratio * _counted_import(hour, network, branches, calibration, ratio)
        hour.require("substation_power_factor", (), excess >= reactive + shed - allowed)
    if settings.reactive_limit_mvar is not None:
        for name, sign in (("inductive", 1), ("capacitive", -1)):
            shed = unused(
                hour,
                f"{name}_mvar",
                lambda load, sign=sign: max(sign * load.reactive, 0) * (load.active >= 0),
            )
            hour.require(
                "reactive_limit", (name,), excess >= sign * reactive + shed - settings.reactive_limit_mvar
            )


def _counted_import(
    hour: HourBuilder, network: Network, branches: dict[int, Branch], calibration: Calibration, ratio: float
) -> Any:
    """The active import, stated so that the LP gains nothing by wasting energy or by importing to export.

    A lost MW earns `ratio` Mvar of allowance and uses x / r of it up. The part that earns more than it uses
    counts only through a variable, whose price is what inventing it would gain. That price is 0 unless
    energy is very cheap in that hour.
    """
    earned = ratio * network.resistance_pu
    gainful = 1 - np.divide(network.reactance_pu, earned, out=np.ones_like(earned), where=earned > 0).clip(
        max=1
    )
    doubtful = pyo.quicksum(
        float(gainful[bus]) * branch.lost_mw for bus, branch in branches.items() if gainful[bus]
    )
    doubtful += hour.total("storage_loss")
    counted = hour.variable("counted_loss_mw")
    hour.require("counted_loss_limit", (), counted <= doubtful)
    hour.charge("reactive", counted, "loss_allowance")
    imported = hour.total("grid_active") - doubtful + counted
    if not hour.problem.export_limit_mw:
        return imported
    # max(P, 0) is not concave, so the hours with export have to be known in advance.
    hour.profiles.add_rule("surplus", lambda: partial(_surplus, hour.problem, calibration))
    offset = hour.capped("export_offset_mw", (), 1.0, profile="surplus_mw")
    hour.require("export_offset_by_export", (), offset <= hour.total("exported"))
    return imported + offset


def _surplus(problem: Problem, calibration: Calibration, values: Values, year: int) -> Values:
    """What the generation that the calibration knows of exceeds the load by."""
    surplus = -problem.net_loads(values, year)[0].sum(axis=0)
    for name, rating_mw in calibration.generation_mw.items():
        surplus += rating_mw[year] * values.get(output_profile(name), 1)
    return {"surplus_mw": surplus.clip(min=0)}
