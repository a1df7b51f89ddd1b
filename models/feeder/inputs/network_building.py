"""From a study's tables to the `Network`, with notes on all that it leaves out or simplifies."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from ....schemas.study import Study
from .circuits import Bundle, Circuit
from .network import Network, TapChanger
from .network_settings import DEFAULT_BAND_PU, DEFAULT_SOURCE_VOLTAGE_PU
from .remarks import Remark, as_notes, file_remarks, unfed_remarks
from .settings import FeederSettings
from .topology import Tree, find_tree, has_file, is_circuit, is_unbalanced

# The study's band is for customers. These hold where there are none, unless the file has a band there.
_UPSTREAM_BAND_PU = (0.9, 1.1)
_INTERNAL_BAND_PU = (0.8, 1.2)


def build_network(study: Study[FeederSettings]) -> Network:
    """The tree of a study without faults. Its order does not depend on that of the tables' rows."""
    return _Builder(study, find_tree(study)).network


def feeder_injections(study: Study[FeederSettings], network: Network) -> pl.DataFrame:
    """The rows of a network file's `injections` that the substation feeds."""
    return study.tables["injections"].filter(pl.col("bus").is_in(list(network.index)))


def network_notes(study: Study[FeederSettings]) -> list[str]:
    """What the network of a study without faults holds that planning leaves out or simplifies."""
    builder = _Builder(study, tree := find_tree(study))
    remarks = [*tree.remarks, *builder.remarks]
    if has_file(study):
        network = builder.network
        others = [bus for bus in study.tables["buses"]["bus"] if bus not in network.index]
        remarks += unfed_remarks(
            study.tables, others, f"the substation at bus {network.buses[0]!r} does not feed it"
        )
        remarks += file_remarks(study.tables, network.index)
        remarks += _injection_remarks(feeder_injections(study, network), network.phases is not None)
        if "phase_nodes" in study.tables:
            from .phase_remarks import phase_remarks

            remarks += phase_remarks(study, network)
    return as_notes(remarks)


def _injection_remarks(injections: pl.DataFrame, has_phases: bool) -> Iterator[Remark]:
    for condition, text in (
        (
            pl.col("held_voltage_pu").is_not_null(),
            "it holds its voltage in the file, but planning gives it only its saved reactive power",
        ),
        (
            pl.any_horizontal(pl.col("^.*_share$") != 0),
            "its power follows the voltage in the power flow, but a plan buys its energy as at 1 pu"
            if has_phases
            else "its power depends on the voltage in the file, but planning takes it at 1 pu",
        ),
        (
            pl.col("is_unbalanced") & (not has_phases),
            "its power is spread evenly over the phases, so the worst phase is worse than the results show",
        ),
    ):
        yield from ((name, text) for name in injections.filter(condition)["name"])


