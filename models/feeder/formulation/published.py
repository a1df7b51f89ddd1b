"""The conventions of Tanaka and Ohmori (2017), which `loss_model = "uniform"` keeps for the substation.

Its capacity is derated by the power factor, and the power factor is a hard limit, met by shedding if need be.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..assets.generator import reactive_ratio
from ..inputs.hours import LIGHT_LOAD, OperatingPeriods
from ..inputs.problem import Problem
from .builder import HourBuilder, Limit
from .substation import record_exchange


def _peaks_mw(problem: Problem) -> np.ndarray:
    return problem.peak_loads[0].clip(min=0).sum(axis=0)


def counted_supply_share(problem: Problem, hours: OperatingPeriods) -> float:
    """The share of local supply that counts against the substation's reactive allowance.

    It is the largest share that still leaves an allowance of zero when local supply covers the lowest
    load, the export limit and what storage loses.
    """
    lowest_mw = _peaks_mw(problem).min() * max(hours.load_level.min(), LIGHT_LOAD)
    storage_loss_mw = sum(site.asset.storage_loss_mw * site.asset.max_units for site in problem.sites)
    return float(lowest_mw / max(lowest_mw + problem.export_limit_mw + storage_loss_mw, 1e-9))


def state_published_substation(hour: HourBuilder, supply_share: float, capacity_share: float) -> None:
    """import + export <= power_factor x (capacity + transformers), and export <= export_limit_kw"""
    problem = hour.problem
    power_factor = problem.settings.substation.power_factor or 1

    def within_capacity(name: str, share: float) -> Any:
        share *= capacity_share
        added = {site: share * mva for site, mva in hour.added_mva.items()}
        return hour.capped(name, (), share * problem.network.rating_mva[0], added)

    imported, exported = within_capacity("import_mw", power_factor), 0
    hour.limits.append(Limit("substation_capacity", 0, imported, imported.ub))
    if problem.export_limit_mw:
        exported = hour.variable("export_mw", upper=problem.export_limit_mw)
        rule = hour.require(
            "export_capacity", (), exported <= within_capacity("export_capacity_mw", power_factor)
        )
        hour.limits.append(Limit("substation_capacity", 0, rule, imported.ub))
    ratio = reactive_ratio(power_factor)
    reactive = within_capacity("import_mvar", ratio * power_factor)
    hour.limits.append(Limit("substation_capacity", 0, reactive, reactive.ub))
    capacitive_mvar = max(0, -problem.peak_loads[1].sum(axis=0).min()) * hour.peak_load_level
    capacitive_mvar += problem.network.fixed_mvar.clip(min=0) @ problem.network.voltage_max_pu**2
    if capacitive_mvar > 0:
        # Loads that give reactive power on balance would otherwise have to be shed.
        reactive = reactive - hour.variable("export_mvar", upper=float(capacitive_mvar))
    record_exchange(hour, imported, exported, reactive)
    _limit_reactive_import(hour, reactive, ratio, supply_share)


def _limit_reactive_import(hour: HourBuilder, reactive: Any, ratio: float, supply_share: float) -> None:
    """Q_grid <= tan(acos(power_factor)) x P_grid

    With export or storage, the rule would reward importing in order to export. P_grid is then taken as the
    load and the losses, less a share of local supply.
    """
    drawn, peaks_mw = hour.total("grid_active"), _peaks_mw(hour.problem)
    if hour.problem.export_limit_mw or hour.problem.settings.hours_per_period > 1:
        drawn = hour.total("load") + hour.total("lost") - supply_share * hour.total("local_supply")
        # A lighter load than the share allows for would hold back export and storage.
        drawn += hour.capped("light_load_mw", (), float(peaks_mw.min()), profile="light_load")
    rule = hour.require("substation_power_factor", (), reactive <= ratio * drawn)
    hour.limits.append(Limit("substation_power_factor", 0, rule, max(ratio, 0.1) * float(peaks_mw.max())))


def convention_notes(problem: Problem) -> Iterator[str]:
    """One note on those published conventions that can mislead in this study."""
    assets = problem.settings.assets.values()
    power_factor = problem.settings.substation.power_factor or 1
    conventions = {
        "its few loss segments overstate losses, and its ratings ignore the voltage": True,
        f"the substation carries only {power_factor:g} of its capacity as active power": power_factor < 1,
        "load is shed to hold the substation's power factor": True,
        "a subsidy is paid in full when a unit is built, so building late can pay by itself": any(
            asset.subsidy for asset in assets
        ),
        "capacitors give their rating at any voltage": any(asset.compensation_mvar for asset in assets),
    }
    if problem.settings.is_published:
        listed = "; ".join(text for text, applies in conventions.items() if applies)
        yield f'loss_model = "uniform" keeps published conventions that can mislead: {listed}.'
