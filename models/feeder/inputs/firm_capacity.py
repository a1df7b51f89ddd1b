"""The N-1 rule: the substation must carry the peak with its largest transformer out."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from ....schemas.errors import Fault
from .loads import Load
from .network import Network
from .settings import FeederSettings

if TYPE_CHECKING:
    from .problem import Problem

# Sweeps of the power flow at the peak. The losses then change by less than a thousandth.
_SWEEPS = 4


def peak_demand_mva(network: Network, loads: list[Load], hours: pl.DataFrame, years: int) -> np.ndarray:
    """By year: the loads' highest apparent power at the substation, with the losses of the network as it
    stands.

    No generation, storage or switched capacitor counts, since none is sure to be there during an outage.
    """
    loads = [load for load in loads if load.active >= 0]
    profiles = {
        load.profile: hours[load.profile].to_numpy() if load.profile in hours else np.ones(hours.height)
        for load in loads
    }
    peaks = np.zeros(years)
    for year in range(years):
        sizes: dict[str, complex] = defaultdict(complex)
        for load in loads:
            sizes[load.profile] += load.size_by_year[year] * complex(load.active, load.reactive)
        hour = np.abs(
            sum(size * profiles[name] for name, size in sizes.items()) - 1j * network.fixed_mvar.sum()
        ).argmax()
        drawn = np.array([network.shunt_mw + network.iron_loss_mw, -network.fixed_mvar])
        for load in loads:
            drawn[:, load.bus] += (
                load.size_by_year[year]
                * profiles[load.profile][hour]
                * np.array([load.active, load.reactive])
            )
        peaks[year] = np.hypot(*_with_losses(network, drawn))
    return peaks


def _with_losses(network: Network, drawn: np.ndarray) -> np.ndarray:
    """MW and Mvar at the substation. A plan keeps the lower voltage limit, so no lower voltage is assumed."""
    impedance, lost = np.array([network.resistance_pu, network.reactance_pu]), np.zeros_like(drawn)
    for _ in range(_SWEEPS):
        flows = network.sum_below((drawn + lost).T).T
        drop = 2 * (impedance * flows).sum(axis=0)
        sending = network.no_load_voltage_pu**2 - (
            network.sum_since_held(drop) - drop * (network.held_at != np.arange(len(drop)))
        )
        lost = impedance * (flows**2).sum(axis=0) / np.maximum(sending, network.voltage_min_pu**2)
    return (drawn + lost).sum(axis=1)


def existing_capacity_mva(settings: FeederSettings, network: Network) -> tuple[float, float]:
    """The substation's capacity before any asset, and the part of it that its largest transformer is."""
    capacity = float(network.rating_mva[network.supply_branch])
    if (largest := settings.substation.largest_transformer_mva) is not None:
        return capacity, min(largest, capacity)
    return capacity, capacity - (
        float(network.firm_rating_mva[network.supply_branch]) if network.supply_branch else 0
    )


def firm_shortfall_mva(problem: "Problem", fleet: np.ndarray) -> np.ndarray:
    """By year: how far the peak is above what is left with the largest transformer out. 0 without the
    rule.
    """
    if not problem.settings.policy.firm_capacity:
        return np.zeros(len(fleet))
    capacity, largest = existing_capacity_mva(problem.settings, problem.network)
    transformer_mva = np.array([site.asset.transformer_mva for site in problem.sites])
    support_mva = np.array([site.asset.firm_support_mva for site in problem.sites])
    out_mva = np.max(transformer_mva * (fleet > 0), axis=1, initial=largest)
    shortfall = problem.peak_mva - (capacity + fleet @ (transformer_mva + support_mva) - out_mva)
    return np.where(shortfall > 1e-7, shortfall, 0)


def firm_capacity_faults(problem: "Problem") -> Iterator[Fault]:
    settings, network = problem.settings, problem.network
    if not settings.policy.firm_capacity:
        if settings.substation.largest_transformer_mva is not None:
            yield Fault(
                "substation.largest_transformer_mva",
                "only policy.firm_capacity uses it",
                "Set that, or remove it",
            )
        return
    if np.isinf(network.rating_mva[network.supply_branch]):
        cure = "Give substation.capacity_mva and substation.largest_transformer_mva"
        yield Fault("policy.firm_capacity", "the substation has no single capacity", cure)
    for site in problem.sites:
        if site.asset.replaces_branch and site.bus == network.supply_branch:
            problem_text = (
                "it puts one transformer in place of all the substation's, which leaves no firm capacity"
            )
            yield Fault(f"assets.{site.name}", problem_text, 'Add transformers with type = "transformer"')
