"""Finds the tree that one substation feeds, or says what keeps the network from being one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from scipy.cluster.hierarchy import DisjointSet

from ....schemas.errors import Fault
from ....schemas.limits import MAX_BUSES
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from .circuits import Bundle, Circuit, file_circuits, table_circuits
from .remarks import Remark, some
from .settings import FeederSettings

_LOOPS_NAMED = 20


@dataclass
class Tree:
    """The nodes that a substation feeds, parents first. A node is one bus, or several merged ones."""

    nodes: list[list[str]] = field(default_factory=list)
    """The first bus of each gives the node its name."""
    parents: list[int] = field(default_factory=list)
    bundles: list[Bundle] = field(default_factory=list)
    """What feeds each node but the first."""
    stubs: list[Circuit] = field(default_factory=list)
    """Circuits that lead to no other node, and so act as shunts."""
    source: str | None = None
    """The file's slack bus that feeds it."""
    supply: list[Bundle] = field(default_factory=list)
    """The way from that slack bus to the substation's, where the feeder is cut off from what lies above."""
    opened: list[str] = field(default_factory=list)
    """The branches that `network.open` takes out of service."""
    remarks: list[Remark] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)


class _Graph:
    """Buses and closed circuits. The buses that couplers join are one node, unless `merge` is false."""

    def __init__(self, buses: Iterable[str], circuits: list[Circuit], merge: bool = True) -> None:
        self.groups = DisjointSet(buses)
        for each in circuits:
            if merge and each.kind == "coupler":
                self.groups.merge(each.from_bus, each.to_bus)
        self.links: defaultdict[str, defaultdict[str, list[Circuit]]] = defaultdict(lambda: defaultdict(list))
        for each in circuits:
            if (start := self.groups[each.from_bus]) != (end := self.groups[each.to_bus]):
                self.links[start][end].append(each)
                self.links[end][start].append(each)

    def reach(self, bus: str) -> dict[str, str | None]:
        """The nodes that a bus is connected to, nearest first, each with the one before it."""
        before: dict[str, str | None] = {self.groups[bus]: None}
        for node in (queue := list(before)):
            for other in self.links[node]:
                if other not in before:
                    before[other] = node
                    queue.append(other)
        return before

    def bundle(self, start: str, end: str) -> Bundle:
        circuits = self.links[start][end]
        return Bundle([each if self.groups[each.from_bus] == start else each.reversed() for each in circuits])


def _way_back(before: dict[str, str | None], node: str) -> list[str]:
    way = [node]
    while (earlier := before[way[-1]]) is not None:
        way.append(earlier)
    return way


def has_file(study: Study[FeederSettings]) -> bool:
    return "sources" in study.tables


def is_circuit(study: Study[FeederSettings]) -> bool:
    """Whether it comes from OpenDSS, whose names have no letter case."""
    return "circuit_files" in study.tables


def is_unbalanced(study: Study[FeederSettings], tree: Tree) -> bool:
    """Whether the feeder is solved phase by phase."""
    return "phase_nodes" in study.tables and not study.settings.network.balanced and tree.source is not None


def named_buses(settings: FeederSettings) -> set[str]:
    """Those that a study names one by one, other than the substation's."""
    named = [*settings.loads.growth_by_bus, *(load.bus for _, _, load in settings.new_loads)]
    named += [each.bus for future in settings.futures.values() for each in future.new_plant]
    for asset in settings.assets.values():
        named += asset.candidate_buses([], "")
        named += [each.bus or "" for each in (*asset.existing, *asset.committed, *asset.ruled_out)]
    return set(named) - {""}


def find_tree(study: Study[FeederSettings]) -> Tree:
    """The tree has nodes only if it has no faults. Their order does not depend on the tables' rows."""
    tree, buses = Tree(), study.tables["buses"]["bus"].to_list()
    circuits = _closed_by_study(study, _circuits(study, tree), tree)
    closed = [each for each in circuits if each.open_bus is None]
    graph = _Graph(buses, closed)
    root = study.settings.substation.bus or _only_substation(study, graph, tree)
    root = root.lower() if root and is_circuit(study) else root
    if root is None or root not in graph.groups:
        return tree
    if has_file(study):
        _find_supply(study, graph, root, tree)
    before = graph.reach(root)
    tree.faults += _loop_faults(study, graph, before)
    tree.faults += (
        _second_source_faults(study, graph, before, tree) if has_file(study) else _islands(study, before)
    )
    if len(before) > MAX_BUSES:
        problem = f"the feeder has {len(before):,} buses, and the limit is {MAX_BUSES:,}"
        tree.faults.append(Fault(study.place("buses"), problem, "Plan a part of it, named by substation.bus"))
    if tree.faults:
        return tree
    fed = {bus for bus in buses if graph.groups[bus] in before}
    inside = [each for each in closed if each.from_bus in fed and each.to_bus in fed]
    if len(inside) == len(fed) - 1:
        # Radial as it stands, so every bus can keep its place in plans and results.
        graph = _Graph(fed, inside, merge=False)
    _grow(tree, graph, root)
    tree.stubs = [each for each in inside if graph.groups.connected(each.from_bus, each.to_bus)]
    tree.stubs += [each for each in circuits if each.open_bus and each.as_shunt()[0] in fed]
    if is_circuit(study):
        nodes = {bus: node for node in tree.nodes for bus in node}
        for spelling in sorted(named_buses(study.settings) - nodes.keys()):
            nodes.get(spelling.lower(), []).append(spelling)
    return tree


