"""What the model's quantities are charged at, hour by hour."""

import numpy as np

from ..assets.generator import reactive_ratio
from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem

# The default price of excess reactive energy, as a share of the mean price of energy. That makes a capacitor
# pay for itself within some tens of hours a year, in any currency.
_REACTIVE_PRICE_SHARE = 0.5
# Its floor, as a share of the value of lost load, for studies in which energy costs next to nothing.
_LEAST_REACTIVE_PRICE_SHARE = 0.001


def reactive_price(hours: OperatingPeriods) -> float:
    """Per Mvarh beyond the substation's reactive rules. `hours` are a whole year's."""
    settings = hours.settings
    if settings.substation.excess_reactive_cost_per_mvarh is not None:
        return settings.substation.excess_reactive_cost_per_mvarh
    mean = float(np.average(np.abs(hours.price).mean(axis=1), weights=hours.weight_h))
    floor = _LEAST_REACTIVE_PRICE_SHARE * settings.economics.unserved_cost_per_mwh
    return float(f"{max(_REACTIVE_PRICE_SHARE * mean, floor):.2g}")


def hourly_prices(
    problem: Problem, hours: OperatingPeriods, year: int, reactive_per_mvarh: float
) -> dict[str, np.ndarray]:
    """By name: prices by period and hour, in the money of that year.

    Wasted energy never earns money, or an LP would invent losses whenever importing pays. So `waste` and
    `branch_waste` take back what a negative price pays for it. The operator pays for its losses through them.
    """
    settings, one = problem.settings, np.ones_like(hours.price)
    economics, substation = settings.economics, settings.substation
    energy = hours.price * problem.price_growth[year]
    co2 = one * (economics.co2_price_per_t * problem.co2_price_growth[year])
    surcharge = hours.price * economics.loss_surcharge
    if economics.viewpoint == "operator":
        prices = dict.fromkeys(("energy", "export", "co2"), 0 * one)
        prices |= {"waste": energy.clip(min=0), "loss_co2": co2 * substation.co2_t_per_mwh}
        prices["branch_waste"] = np.maximum(prices["waste"], -surcharge)
    else:
        # Generation that must be exported at a negative price would rather be wasted, CO2 or not.
        avoided_co2 = 0 if problem.has_firm_supply and problem.export_limit_mw else substation.co2_t_per_mwh
        prices = {"energy": energy, "co2": co2, "loss_co2": 0 * one}
        # Export never earns more than import costs, or the LP would do both at once.
        prices["export"] = np.minimum(substation.export_price_share * energy, energy)
        prices["waste"] = np.maximum(0, -(energy + co2 * avoided_co2))
        prices["branch_waste"] = np.maximum(0, prices["waste"] - surcharge)
    prices |= {"fixed": one, "surcharge": surcharge, "reactive": reactive_per_mvarh * one}
    prices["forbidden"] = economics.unserved_cost_per_mwh * one
    prices["loss"] = sum(prices[name] for name in ("energy", "surcharge", "branch_waste", "loss_co2")) + (
        prices["co2"] * substation.co2_t_per_mwh
    )
    earned = reactive_per_mvarh * reactive_ratio(substation.power_factor or 1)
    prices["loss_allowance"] = np.maximum(0, earned - prices["loss"])
    if economics.curtailment_cost_per_mwh is None:
        prices["curtailment"] = energy.clip(min=0) * (economics.viewpoint == "operator")
    else:
        prices["curtailment"] = economics.curtailment_cost_per_mwh * one
    return prices
