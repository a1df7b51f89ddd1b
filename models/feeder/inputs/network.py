"""The feeder as a tree. Power is in MW and Mvar, and impedance per unit on 1 MVA."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import polars as pl

# The voltage rise that charging causes without load is taken to be within this factor of its linear estimate.
_NO_LOAD_ROOM = 1.3
_PHASE_ROOM_PU = 0.15


@dataclass(frozen=True)
class BranchFigures:
    """What one conductor, or transformer, makes of a branch. The fields are those of `Network`."""

    resistance_pu: float
    reactance_pu: float
    rating_mva: float
    charging_mvar: float
    iron_loss_mw: float


@dataclass(frozen=True)
class TapChanger:
    """A controller that changes its branch's ratio to hold the voltage of the bus that the branch feeds."""

    ratios: np.ndarray
    """Of each position, in ascending order. A higher ratio gives a lower voltage."""
    target_pu: float
    dead_band_pu: float
    """The tap stays where it is while the voltage is within this distance of the target."""
    is_at_fed_end: bool = False
    """Whether the tapped winding is the one at the fed bus, so that the impedance lies ahead of the tap."""


@dataclass(frozen=True)
class FileBranch:
    """Where a branch of an unbalanced network's file is in the reduced one."""

    bus: int
    is_on_way: bool
    """Whether it is part of the branch that feeds that bus, or else lies beside it."""
    phases: int
    """With those of the branches in parallel with it, as its ratings are."""
    nameplate_mva: float
    rating_mva: float


@dataclass(frozen=True)
class PhaseLayout:
    """How a balanced network stands for an unbalanced one. Arrays are by bus."""

    tables: Mapping[str, pl.DataFrame]
    """The study's, with those of `schemas.phases`."""
    opened: frozenset[str]
    """The file's branches that the study takes out of service."""
    is_controlled: bool
    lumped: frozenset[str]
    """The buses of secondaries that are counted to their primary bus, and have no limits."""
    branches: dict[str, FileBranch]
    """The file's, by their names, nearest to the substation first. Those of lumped secondaries are not there.
    """
    phase_counts: np.ndarray
    is_upstream: np.ndarray
    """Whether it lies ahead of the transformer or regulator that feeds every customer."""
    merges_loads: bool
    """Whether the feeder is so large that buses with a load belong to others too."""


