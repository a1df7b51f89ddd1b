"""The network as a year's fleet leaves it."""

from dataclasses import replace

import numpy as np

from .network import Network
from .problem import Problem
from .settings import Reinforcement, Transformer


def network_in_service(problem: Problem, fleet: np.ndarray) -> Network:
    """With its reinforced branches, and the substation's capacity as the rating at bus 0."""
    network = problem.network
    share, rating = np.ones(len(network.buses)), network.rating_mva.copy()
    rating[0] = problem.settings.substation.capacity_mva
    for site, units in zip(problem.sites, fleet, strict=True):
        if isinstance(site.asset, Transformer):
            rating[0] += units * site.asset.unit_kva / 1000
        elif isinstance(site.asset, Reinforcement) and units:
            share[site.bus], rating[site.bus] = site.asset.impedance_share, site.asset.rating_mva
    return replace(
        network,
        resistance_pu=share * network.resistance_pu,
        reactance_pu=share * network.reactance_pu,
        rating_mva=rating,
    )