class _Builder:
    def __init__(self, study: Study[FeederSettings], tree: Tree) -> None:
        self.study, self.tree, self.remarks = study, tree, list[Remark]()
        self.index = {bus: place for place, node in enumerate(tree.nodes) for bus in node}
        self.shunt_pu = np.zeros(len(tree.nodes), dtype=np.complex128)
        for bus, admittance in (stub.as_shunt() for stub in tree.stubs):
            self.shunt_pu[self.index[bus]] += admittance
        root = tree.nodes[0][0]
        self.circuits = [Circuit("", "source", root, root, 0, to_rating_mva=self._capacity_mva())]
        self.circuits += [self._merge(bus, bundle) for bus, bundle in enumerate(tree.bundles, 1)]
        self.network = self._network()
        if has_file(study):
            self.network = self._with_bus_data(self.network)
        if is_unbalanced(study, tree):
            from .reduction import reduced

            self.network = reduced(study, tree, self.network, self._is_upstream(self.network))

    def _merge(self, bus: int, bundle: Bundle) -> Circuit:
        circuit, at_from, at_to = bundle.merged()
        self.shunt_pu[[self.tree.parents[bus], bus]] += at_from, at_to
        for applies, text in (
            (
                len(bundle.members) > 1 and not has_file(self.study),
                "it is listed more than once, and the rows are taken as circuits in parallel",
            ),
            (
                bundle.has_circulating_current,
                "their ratios differ, so the current that circulates between them is taken off their rating",
            ),
            (
                bundle.has_unlike_changers,
                "their tap changers differ, and are taken to step together without more circulating current",
            ),
        ):
            self.remarks += [(each.name, text) for each in bundle.members if applies]
        if circuit.impedance_pu.real < 0:
            # The model would gain power by sending more current through it.
            self.remarks.append((circuit.name, "its negative resistance is taken as zero"))
            circuit = replace(circuit, impedance_pu=1j * circuit.impedance_pu.imag)
        return circuit

    def _capacity_mva(self) -> float:
        if (given := self.study.settings.substation.capacity_mva) is not None:
            return given
        if not self.tree.supply:
            return np.inf
        feeding = self.tree.supply[-1].merged()[0]
        return feeding.rating_mva * feeding.loading_limit

    def _source_voltage_pu(self) -> float:
        if (given := self.study.settings.substation.voltage_pu) or self.tree.source is None:
            return given or DEFAULT_SOURCE_VOLTAGE_PU
        voltage = self.study.tables["sources"].filter(bus=self.tree.source)["voltage_pu"].item()
        for circuit in (bundle.merged()[0] for bundle in self.tree.supply):
            if changer := circuit.changer:
                voltage = np.clip(
                    changer.target_pu, voltage / changer.ratios[-1], voltage / changer.ratios[0]
                )
            else:
                voltage /= circuit.ratio
        if self.tree.supply:
            text = f"Without substation.voltage_pu, the source has its no-load voltage of {voltage:.4f} pu"
            self.remarks.append((None, text))
        return float(voltage)

    def _tap_changer(self, bus: int) -> TapChanger | None:
        circuit = self.circuits[bus]
        if (changer := circuit.changer) is None:
            return None
        held = self.index.get(circuit.held_bus or "", 0)
        if self.tree.parents[held] == bus:
            text = f"its tap changer holds the star point, in place of bus {circuit.held_bus!r} behind it"
            self.remarks.append((circuit.name, text))
            changer = replace(changer, target_pu=changer.target_pu * self.circuits[held].ratio)
        elif held != bus:
            self.remarks.append(
                (circuit.name, "its tap stays fixed, because it holds a bus that it does not feed")
            )
            return None
        # In a band narrower than a step, the tap would hunt.
        half_step = float(np.median(np.diff(np.log(changer.ratios)))) * changer.target_pu / 2
        return replace(changer, dead_band_pu=max(changer.dead_band_pu, half_step))

    def _network(self) -> Network:
        study, circuits, count = self.study, self.circuits, len(self.circuits)
        settings = study.settings.network
        base_kv = study.tables["grid"]["base_kv"].item() if has_file(study) else settings.base_kv
        assert base_kv is not None
        impedance = np.array([each.impedance_pu for each in circuits], dtype=np.complex128)
        shunt = np.array([each.shunt_pu for each in circuits], dtype=np.complex128)
        return Network(
            buses=[node[0] for node in self.tree.nodes],
            parent=np.array(self.tree.parents),
            resistance_pu=impedance.real.copy(),
            reactance_pu=impedance.imag.copy(),
            rating_mva=np.array([each.rating_mva * each.loading_limit for each in circuits], dtype=float),
            base_kv=base_kv,
            bus_kv=np.full(count, base_kv),
            source_voltage_pu=self._source_voltage_pu(),
            voltage_min_pu=np.full(count, settings.voltage_min_pu or DEFAULT_BAND_PU[0]),
            voltage_max_pu=np.full(count, settings.voltage_max_pu or DEFAULT_BAND_PU[1]),
            ratio=np.array([each.ratio for each in circuits], dtype=float),
            charging_mvar=shunt.imag.copy(),
            iron_loss_mw=shunt.real.copy(),
            shunt_mw=self.shunt_pu.real.copy(),
            shunt_mvar=self.shunt_pu.imag.copy(),
            length_km=np.array([each.length_km for each in circuits]),
            is_transformer=np.array([each.kind == "transformer" for each in circuits]),
            loading_limit=np.array([each.loading_limit for each in circuits], dtype=float),
            tap_changers={bus: changer for bus in range(1, count) if (changer := self._tap_changer(bus))},
            aliases={bus: node[0] for node in self.tree.nodes for bus in node[1:]},
            firm_rating_mva=np.array(
                [0, *(bundle.firm_rating_mva() for bundle in self.tree.bundles)], dtype=float
            ),
            coordinates=np.full((count, 2), np.nan),
        )

    def _with_bus_data(self, network: Network) -> Network:
        """Add what a file says of each bus. Merged buses have the narrowest of their bands."""
        buses = self.study.tables["buses"].filter(pl.col("bus").is_in(list(self.index)))
        nodes = buses.group_by(node=pl.col("bus").replace_strict(self.index)).agg(
            pl.col("shunt_mw", "shunt_mvar").sum(),
            pl.col("voltage_min_pu", "voltage_kv").max(),
            pl.col("voltage_max_pu").min(),
            pl.col("x", "y").drop_nulls().first(),
            pl.col("is_internal").all(),
        )
        nodes = nodes.sort("node")
        lowest, highest = self._band(network, nodes)
        return replace(
            network,
            bus_kv=nodes["voltage_kv"].to_numpy().copy(),
            voltage_min_pu=lowest,
            voltage_max_pu=highest,
            shunt_mw=network.shunt_mw + nodes["shunt_mw"].to_numpy(),
            shunt_mvar=network.shunt_mvar + nodes["shunt_mvar"].to_numpy(),
            coordinates=nodes.select("x", "y").to_numpy(),
        )

    def _is_upstream(self, network: Network) -> np.ndarray:
        """By bus: whether it lies ahead of the transformers that feed all customers. In an OpenDSS circuit,
        that is the last transformer or regulator that feeds them all.
        """
        customers = [self.index[bus] for bus in feeder_injections(self.study, network)["bus"]]
        if not is_circuit(self.study):
            at_source_level = network.sum_above(network.is_transformer) == 0
            return at_source_level & network.is_transformer.any() & ~at_source_level[customers].any()
        served = network.sum_below(np.bincount(customers, minlength=len(network.buses)))
        feeds_all = network.is_transformer & (served == served[0]) & (served > 0)
        return network.sum_above(feeds_all) < feeds_all.sum()

    def _band(self, network: Network, nodes: pl.DataFrame) -> list[np.ndarray]:
        """The study's band, or else the file's, or else the default."""
        settings, source_pu = self.study.settings.network, network.source_voltage_pu
        at_source_level = network.sum_above(network.is_transformer) == 0
        is_upstream = self._is_upstream(network)
        is_source = network.sum_above(np.hypot(network.resistance_pu, network.reactance_pu)) == 0
        band = []
        for side, (key, widen) in enumerate((("voltage_min_pu", np.minimum), ("voltage_max_pu", np.maximum))):
            own, given, usual = nodes[key].to_numpy(), getattr(settings, key), DEFAULT_BAND_PU[side]
            is_open = at_source_level & ~is_upstream & ~is_source & np.isnan(own)
            if given is None and is_open.any() and widen(usual, source_pu) != usual:
                self.remarks.append((None, f"network.{key} is taken as the source's {source_pu:g} pu"))
                usual = source_pu
            limit = np.where(np.isnan(own), usual, own) if given is None else np.full(len(own), given)
            limit[is_upstream] = np.where(np.isnan(own), _UPSTREAM_BAND_PU[side], own)[is_upstream]
            limit[nodes["is_internal"].to_numpy()] = _INTERNAL_BAND_PU[side]
            band.append(np.where(is_source | is_upstream, widen(limit, source_pu), limit))
        return band
