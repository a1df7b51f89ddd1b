"""What each leg of each load and existing plant draws, hour by hour and year by year."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..inputs.bus_loads import PHASE_LOADS
from ..inputs.loads import NEW_LOAD, growth_rule
from ..inputs.problem import Problem
from .circuit import CONSTANT_POWER, Circuit
from .terminals import Terminals

Profile = Callable[[str], np.ndarray]
"""A profile's values in some hours, by its name."""


class Demand:
    """A *part* is what one element draws in proportion to one profile. The file's legs come first."""

    def __init__(self, problem: Problem, circuit: Circuit, terminals: Terminals) -> None:
        network, (leg_rows, legs) = problem.network, circuit.file_legs
        grown = growth_rule(problem.settings, circuit.tables["buses"], network, problem.tree)
        parts = [
            (
                *(network.index[row["bus"]], row["bus"], row["injections"], row["profile"]),
                complex(row["p_kw"], row["q_kvar"]) / 1000 * grown(row["bus"], row["growth"]),
                row["curtailable"],
            )
            for row in circuit.tables[PHASE_LOADS].iter_rows(named=True)
        ]
        parts += [
            (
                *(load.bus, network.buses[load.bus], [], load.profile),
                complex(load.active, load.reactive) * load.size_by_year,
                True,
            )
            for load in problem.loads
            if load.name.startswith(NEW_LOAD)
        ]
        buses, names, injections, profiles, sizes, is_curtailable = zip(*parts, strict=True)
        self._bus_count = len(network.buses)
        self.bus, self._size_mva = np.array(buses), np.array(sizes)
        self._profiles, self._profile = np.unique(profiles, return_inverse=True)
        self._is_infeed = np.real(self._size_mva).min(axis=1) < 0
        self._is_firm = self._is_infeed & ~np.array(is_curtailable)
        own = defaultdict(list)
        for leg, name in enumerate(leg_rows["injection"]):
            own[name].append(leg)
        rated = leg_rows["p_kw", "q_kvar"].to_numpy()
        entries, added = [], []
        for part, (bus, members) in enumerate(zip(names, injections, strict=True)):
            if rows := [leg for name in members for leg in own[name]]:
                shares = _shares(rated[rows])
            else:
                at_bus = np.flatnonzero(terminals.buses == bus).tolist()
                rows = [len(legs) + len(added) + number for number in range(len(at_bus))]
                added, shares = added + at_bus, _shares(np.zeros((len(rows), 2)))
            entries += [(row, part, *share) for row, share in zip(rows, shares.tolist(), strict=True)]
        metered = {
            name for each in circuit.tables[PHASE_LOADS].filter("is_metered")["injections"] for name in each
        }
        # A meter saw what was drawn at whatever voltage there was.
        legs = legs.with_law(CONSTANT_POWER, leg_rows["injection"].is_in(list(metered)).to_numpy())
        self.legs = legs + terminals.legs.take(np.array(added, int))
        rows, columns, *shares = zip(*entries, strict=True)
        self._to_legs = [
            sparse.csr_array((each, (rows, columns)), (len(self.legs), len(parts))) for each in shares
        ]
        self._to_buses = sparse.csr_array(
            (np.ones(len(parts)), (self.bus, np.arange(len(parts)))), (len(network.buses), len(parts))
        )
        # A secondary's phase is that of the primary whose voltage is in line with its own, or against it.
        angles = np.angle(np.subtract(*circuit.no_load_pu[self.legs.ends.T]), deg=True)
        leg_buses = [network.index[bus] for bus in circuit.nodes["bus"].gather(self.legs.ends.min(axis=1))]
        self._leg_places = np.array(leg_buses), np.round(angles / 60 + 0.25).astype(int) % 3
        self.kinds = np.array([*leg_rows["kind"], *["load"] * len(added)])
        """By leg."""

    def parts_mva(self, profile: Profile, year: int) -> np.ndarray:
        """By part and hour, before anything is shed or curtailed."""
        values = np.array([profile(name) for name in self._profiles.tolist()])
        return self._size_mva[:, year, None] * values[self._profile]

    def served(self, parts_mva: np.ndarray, load_share: np.ndarray, infeed_share: np.ndarray) -> np.ndarray:
        """The shares are by bus and hour."""
        shares = np.where(self._is_infeed[:, None], infeed_share[self.bus], load_share[self.bus])
        return parts_mva * np.where(self._is_firm[:, None], 1, shares)

    def on_legs(self, parts_mva: np.ndarray) -> np.ndarray:
        return self._to_legs[0] @ np.real(parts_mva) + 1j * (self._to_legs[1] @ np.imag(parts_mva))

    def at_buses(self, parts_mva: np.ndarray) -> np.ndarray:
        return self._to_buses @ parts_mva

    def controlled_mw(self, parts_mva: np.ndarray) -> np.ndarray:
        """The load that is drawn, and then the curtailable output that is fed in, by bus and hour."""
        active = np.real(parts_mva)
        is_load, is_curtailable = ~self._is_infeed[:, None], (self._is_infeed & ~self._is_firm)[:, None]
        return np.array([self._to_buses @ (active * is_load), self._to_buses @ (-active * is_curtailable)])

    def by_phase_and_bus(self, year: int) -> tuple[list[str], np.ndarray]:
        """The profiles, and by bus, phase and profile the MVA that follow each."""
        count = len(self._profiles)
        sizes: list[Any] = [
            to_legs
            @ sparse.csr_array((part, (np.arange(len(self.bus)), self._profile)), (len(self.bus), count))
            for to_legs, part in zip(
                self._to_legs,
                (np.real(self._size_mva[:, year]), np.imag(self._size_mva[:, year])),
                strict=True,
            )
        ]
        found = np.zeros((self._bus_count, 3, count), np.complex64)
        np.add.at(found, self._leg_places, (sizes[0] + 1j * sizes[1]).toarray())
        return self._profiles.tolist(), found

    def directions(self, *, of_infeeds: bool) -> sparse.csc_array:
        """By part and bus: how one MW of the bus's load, or of its curtailable output, is made up."""
        size = self._size_mva[np.arange(len(self.bus)), np.abs(self._size_mva).argmax(axis=1)]
        size = size * (
            (self._is_infeed & ~self._is_firm) if of_infeeds else ~self._is_infeed & (np.real(size) > 0)
        )
        total = np.abs(self._to_buses @ np.real(size))[self.bus]
        shares = np.divide(size, total, out=np.zeros_like(size), where=total > 0)
        return sparse.csc_array(sparse.diags_array(shares) @ self._to_buses.T)


def _shares(rated: np.ndarray) -> np.ndarray:
    """By leg: its share of the active and of the reactive power. Where one is zero, the other's."""
    sums, shares = rated.sum(axis=0), np.full(rated.shape, 1 / max(len(rated), 1))
    is_known = np.abs(sums) > 1e-6 * np.abs(rated).sum(axis=0)
    for column in np.flatnonzero(is_known):
        shares[:, column] = rated[:, column] / sums[column]
    return shares[:, [is_known.argmax()] * 2] if is_known.sum() == 1 else shares
