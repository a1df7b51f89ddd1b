"""The exchange with the grid above the feeder."""

from typing import Any

import numpy as np

from ..assets.generator import reactive_ratio
from ..inputs.hours import LIGHT_LOAD, OperatingPeriods
from ..inputs.problem import Problem
from .builder import HourBuilder, Limit

# Shedding counts as more than the import that it avoids with its losses, so it never meets a policy.
_SHED_AS_IMPORT = 1.5


def _peaks_mw(problem: Problem) -> np.ndarray:
    return problem.peak_loads[0].clip(min=0).sum(axis=0)


def counted_loss_shares(problem: Problem) -> np.ndarray:
    """By branch: the share of its losses that counts towards the substation's reactive allowance.

    It is the most that earns no more allowance than the branch's own reactive losses use up.
    """
    network, settings = problem.network, problem.settings
    earned = reactive_ratio(settings.substation.power_factor) * network.resistance_pu
    is_limited = (earned > network.reactance_pu.clip(min=0)) & (settings.network.loss_model != "uniform")
    return np.divide(network.reactance_pu.clip(min=0), earned, out=np.ones_like(earned), where=is_limited)


def _uncounted_losses(problem: Problem) -> float:
    """The other losses that local supply may have to cover, as a share of the load: of those at peak load,
    and those of sending power back until the voltage reaches its upper limit.
    """
    network, settings = problem.network, problem.settings
    year = int(problem.peak_loads[0].sum(axis=0).argmax())
    active, reactive = (network.sum_below(each[:, year]) for each in problem.peak_loads)
    at_peak = network.resistance_pu @ (active**2 + reactive**2) / max(active[0], 1e-9)
    sent_back = settings.network.voltage_max_pu / settings.substation.voltage_pu - 1
    return float(np.clip(at_peak + sent_back, 0.03, 0.15) * (1 - counted_loss_shares(problem).min()))


def counted_supply_share(problem: Problem, hours: OperatingPeriods) -> float:
    """The share of local supply that counts against the substation's reactive allowance.

    It is the largest share that still leaves an allowance of zero when local supply covers the lowest
    load, the export limit and the losses.
    """
    lowest_mw = _peaks_mw(problem).min() * max(hours.load_level.min(), LIGHT_LOAD)
    delivered_mw = lowest_mw + problem.settings.substation.export_limit_kw / 1000
    storage_loss_mw = sum(site.asset.storage_loss_mw * site.asset.max_units for site in problem.sites)
    return float(lowest_mw / max((1 + _uncounted_losses(problem)) * delivered_mw + storage_loss_mw, 1e-9))


def state_substation(hour: HourBuilder, supply_share: float, capacity_share: float) -> None:
    """import + export <= power_factor x (capacity_mva + transformers), and export <= export_limit_kw"""
    settings = hour.problem.settings.substation

    def within_capacity(name: str, share: float) -> Any:
        share *= capacity_share
        added = {site: share * mva for site, mva in hour.transformer_mva.items()}
        return hour.capped(name, (), share * settings.capacity_mva, added)

    imported, exported = within_capacity("import_mw", settings.power_factor), 0
    hour.limits.append(Limit("substation_capacity", 0, imported, imported.ub))
    if settings.export_limit_kw:
        exported = hour.capped("export_mw", (), settings.export_limit_kw / 1000, profile="export")
        rule = hour.require(
            "export_capacity", (), exported <= within_capacity("export_capacity_mw", settings.power_factor)
        )
        hour.limits.append(Limit("substation_capacity", 0, rule, imported.ub))
        hour.charge("export", -settings.export_price_share * exported, "energy")
        hour.exclusive.append((imported, exported))
    hour.charge("energy", imported, "energy")
    hour.record(0, imported=imported, exported=exported, co2=settings.co2_t_per_mwh * imported)

    ratio = reactive_ratio(settings.power_factor)
    reactive = within_capacity("import_mvar", ratio * settings.power_factor)
    hour.limits.append(Limit("substation_capacity", 0, reactive, reactive.ub))
    if (capacitive_mvar := -hour.problem.peak_loads[1].sum(axis=0).min()) > 0:
        # Loads that give reactive power on balance would otherwise have to be shed.
        reactive = reactive - hour.variable(
            "export_mvar", upper=float(capacitive_mvar * hour.peak_load_level)
        )
    hour.record(0, grid_active=imported - exported, grid_reactive=reactive)
    _limit_reactive_import(hour, reactive, ratio, supply_share)


def _limit_reactive_import(hour: HourBuilder, reactive: Any, ratio: float, supply_share: float) -> None:
    """Q_grid <= tan(acos(power_factor)) x P_grid

    Stated on P_grid itself, the rule rewards invented losses, and importing in order to export. So P_grid
    is taken as the load and the losses that count, less a share of local supply.
    """
    settings = hour.problem.settings
    drawn = hour.total("load") + hour.total("counted_loss") - supply_share * hour.total("local_supply")
    peaks_mw = _peaks_mw(hour.problem)
    if settings.substation.export_limit_kw or settings.hours_per_period > 1:
        # A lighter load than the share allows for would hold back export and storage.
        drawn += hour.capped("light_load_mw", (), float(peaks_mw.min()), profile="light_load")
    elif settings.network.loss_model == "uniform":
        drawn = hour.total("grid_active")  # the same sum, in one term
    rule = hour.require("substation_power_factor", (), reactive <= ratio * drawn)
    hour.limits.append(Limit("substation_power_factor", 0, rule, max(ratio, 0.1) * float(peaks_mw.max())))


def state_emissions(hour: HourBuilder) -> None:
    """The CO2 cost, and the two sums that the yearly policies limit."""
    settings = hour.problem.settings.substation
    hour.charge("co2", hour.total("co2"), "co2")
    shed = _SHED_AS_IMPORT * (hour.total("demand") - hour.total("served"))
    hour.record(0, capped_co2=hour.total("co2") + settings.co2_t_per_mwh * shed)
    hour.record(0, not_renewable=hour.total("imported") + shed)
