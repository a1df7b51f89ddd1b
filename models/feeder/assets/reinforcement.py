"""A heavier conductor in place of a branch's own."""

from ..formulation.builder import Conductor, HourBuilder
from ..inputs.problem import Site
from ..inputs.settings import Reinforcement


def state_reinforcement(period: list[HourBuilder], site: Site, asset: Reinforcement) -> None:
    """The branch's flow is split between its conductors, and the unit switches their bounds."""
    for hour in period:
        hour.conductors[site.bus].append(Conductor(site.index, asset.impedance_share, asset.rating_mva))
