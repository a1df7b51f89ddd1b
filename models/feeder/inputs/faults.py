"""All that can be found wrong with a feeder study before any solve."""

from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from ....schemas.errors import Fault
from ....schemas.study import Study
from .firm_capacity import firm_capacity_faults
from .network import Network
from .network_building import build_network
from .plans import breaches, keep_ledger
from .problem import Problem, build_problem
from .scenario_tree import tree_faults
from .settings import FeederSettings
from .topology import Tree, find_tree


def feeder_faults(study: Study[FeederSettings]) -> list[Fault]:
    faults = [*_network_settings(study), *_years(study.settings), *_futures(study.settings)]
    if "buses" not in study.tables:
        return faults
    tree = find_tree(study) if "branches" in study.tables else Tree()
    faults += [*_named_buses(study, tree), *tree.faults]
    if faults or not tree.nodes or any(table not in study.tables for table in _needed_tables(study.settings)):
        return faults
    network = build_network(study)
    if study.settings.network.file is not None:
        faults += _file_band_faults(study.settings, network)
    for name, asset in study.settings.assets.items():
        faults += asset.network_faults(name, study, network)
    return faults or list(_unworkable(build_problem(study)))


def _needed_tables(settings: FeederSettings) -> list[str]:
    """Those that the problem cannot be built without. One that could not be read has a fault already."""
    return [
        table
        for name, asset in settings.assets.items()
        if asset.replaces_branch
        for table in asset.input_files(name)
    ]


def _network_settings(study: Study[FeederSettings]) -> Iterator[Fault]:
    network, substation = study.settings.network, study.settings.substation
    if network.file is None:
        for key in ("buses", "branches", "base_kv"):
            if getattr(network, key) is None:
                yield Fault(
                    f"network.{key}", "is missing", "Give buses, branches and base_kv, or a network.file"
                )
        if substation.bus is None:
            yield Fault("substation.bus", "is missing", "Name the bus at which the feeder meets the grid")
        if substation.capacity_mva is None:
            yield Fault("substation.capacity_mva", "the key is missing", "Give what the substation can carry")
    else:
        for key in ("buses", "branches"):
            if getattr(network, key) is not None:
                yield Fault(f"network.{key}", "stands beside network.file", "Give the two tables or the file")
        grid = study.tables.get("grid")
        if grid is not None and network.base_kv and not np.isclose(network.base_kv, grid["base_kv"][0]):
            yield Fault(
                "network.base_kv", f"the network file has {grid['base_kv'][0]:g} kV", "Remove the key"
            )
    lowest, highest = network.voltage_min_pu or 0, network.voltage_max_pu or np.inf
    if lowest >= highest:
        yield Fault(
            "network.voltage_min_pu", "is not below voltage_max_pu", "Give a band such as 0.95 to 1.05"
        )
    elif network.file is None and (source := substation.voltage_pu) and not lowest <= source <= highest:
        yield _source_outside_band(f"{source:g}", lowest, highest)


def _source_outside_band(source: str, lowest: float, highest: float) -> Fault:
    problem = f"{source} is outside the network's band of {lowest:g} to {highest:g} pu"
    return Fault("substation.voltage_pu", problem, "Move it into the band, or widen the band")


def _file_band_faults(settings: FeederSettings, network: Network) -> Iterator[Fault]:
    """With a network file, the band differs by bus, and a transformer may stand between it and the source."""
    lowest, highest, source = network.voltage_min_pu, network.voltage_max_pu, network.source_voltage_pu
    at_source_level = network.sum_above(network.is_transformer) == 0
    if len(closed := np.flatnonzero(lowest > highest)):
        bus = closed[0]
        problem = f"at bus {network.buses[bus]!r}, the band would be {lowest[bus]:g} to {highest[bus]:g} pu"
        yield Fault("network.voltage_min_pu", problem, "Give both voltage_min_pu and voltage_max_pu")
    elif len(outside := np.flatnonzero(at_source_level & ((source < lowest) | (source > highest)))):
        origin = "" if settings.substation.voltage_pu else "the network file's "
        yield _source_outside_band(f"{origin}{source:g}", lowest.item(outside[0]), highest.item(outside[0]))


def _years(settings: FeederSettings) -> Iterator[Fault]:
    for name, asset in settings.assets.items():
        for build in asset.committed:
            if build.year > settings.horizon.years:
                problem = f"year {build.year} is beyond the horizon"
                yield Fault(f"assets.{name}.committed", problem, f"Use years 1 to {settings.horizon.years}")
        for rule in asset.ruled_out:
            if rule.last_year is not None and rule.last_year < rule.first_year:
                yield Fault(f"assets.{name}.ruled_out", "last_year is before first_year", "Swap the two")


