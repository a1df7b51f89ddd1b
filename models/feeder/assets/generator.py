"""Wind turbines and PV."""

from ..formulation.builder import HourBuilder, reactive_ratio
from ..inputs.problem import Site
from ..inputs.settings import Pv, Wind


def state_generator(period: list[HourBuilder], site: Site, asset: Wind | Pv) -> None:
    """0 <= P <= scenario output x unit_kw x units, and 0 <= Q <= tan(acos(power_factor)) x P"""
    for hour in period:
        output = hour.rated(site, asset.unit_kw / 1000, f"output:{site.name}")
        hour.record(site.bus, active=output, generated=output, local_supply=output, **{asset.type: output})
        hour.record(site.bus, co2=asset.co2_t_per_mwh * output)
        hour.charge("om", asset.om_per_mwh * output)
        if asset.power_factor < 1:
            ratio = reactive_ratio(asset.power_factor)
            support = hour.variable(0, ratio * output.ub)
            hour.require(support <= ratio * output)
            hour.record(site.bus, reactive=support)