@dataclass(frozen=True)
class Network:
    """Arrays by bus, parents first. Bus 0 is the substation's; a branch has the index of the bus it feeds.

    A branch is an ideal transformer at its sending end, followed by a pi section: the series impedance, with
    half of the charging and of the iron loss at each end. Shunt figures hold at 1 pu, and grow with the
    squared voltage.
    """

    buses: list[str]
    parent: np.ndarray
    resistance_pu: np.ndarray
    reactance_pu: np.ndarray
    rating_mva: np.ndarray
    """The current that may flow, as MVA at 1 pu. At bus 0, the substation's capacity. Infinite if none."""
    base_kv: float
    """The voltage to which tables refer their ohms."""
    bus_kv: np.ndarray
    """Each bus's own nominal voltage."""
    source_voltage_pu: float
    voltage_min_pu: np.ndarray
    voltage_max_pu: np.ndarray
    ratio: np.ndarray
    """The pi section sees the parent's voltage divided by this. It is 1 for a line."""
    charging_mvar: np.ndarray
    """Reactive power that the branch gives. A transformer's magnetising makes it negative."""
    iron_loss_mw: np.ndarray
    shunt_mw: np.ndarray
    """Active power that the bus's own shunts draw."""
    shunt_mvar: np.ndarray
    """Reactive power that they give."""
    length_km: np.ndarray
    """NaN if it is not known."""
    is_transformer: np.ndarray
    loading_limit: np.ndarray
    """The share of its nameplate rating that a branch may carry. `rating_mva` already allows for it."""
    tap_changers: dict[int, TapChanger]
    """By branch: those that are controlled. `ratio` has their position in the file."""
    aliases: dict[str, str]
    """For each bus that a closed coupler or a reduction merges into another, the name of that one in `buses`.
    """
    firm_rating_mva: np.ndarray
    """What is left of `rating_mva` with the largest of parallel circuits out. 0 for a single circuit."""
    coordinates: np.ndarray
    """By bus, x and y as the file has them. NaN where it has none."""
    phases: PhaseLayout | None = None
    """If it is the reduced equivalent of an unbalanced network."""

    @cached_property
    def index(self) -> dict[str, int]:
        """Each bus's place, by its name or an alias."""
        index = {bus: index for index, bus in enumerate(self.buses)}
        return index | {alias: index[bus] for alias, bus in self.aliases.items()}

    @property
    def owners(self) -> dict[str, str]:
        """For each bus of the feeder, the one in `buses` that it belongs to."""
        return {bus: bus for bus in self.buses} | self.aliases

    @property
    def model_band_pu(self) -> np.ndarray:
        """The lowest and the highest voltage that the balanced equations allow, by bus.

        On an unbalanced network the limits are stated phase by phase, and this band only bounds the
        variables.
        """
        room = _PHASE_ROOM_PU * (self.phases is not None)
        return np.array([self.voltage_min_pu - room, self.voltage_max_pu + room])

    def branch_name(self, bus: int) -> str | None:
        """On an unbalanced network, the file's lines or transformers that feed a bus."""
        known = {} if self.phases is None else self.phases.branches
        return ", ".join(name for name, each in known.items() if each.bus == bus and each.is_on_way) or None

    @property
    def branches(self) -> range:
        return range(1, len(self.buses))

    def sum_below(self, by_bus: np.ndarray) -> np.ndarray:
        """For each bus, the sum over it and all that it feeds."""
        total = np.array(by_bus, dtype=float)
        for bus in reversed(self.branches):
            total[self.parent[bus]] += total[bus]
        return total

    def sum_above(self, by_branch: np.ndarray) -> np.ndarray:
        """For each bus, the sum over the branches between it and the substation."""
        total = np.array(by_branch, dtype=float)
        for bus in self.branches:
            total[bus] += total[self.parent[bus]]
        return total

    def sum_since_held(self, by_branch: np.ndarray) -> np.ndarray:
        """For each bus, the sum over the branches between it and the nearest bus whose voltage is held."""
        total = self.sum_above(by_branch)
        return total - total[self.held_at]

    @cached_property
    def held_at(self) -> np.ndarray:
        """For each bus, the nearest at or above it that a tap changer holds, or else the substation's."""
        held = np.zeros(len(self.buses), dtype=int)
        for bus in self.branches:
            held[bus] = bus if bus in self.tap_changers else held[self.parent[bus]]
        return held

    @cached_property
    def supply_branch(self) -> int:
        """Where transformers that are built add their capacity: at bus 0, unless the substation has no
        capacity of its own and the file has its transformer.
        """
        transformers = np.flatnonzero((self.parent == 0) & self.is_transformer)
        return int(transformers[0]) if np.isinf(self.rating_mva[0]) and len(transformers) == 1 else 0

    @cached_property
    def fixed_mvar(self) -> np.ndarray:
        """By bus: what shunts and charging give there at 1 pu."""
        halves = self.charging_mvar / 2
        return self.shunt_mvar + halves + np.bincount(self.parent[1:], halves[1:], minlength=len(self.buses))

    @cached_property
    def no_load_voltage_pu(self) -> np.ndarray:
        """What the source and the ratios alone give, with each tap changer as near its target as it gets."""
        voltage = np.full(len(self.buses), self.source_voltage_pu)
        for bus in self.branches:
            before = voltage[self.parent[bus]]
            voltage[bus] = before / self.ratio[bus]
            if changer := self.tap_changers.get(bus):
                voltage[bus] = np.clip(
                    changer.target_pu, before / changer.ratios[-1], before / changer.ratios[0]
                )
        return voltage

    @cached_property
    def no_load_voltage_range(self) -> np.ndarray:
        """The least and the most that the squared voltage can be without load, with shunts and charging."""
        drawn_mw = self.sum_below(self.shunt_mw + self.iron_loss_mw)
        rises = 2 * (self.reactance_pu * self.sum_below(self.fixed_mvar) - self.resistance_pu * drawn_mw)
        room = _NO_LOAD_ROOM * np.array(
            [self.sum_since_held(each) for each in (rises.clip(max=0), rises.clip(min=0))]
        )
        return self.no_load_voltage_pu**2 * (1 + room)

    def figures(self, bus: int) -> BranchFigures:
        return BranchFigures(*(float(getattr(self, each.name)[bus]) for each in fields(BranchFigures)))

    def set_figures(self, bus: int, figures: BranchFigures) -> None:
        for name, value in vars(figures).items():
            getattr(self, name)[bus] = value

    def copy(self) -> "Network":
        """One whose arrays can be changed."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(
            self, **{name: each.copy() for name, each in values.items() if isinstance(each, np.ndarray)}
        )
