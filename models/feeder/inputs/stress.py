"""How hard each hour presses on each branch and bus, by a lossless linear power flow (LinDistFlow)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...scenarios.local_stress import Stress
from .problem import Problem
from .profiles import FLAT, output_profile

_LEAST_ROOM_PU = 0.005  # between a held voltage and the band, where a file has none


@dataclass(frozen=True)
class _Flows:
    """By branch and hour, towards the loads."""

    active_mw: np.ndarray
    reactive_mvar: np.ndarray


def stresses(problem: Problem, hours: pl.DataFrame) -> Iterator[Stress]:
    """The branches' flows and the buses' voltage drops in the last year, when the load is highest, and in
    the first, when reverse flow is. Then the reverse flows if wind and PV are built.
    """
    network = problem.network
    outputs = {name: hours[output_profile(name)].to_numpy() for name in problem.settings.generators}
    flows = None
    for year in dict.fromkeys((problem.years - 1, 0)):
        flows = _flows(problem, hours, outputs, year)
        active, reactive = flows.active_mw, flows.reactive_mvar
        feeder_mw = float(np.abs(active[0]).max()) or 1.0
        apparent = np.copysign(np.hypot(active, reactive), active)
        yield Stress(apparent, np.stack([network.rating_mva] * 2), feeder_mw, linear=active)
        drop = network.resistance_pu[:, None] * active + network.reactance_pu[:, None] * reactive
        held = network.no_load_voltage_pu
        room = np.maximum([held - network.voltage_min_pu, network.voltage_max_pu - held], _LEAST_ROOM_PU)
        drop = network.sum_since_held(drop).astype(np.float32)
        yield Stress(drop, room, np.inf, linear=drop)
    assert flows is not None
    offered_mw = {name: np.zeros(len(network.buses)) for name in outputs}
    for site in problem.sites:
        if site.name in outputs and site.may_build.any():
            offered_mw[site.name][site.bus] += site.asset.max_units * site.asset.generation_kw / 1000
    for name, output in outputs.items():
        # No plan builds much more than a branch can carry.
        rating_mw = np.minimum(network.sum_below(offered_mw[name]), 2 * network.rating_mva)
        rows = np.flatnonzero(rating_mw)
        reverse = np.minimum(flows.active_mw[rows] - np.outer(rating_mw[rows], output).astype(np.float32), 0)
        yield Stress(reverse, np.stack([network.rating_mva[rows]] * 2), np.inf, linear=None)


def _flows(problem: Problem, hours: pl.DataFrame, outputs: dict[str, np.ndarray], year: int) -> _Flows:
    network = problem.network
    active, reactive = np.zeros((2, len(network.buses), hours.height), np.float32)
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
        active[network.parent[bus]] += active[bus]
        reactive[network.parent[bus]] += reactive[bus]
    return _Flows(active, reactive)
