"""The balanced equivalent of an unbalanced network, which gives planning its tree and its first estimates.

A branch stands for all that joins two buses. It has the loss, the drop and the rating that those elements
show when power is drawn evenly from the phases that they feed.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ...schemas.phases import EARTH
from .case import Branch, Case
from .phase_case import OPEN_SIEMENS, PhaseCase, PhaseElement

_LIVE_PU = 0.3
_LOW_VOLTS = 1000 / 3**0.5


@dataclass
class _Group:
    """Elements between the same two buses, none of them in parallel with another."""

    buses: tuple[str, str]
    members: list[PhaseElement] = field(default_factory=list)

    @property
    def name(self) -> str:
        return " + ".join(each.name for each in self.members)


def add_equivalent(case: Case, phases: PhaseCase) -> None:
    """Give the case its branches and shunts. It has its buses, sources and injections already."""
    equivalent = _Equivalent(case, phases)
    equivalent.add_branches()
    equivalent.mark_secondaries()


def _rounded(value: complex, digits: int) -> complex:
    """Without the noise of the arithmetic, which would become tiny coefficients of the model."""
    return complex(round(value.real, digits), round(value.imag, digits))


class _Equivalent:
    def __init__(self, case: Case, phases: PhaseCase) -> None:
        self.case, self.phases, self.volts = case, phases, phases.no_load_volts
        self.bus_of = [*(bus for bus, _ in phases.nodes), ""]
        self.pu = np.abs(self.volts) / [*(phases.base_volts[bus] for bus, _ in phases.nodes), 1]
        self.feeding: dict[str, Branch] = {}
        """By bus, parents first: the branch over which a source is nearest."""

    def _groups(self) -> list[_Group]:
        groups: dict[tuple[frozenset[str], int], _Group] = {}
        twins: Counter[frozenset[int]] = Counter()
        for each in self.phases.elements:
            is_joined = np.abs(each.admittance).max(axis=1) > OPEN_SIEMENS
            buses = [*dict.fromkeys(self.bus_of[node] for node in each.nodes[is_joined] if node != EARTH)]
            if len(buses) == 1 and each.kind != "source":
                self._add_shunt(each, buses[0])
            twins[nodes := frozenset(each.nodes.tolist())] += 1
            for bus in buses[1:] if each.kind != "source" else ():
                key = frozenset((buses[0], bus)), twins[nodes]
                groups.setdefault(key, _Group((buses[0], bus))).members.append(each)
        return list(groups.values())

    def _add_shunt(self, element: PhaseElement, bus: str) -> None:
        volts, level = self.volts[element.nodes], self.pu[element.nodes].max()
        if level > _LIVE_PU and element.kind != "switch":
            drawn_mva = volts.conj() @ element.admittance @ volts / 1e6
            self.case.buses[bus].shunt_pu += _rounded(drawn_mva / level**2, 7)

    def add_branches(self) -> None:
        links = defaultdict(list)
        for group in (groups := self._groups()):
            for bus in group.buses:
                links[bus].append(group)
        done, joined, reached = set[int](), DisjointSet(range(len(self.bus_of))), set(self.case.sources)
        for bus in (queue := list(self.case.sources)):
            for group in (each for each in links[bus] if id(each) not in done):
                done.add(id(group))
                other = group.buses[group.buses[0] == bus]
                branch, closes_loop = self._branch(group, bus, other), self._join(joined, group)
                if other not in reached:
                    reached.add(other)
                    queue.append(other)
                    self.feeding[other] = branch
                elif not closes_loop and self._share_way(branch):
                    continue
                self._add(branch, group)
        for group in (each for each in groups if id(each) not in done):
            self._add(Branch(group.name, "impedance", *group.buses), group)

    def _add(self, branch: Branch, group: _Group) -> None:
        self.case.branches.append(branch)
        for each in group.members:
            each.branch = each.branch or branch.name

    def _join(self, joined: DisjointSet, group: _Group) -> bool:
        """Join the nodes that its phases connect, and say whether some of them were joined before."""
        closes_loop = False
        for each in group.members:
            for pair in zip(each.terminal(0)[: each.phases], each.terminal(1), strict=False):
                if self.pu[list(pair)].min() > _LIVE_PU:
                    closes_loop |= not joined.merge(*pair)
        return closes_loop

    def _way(self, bus: str) -> list[str]:
        way = [bus]
        while way[-1] in self.feeding:
            way.append(self.feeding[way[-1]].from_bus)
        return way

    def _share_way(self, tie: Branch) -> bool:
        """Phases that part and meet again are no loop. The way that was found first stands for them all."""
        own, other = self._way(tie.to_bus), self._way(tie.from_bus)
        if own[-1] != other[-1]:
            return False
        if tie.to_bus not in self.feeding or self.feeding[tie.to_bus].phases >= 3:
            return False
        for branch in (self.feeding[bus] for bus in own if bus not in other):
            growth = min(branch.phases + tie.phases, 3) / branch.phases
            branch.impedance_pu, branch.phases = branch.impedance_pu / growth, round(branch.phases * growth)
            if branch.from_rating_mva and branch.to_rating_mva:
                branch.from_rating_mva *= growth
                branch.to_rating_mva *= growth
        text = "it brings other phases to a bus by another way, and planning counts it to that bus's branch"
        self.case.note(tie.name, tie.to_bus, text)
        return True

    def _branch(self, group: _Group, start: str, end: str) -> Branch:
        members = group.members
        nodes = [*dict.fromkeys(node for each in members for node in each.nodes.tolist() if node != EARTH)]
        place = {node: number for number, node in enumerate([*nodes, EARTH])}
        matrix = np.zeros((len(place), len(place)), complex)
        for each in members:
            own = np.array([place[node] for node in each.nodes.tolist()])
            np.add.at(matrix, (own[:, None], own), each.admittance)
        is_live = (self.pu[nodes] > _LIVE_PU) & (np.abs(matrix.diagonal()[:-1]) > OPEN_SIEMENS)
        is_sending, is_fed = (is_live & [self.bus_of[node] == bus for node in nodes] for bus in (start, end))
        kinds = {each.kind for each in members}
        kind = "transformer" if "transformer" in kinds else "impedance" if "impedance" in kinds else "line"
        branch = Branch(group.name, kind, start, end, phases=max(1, min(is_sending.sum(), is_fed.sum(), 3)))
        lengths = [each.length_km for each in members if each.length_km is not None]
        branch.length_km = max(lengths, default=None) if kind == "line" else None
        branch.loading_limit = min(each.loading_limit for each in members)
        if not is_sending.any() or not is_fed.any():
            return branch
        # Neutrals count as earthed.
        sending, free = np.flatnonzero(is_sending), np.flatnonzero(is_live & ~is_sending)
        volts, change = np.zeros((2, len(place)), complex)
        volts[sending] = self.volts[nodes][sending] / self.pu[nodes][sending].mean()
        own = matrix[free[:, None], free]
        # A winding without a path to earth has no inverse.
        impedance = np.linalg.pinv(own, rcond=1e-5) if kind == "transformer" else np.linalg.inv(own)
        volts[free] = -impedance @ matrix[free[:, None], sending] @ volts[sending]
        fed = np.flatnonzero(is_fed)
        if (level := np.abs(volts[fed]).mean() / self.phases.base_volts[end]) < _LIVE_PU:
            return branch
        drawn = np.zeros(len(place), complex)
        drawn[fed] = level * 1e6 / len(fed) / volts[fed].conj()
        change[free] = -impedance @ drawn[free]
        branch.impedance_pu = _rounded(-complex(drawn.conj() @ change) / 1e6, 12)
        branch.shunt_pu = _rounded(volts.conj() @ matrix @ volts / 1e6 / level**2 * (kinds != {"switch"}), 7)
        branch.ratio = 1 / level if kind == "transformer" else 1
        loading = 0.0
        for each in (each for each in members if each.rated_amps and not each.is_rating_assumed):
            amps = np.abs(each.admittance @ change[[place[node] for node in each.nodes.tolist()]])
            by_terminal = amps.reshape(each.terminals, -1)[:, : each.phases].max(axis=1)
            loading = max(loading, float((by_terminal / each.rated_amps).max()))
        if loading:
            branch.from_rating_mva, branch.to_rating_mva = 1 / loading / branch.ratio, 1 / loading
        return branch

    def mark_secondaries(self) -> None:
        """They lie behind a transformer to low voltage, unless that one feeds every load."""
        loads = Counter(each.bus for each in self.case.injections if each.kind == "load")
        for bus, branch in reversed(self.feeding.items()):
            loads[branch.from_bus] += loads[bus]
        base, primary = self.phases.base_volts, self.phases.primary_buses
        for bus, branch in self.feeding.items():
            if branch.from_bus in primary:
                primary[bus] = primary[branch.from_bus]
            elif base[bus] <= _LOW_VOLTS < base[branch.from_bus] and loads[bus] < max(
                loads[source] for source in self.case.sources
            ):
                primary[bus] = branch.from_bus