def _circuits(study: Study[FeederSettings], tree: Tree) -> list[Circuit]:
    settings = study.settings.network
    if has_file(study):
        circuits = file_circuits(study.tables, settings.taps == "controlled")
    else:
        circuits, known = [], set(study.tables["buses"]["bus"])
        for each in table_circuits(study.tables["branches"], settings.base_kv or 1):
            place, cure = (
                study.place("branches", each.row),
                f"Add it to {study.place('buses')}, or correct the branch",
            )
            if unknown := [bus for bus in (each.from_bus, each.to_bus) if bus not in known]:
                tree.faults += [Fault(place, f"bus {bus!r} does not exist", cure) for bus in unknown]
            elif each.from_bus == each.to_bus:
                tree.faults.append(Fault(place, f"{each.name} closes a loop", "Correct one of its ends"))
            else:
                circuits.append(each)
    usual_mva = settings.rating_mva
    return [
        replace(each, to_rating_mva=usual_mva * each.circuits)
        if usual_mva and each.rating_mva == float("inf") and each.kind != "source"
        else each
        for each in circuits
    ]


def _closed_by_study(study: Study[FeederSettings], circuits: list[Circuit], tree: Tree) -> list[Circuit]:
    fold = str.lower if is_circuit(study) else str
    for entry in dict.fromkeys(study.settings.network.open):
        if isinstance(entry, str):
            # A bank of single-phase elements goes by any of their names.
            names = [
                {fold(each.name), *(fold(each.name).split(" + ") * is_circuit(study))} for each in circuits
            ]
            kept = [each for each, own in zip(circuits, names, strict=True) if fold(entry) not in own]
            problem = f"no branch in service is called {entry!r}"
        else:
            kept = [each for each in circuits if {each.from_bus, each.to_bus} != set(map(fold, entry))]
            problem = f"no branch in service joins the buses {entry[0]!r} and {entry[1]!r}"
        if len(kept) == len(circuits):
            cure = 'Name a branch of a network file, as in "line 12", or its two buses, as in ["7", "8"]'
            tree.faults.append(Fault("network.open", problem, cure))
        tree.opened += sorted({each.name for each in circuits} - {each.name for each in kept})
        circuits = kept
    return circuits


def _only_substation(study: Study[FeederSettings], graph: _Graph, tree: Tree) -> str | None:
    """The file's slack bus. One that feeds no load or plant does not count beside one that does."""
    if not has_file(study):
        return None
    used = {graph.groups[bus] for bus in study.tables["injections"]["bus"]}
    feeds: dict[str, bool] = {}
    seen: set[str] = set()
    for bus in study.tables["sources"]["bus"]:
        if graph.groups[bus] not in seen:
            seen.update(nodes := graph.reach(bus))
            feeds[bus] = not used.isdisjoint(nodes)
    choices = [bus for bus, is_used in feeds.items() if is_used] or list(feeds)
    if len(choices) == 1:
        return choices[0]
    problem = f"the network has {len(choices)} substations, at the buses {some(map(repr, choices), 30)}"
    tree.faults.append(
        Fault("substation.bus", problem, f'Name the one to plan, as in substation.bus = "{choices[0]}"')
    )
    return None


def _find_supply(study: Study[FeederSettings], graph: _Graph, root: str, tree: Tree) -> None:
    """Find the slack bus that feeds the root. Below a transformer, cut the root off from what feeds it."""
    sources = {graph.groups[bus]: bus for bus in study.tables["sources"]["bus"]}
    before = graph.reach(root)
    nearest = next((node for node in before if node in sources), None)
    if nearest is None:
        tree.remarks.append(
            (None, f"No slack bus of the file feeds bus {root!r}, which is taken as the source")
        )
        return
    tree.source, way = sources[nearest], _way_back(before, nearest)
    supply = [graph.bundle(start, end) for start, end in pairwise(way)]
    if any(each.kind in ("transformer", "source") for bundle in supply for each in bundle.members):
        tree.supply = supply
        del graph.links[way[-1]][way[-2]], graph.links[way[-2]][way[-1]]
        text = (
            f"Only what bus {root!r} feeds is planned, with its voltage held. What lies between it and the "
            f"slack bus {tree.source!r} is left out, with its losses and its voltage drop"
        )
        tree.remarks.append((None, text))
    elif supply:
        tree.remarks.append(
            (None, f"The feeder is fed at bus {root!r}, and not at the slack bus {tree.source!r}")
        )


