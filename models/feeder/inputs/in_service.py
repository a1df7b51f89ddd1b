"""The network as a year's fleet leaves it."""

import numpy as np

from .network import Network
from .problem import Problem


def network_in_service(problem: Problem, fleet: np.ndarray) -> Network:
    """With its reinforced branches and added transformers."""
    network = problem.network.copy()
    for site, units in zip(problem.sites, fleet, strict=True):
        if units:
            site.asset.change_network(network, site, units)
    return network