def _futures(settings: FeederSettings) -> Iterator[Fault]:
    yield from tree_faults(settings.futures, settings.horizon.years)
    if settings.risk.criterion != "expected_cost" and not settings.futures:
        yield Fault(
            "risk.criterion", "regret needs futures to compare", "Add [futures.NAME], or remove the key"
        )
    cure = f"Name one of the assets: {', '.join(settings.assets) or 'there is none'}"
    for name, future in settings.futures.items():
        named = [("new_plant", each.asset) for each in future.new_plant]
        named += (
            [("capex_growth", each) for each in future.capex_growth]
            if isinstance(future.capex_growth, dict)
            else []
        )
        for key, asset in named:
            if asset not in settings.assets:
                yield Fault(f"futures.{name}.{key}", f"the study has no asset {asset!r}", cure)
            elif key == "new_plant" and (
                settings.assets[asset].is_grid_equipment or settings.assets[asset].is_contract
            ):
                problem = f"{asset!r} is nothing that a customer connects"
                yield Fault(f"futures.{name}.{key}", problem, "Name a generator or a battery")


def _named_buses(study: Study[FeederSettings], tree: Tree) -> Iterator[Fault]:
    """Without a complete tree, every bus of the table is taken to belong to the feeder."""
    settings, listed = study.settings, study.tables["buses"]["bus"].to_list()
    nodes = tree.nodes or [[bus] for bus in listed]
    buses, node_of = [node[0] for node in nodes], {bus: node[0] for node in nodes for bus in node}
    root = buses[0] if tree.nodes else settings.substation.bus
    named = [("substation.bus", root)]
    named += [("loads.growth_by_bus", bus) for bus in settings.loads.growth_by_bus]
    named += [(key, load.bus) for key, _, load in settings.new_loads]
    named += [
        (f"futures.{name}.new_plant", each.bus)
        for name, future in settings.futures.items()
        for each in future.new_plant
    ]
    for name, asset in settings.assets.items():
        key, candidates = f"assets.{name}", asset.candidate_buses(buses, root or "")
        existing = [each.bus for each in asset.existing]
        named += [(f"{key}.buses", bus) for bus in candidates if bus != (root or "")]
        named += [(f"{key}.existing", bus) for bus in existing]
        counts = Counter(node_of.get(bus, bus) for bus in candidates)
        for bus in (bus for bus, count in counts.items() if count > 1):
            merged = "" if candidates.count(bus) > 1 else ", with those that closed couplers join to it,"
            cure = "List it once, and raise max_units"
            yield Fault(f"{key}.buses", f"bus {bus!r}{merged} is listed twice", cure)
        for part in ("existing", "committed", "ruled_out"):
            for entry in getattr(asset, part):
                if entry.bus is None and part != "ruled_out" and len(candidates) != 1:
                    yield Fault(f"{key}.{part}", "an entry names no bus", "Add its `bus`")
                elif entry.bus and node_of.get(entry.bus, entry.bus) not in counts and part != "existing":
                    yield Fault(
                        f"{key}.{part}", f"bus {entry.bus!r} is no candidate", "Name one of the asset's buses"
                    )
        for substation in tree.nodes[0] if tree.nodes and asset.replaces_branch else [root or ""]:
            yield from asset.bus_faults(name, buses, substation)
    for key, bus in named:
        if bus is None or bus in node_of:
            continue
        if bus in listed:
            yield Fault(
                key, f"the substation at bus {root!r} does not feed bus {bus!r}", "Name one that it feeds"
            )
        else:
            near = "".join(
                f" (did you mean {each!r}?)" for each in get_close_matches(bus, buses, n=1, cutoff=0.75)
            )
            yield Fault(key, f"bus {bus!r} does not exist{near}", f"Name a bus of {study.place('buses')}")


def _unworkable(problem: Problem) -> Iterator[Fault]:
    settings, network = problem.settings, problem.network
    if "loads" not in settings.history and not any(load.active > 0 for load in problem.loads):
        yield Fault("network", "no bus has a load", "Give each bus's peak load in p_kw")
    if settings.is_published and np.isinf(network.rating_mva[0]):
        yield Fault("substation.capacity_mva", 'loss_model = "uniform" needs it', "Give the capacity")
    if settings.is_published and np.isinf(network.rating_mva[1:]).any():
        problem_text = 'loss_model = "uniform" divides each branch\'s rating, and some branches have none'
        yield Fault("network.rating_mva", problem_text, "Give a rating")
    if settings.is_published and network.phases is not None:
        text = 'loss_model = "uniform" is for balanced networks'
        yield Fault("network.loss_model", text, "Remove the key, or set network.balanced = true")
    for bus, changer in network.tap_changers.items():
        if not network.voltage_min_pu[bus] <= changer.target_pu <= network.voltage_max_pu[bus]:
            text = f"a tap holds bus {network.buses[bus]!r} at {changer.target_pu:g} pu, outside the band"
            yield Fault("network", text, 'Widen the voltage band, or set network.taps = "fixed"')
    yield from firm_capacity_faults(problem)
    for breach in breaches(problem, keep_ledger(problem, problem.least_built)):
        yield Fault(
            "assets",
            f"with existing and committed units alone, {breach}",
            "Change those units, or that setting",
        )