def _opening(circuits: list[Circuit]) -> str:
    """How `network.open` names these circuits."""
    return ", ".join(
        dict.fromkeys(
            f'["{each.from_bus}", "{each.to_bus}"]' if each.row else f'"{each.name}"' for each in circuits
        )
    )


def _loop_faults(study: Study[FeederSettings], graph: _Graph, before: dict[str, str | None]) -> list[Fault]:
    """A plain table's loop is blamed on its last row, and a file's on its branch farthest from the source."""
    rank = {node: place for place, node in enumerate(before)}
    pairs = [(start, end) for end in before for start in graph.links[end] if rank[start] < rank[end]]
    pairs.sort(key=lambda pair: (graph.links[pair[0]][pair[1]][0].row or 0, rank[pair[1]], rank[pair[0]]))
    joined, kept, ties, faults = DisjointSet(before), [], [], []
    for start, end in pairs:
        members = graph.bundle(start, end).members
        if joined.merge(start, end):
            kept.append(replace(members[0], from_bus=start, to_bus=end))
        else:
            ties.append((start, end))
        if any(
            abs((each.shift_degree - members[0].shift_degree + 180) % 360 - 180) > 1e-6 for each in members
        ):
            problem = (
                f"{some(each.name for each in members)} are in parallel, but shift the phase differently"
            )
            faults.append(
                Fault(study.place("branches"), problem, "Correct the shift, or name one in network.open")
            )
    radial = _Graph(before, kept)
    for start, end in ties[:_LOOPS_NAMED]:
        circuits, buses = graph.links[start][end], _way_back(radial.reach(end), start)
        problem = f"{circuits[0].name} closes a loop through the buses {some(map(repr, buses), 12)}"
        cure = f"A feeder must be radial: open the loop, as with network.open = [{_opening(circuits)}]"
        faults.append(Fault(study.place("branches", circuits[0].row), problem, cure))
    if len(ties) > 1:
        every = _opening([each for start, end in ties for each in graph.links[start][end]])
        problem = f"the feeder has {len(ties)} loops"
        faults.append(
            Fault(study.place("branches"), problem, f"To open them all, set network.open = [{every}]")
        )
    return faults


def _second_source_faults(
    study: Study[FeederSettings], graph: _Graph, before: dict[str, str | None], tree: Tree
) -> Iterator[Fault]:
    own = None if tree.supply or tree.source is None else graph.groups[tree.source]
    for bus in study.tables["sources"]["bus"]:
        if (node := graph.groups[bus]) in before and node != own:
            way = _way_back(before, node)
            middle = graph.links[way[len(way) // 2 - 1]][way[len(way) // 2]]
            problem = (
                f"the slack bus {bus!r} feeds the feeder too, through the buses {some(map(repr, way), 12)}"
            )
            cure = f"A feeder has one source: part the two, as with network.open = [{_opening(middle)}]"
            yield Fault(study.place("branches"), problem, cure)


def _islands(study: Study[FeederSettings], before: dict[str, str | None]) -> Iterator[Fault]:
    rows = dict(study.tables["buses"].select("bus", SOURCE_ROW).iter_rows())
    islands = DisjointSet(bus for bus in rows if bus not in before)
    for start, end in study.tables["branches"].select("from_bus", "to_bus").iter_rows():
        if start in islands and end in islands:
            islands.merge(start, end)
    for island in islands.subsets():
        members = sorted(island, key=rows.__getitem__)
        problem = f"an island: no branch leads from the substation to bus {some(map(repr, members), 8)}"
        yield Fault(study.place("buses", rows[members[0]]), problem, "Add the branch, or remove the bus")


def _grow(tree: Tree, graph: _Graph, root: str) -> None:
    def order(bus: str) -> tuple[int, str]:
        return len(bus), bus

    waiting: list[tuple[str, int, Bundle | None]] = [(root, -1, None)]
    while waiting:
        bus, parent, bundle = waiting.pop()
        node = graph.groups[bus]
        above = graph.groups[tree.nodes[parent][0]] if bundle else None
        bundles = [graph.bundle(node, other) for other in graph.links[node] if other != above]
        # A node takes the name of the bus at which it is fed.
        fed = [
            (min((each.to_bus for each in below.members), key=order), len(tree.nodes), below)
            for below in bundles
        ]
        waiting += sorted(fed, key=lambda each: order(each[0]), reverse=True)
        tree.nodes.append([bus, *sorted(graph.groups.subset(bus) - {bus}, key=order)])
        tree.parents.append(parent)
        tree.bundles += [bundle] if bundle else []
