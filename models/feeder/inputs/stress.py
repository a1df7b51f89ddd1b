"""How hard each hour presses on each branch and bus, by a lossless linear power flow (LinDistFlow)."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ...scenarios.local_stress import Stress
from .network import Network
from .problem import Problem
from .profiles import FLAT, output_profile

_LEAST_ROOM_PU = 0.005  # between a held voltage and the band, where a file has none


def stresses(problem: Problem, hours: pl.DataFrame) -> Iterator[Stress]:
    """The branches' flows and the buses' voltage drops in each future's last year, when the load is highest,
    and in the first, when reverse flow is. Then the reverse flows if wind and PV are built.
    """
    outputs = {name: hours[output_profile(name)].to_numpy() for name in problem.settings.generators}
    network = problem.network
    for year in dict.fromkeys((*problem.tree.leaves.tolist(), 0)):
        active, reactive = _flows(problem, hours, outputs, year)
        yield _apparent_power(network, active, reactive)
        yield _voltage_drop(network, active, reactive)
        if year == 0:
            yield from _with_new_generation(problem, outputs, active)


def _apparent_power(network: Network, active_mw: np.ndarray, reactive_mvar: np.ndarray) -> Stress:
    """It has the sign of the active power."""
    apparent_mva = np.hypot(active_mw, reactive_mvar)
    np.copysign(apparent_mva, active_mw, out=apparent_mva)
    feeder_mw = float(np.abs(active_mw[0]).max()) or 1.0
    return Stress(apparent_mva, np.stack([network.rating_mva] * 2), feeder_mw, linear=active_mw)


def _voltage_drop(network: Network, active_mw: np.ndarray, reactive_mvar: np.ndarray) -> Stress:
    """It counts from the nearest bus whose voltage is held."""
    drop_pu = np.zeros_like(active_mw)
    for bus in network.branches:
        if bus not in network.tap_changers:
            own = network.resistance_pu[bus] * active_mw[bus] + network.reactance_pu[bus] * reactive_mvar[bus]
            drop_pu[bus] = drop_pu[network.parent[bus]] + own
    held = network.no_load_voltage_pu
    room_pu = np.maximum([held - network.voltage_min_pu, network.voltage_max_pu - held], _LEAST_ROOM_PU)
    return Stress(drop_pu, room_pu, np.inf, linear=drop_pu)


def _with_new_generation(
    problem: Problem, outputs: dict[str, np.ndarray], active_mw: np.ndarray
) -> Iterator[Stress]:
    network = problem.network
    offered_mw = {name: np.zeros(len(network.buses)) for name in outputs}
    for site in problem.sites:
        if site.name in outputs and site.may_build.any():
            offered_mw[site.name][site.bus] += site.asset.max_units * site.asset.generation_kw / 1000
    for name, output in outputs.items():
        # No plan builds much more than a branch can carry.
        rating_mw = np.minimum(network.sum_below(offered_mw[name]), 2 * network.rating_mva)
        rows = np.flatnonzero(rating_mw)
        reverse = np.minimum(active_mw[rows] - np.outer(rating_mw[rows], output).astype(np.float32), 0)
        yield Stress(reverse, np.stack([network.rating_mva[rows]] * 2), np.inf, linear=None)


def _flows(problem: Problem, hours: pl.DataFrame, outputs: dict[str, np.ndarray], year: int) -> np.ndarray:
    """MW and then Mvar, by branch and hour, towards the loads."""
    network = problem.network
    active, reactive = flows = np.zeros((2, len(network.buses), hours.height), np.float32)
    for load in problem.loads:
        size = load.size_by_year[year] * (1 if load.profile == FLAT else hours[load.profile].to_numpy())
        active[load.bus] += load.active * size
        reactive[load.bus] += load.reactive * size
    for site in problem.sites:
        if site.name in outputs:
            active[site.bus] -= (
                site.existing_by_year[year] * site.asset.generation_kw / 1000 * outputs[site.name]
            )
    reactive -= network.fixed_mvar[:, None]
    for bus in reversed(network.branches):
        flows[:, network.parent[bus]] += flows[:, bus]
    return flows
