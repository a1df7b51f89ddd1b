"""A study's feeder phase by phase: solves what the balanced model dispatches, and reports by its buses."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ..inputs.network import BranchFigures, Network
from ..inputs.problem import Problem
from ..validation.worst_phase import WorstPhaseFlow
from .circuit import CONSTANT_IMPEDANCE, LIVE_PU, Circuit, Legs
from .demand import Demand
from .grid import PLANNING_PU, Grid, Setting, Solution, Taps
from .ratings import Members, RatedConductors
from .terminals import Terminals

# Less than this at a bus is the rounding of a sum of profiles.
_LEAST_MVA = 1e-6
_REPLACED = ("resistance_pu", "reactance_pu", "iron_loss_mw", "charging_mvar")
_GRIDS_KEPT = 8


@dataclass(frozen=True)
class Loading:
    """What is drawn in some hours, by the hour's column."""

    parts_mva: np.ndarray
    """By part of `Demand`."""
    added_mva: np.ndarray
    """By bus: what assets draw, evenly from the phases that it has."""
    shunt_mvar: np.ndarray | None = None
    """By bus: what the assets' capacitors give at 1 pu."""
    ratios: Mapping[int, np.ndarray] = field(default_factory=dict)
    """By bus: the ratio of a regulator that was built there."""

    def take(self, hours: slice | np.ndarray) -> "Loading":
        return Loading(
            self.parts_mva[:, hours],
            self.added_mva[:, hours],
            None if self.shunt_mvar is None else self.shunt_mvar[:, hours],
            {bus: each[hours] for bus, each in self.ratios.items()},
        )


class PhaseFeeder:
    def __init__(self, problem: Problem) -> None:
        self.network = network = problem.network
        assert network.phases is not None
        self._layout = layout = network.phases
        self.circuit = circuit = self._fed(Circuit.of(layout.tables, network.index, layout.opened))
        self._grid = lru_cache(_GRIDS_KEPT)(self._new_grid)
        self._node_bus = np.array([*map(network.index.__getitem__, circuit.nodes["bus"]), 0])
        branch_bus = {name: each.bus for name, each in layout.branches.items() if each.is_on_way}
        self._element_bus = np.zeros(circuit.elements.height, int)
        np.maximum.at(self._element_bus, circuit.element, self._node_bus[circuit.node])
        self._branch = np.array([branch_bus.get(name, -1) for name in circuit.elements["branch"]])[
            circuit.element
        ]
        """By conductor: the branch of the model that its element is part of, or -1."""
        self._all = everywhere = Terminals.of(self._grid((), ()))
        self.demand = Demand(problem, circuit, everywhere)
        bus = np.array([network.index[name] for name in everywhere.buses.tolist()])
        internal = layout.tables["buses"].filter("is_internal")["bus"]
        self._is_real = ~np.isin(everywhere.buses, internal.to_list()) & ~layout.is_upstream[bus]
        self._limited = np.flatnonzero(~np.isin(everywhere.buses, list(layout.lumped)))
        self._limited = limited = self._limited[np.argsort(bus[self._limited], kind="stable")]
        self.terminals = Members(
            bus[limited], everywhere.phases[limited], everywhere.buses[limited], len(network.buses)
        )
        own = np.flatnonzero(everywhere.buses == np.array(network.buses)[bus])
        self._own, self._own_bus = everywhere.legs.take(own), bus[own]
        self._own_share = 1 / np.bincount(self._own_bus)[self._own_bus, None]
        self._reference_node = np.zeros(len(network.buses), int)
        self._reference_node[self._own_bus] = self._own.ends[:, 0]
        self._find_conductors()

    def _fed(self, circuit: Circuit) -> Circuit:
        """From the file's source if that is at the substation's bus, and else from an ideal one there."""
        root, voltage_pu = self.network.buses[0], self.network.source_voltage_pu
        sources = dict(circuit.tables["sources"]["bus", "voltage_pu"].rows())
        if root in sources:
            return replace(circuit, source_pu=circuit.source_pu * voltage_pu / sources[root])
        without = sparse.diags_array((circuit.kind != "source") * 1.0) @ circuit.admittance
        return replace(circuit, admittance=without).fed_at(root, voltage_pu)

    def _find_conductors(self) -> None:
        """Those whose currents and losses are reported."""
        circuit, network = self.circuit, self.network
        is_line = np.isin(circuit.kind, ("line", "switch"))
        is_lumped = circuit.nodes["bus"].is_in(list(self._layout.lumped)).extend_constant(False, 1).to_numpy()
        is_secondary = (np.bincount(circuit.element, is_lumped[circuit.node]) > 0)[circuit.element]
        self._lines = np.flatnonzero((circuit.kind == "line") & circuit.is_phase & ~is_secondary)
        self._services = np.flatnonzero((circuit.kind == "transformer") & circuit.is_phase & is_secondary)
        self.rated = RatedConductors.of(
            network, self._grid((), ()), self._all, self._element_bus, is_secondary
        )
        self.conductors = self.rated.members
        count, lossy = len(network.buses), np.flatnonzero(circuit.kind != "source")
        series, lines = np.flatnonzero(self._branch > 0), np.flatnonzero(is_line)
        places = [
            self._element_bus[circuit.element[lossy]],
            count + self._branch[series],
            0 * lines + 2 * count,
        ]
        columns = np.concatenate([lossy, series, lines])
        self._to_losses = sparse.csr_array(
            (np.ones(len(columns)), (np.concatenate(places), columns)), (2 * count + 1, len(circuit.node))
        )

    def grid(self, network: Network, regulated: tuple[int, ...] = ()) -> Grid:
        """With the branches that are in service in `network`, and regulators at the ends of some."""
        is_new = np.array([getattr(network, name) != getattr(self.network, name) for name in _REPLACED]).any(
            axis=0
        )
        return self._grid(
            tuple((bus, network.figures(bus)) for bus in np.flatnonzero(is_new).tolist()), regulated
        )

    def _new_grid(self, replaced: tuple[tuple[int, BranchFigures], ...], regulated: tuple[int, ...]) -> Grid:
        """A new conductor or transformer scales the old one's matrix, as it does the balanced impedance."""
        circuit = self.circuit
        scale, shunts = np.ones(len(circuit.node), complex), np.zeros(len(circuit.node), complex)
        for bus, new in replaced:
            old, own = self.network.figures(bus), self._branch == bus
            impedances, admittances = (
                [complex(getattr(each, real), getattr(each, imaginary)) for each in (old, new)]
                for real, imaginary in (_REPLACED[:2], _REPLACED[2:])
            )
            scale[own] = factor = impedances[0] / impedances[1] if all(impedances) else 1
            ends = self._fed_end(bus)
            ends = ends[np.abs(circuit.no_load_pu[circuit.node[ends]]) > LIVE_PU]
            shunts[ends] = (admittances[1] - factor * admittances[0]) / max(len(ends), 1)
        if replaced:
            admittance = sparse.diags_array(scale) @ circuit.admittance + sparse.diags_array(shunts)
            circuit = replace(circuit, admittance=sparse.csr_array(admittance))
        return Grid(circuit, self._layout.is_controlled, [self._fed_end(bus) for bus in regulated])

    def _fed_end(self, bus: int) -> np.ndarray:
        at_bus = (self.circuit.nodes["bus"] == self.network.buses[bus]).extend_constant(False, 1).to_numpy()
        return np.flatnonzero((self._branch == bus) & at_bus[self.circuit.node])

    def flow(
        self,
        network: Network,
        loading: Loading,
        taps: Taps = "stepping",
        start: Setting | None = None,
        *,
        switches: bool = True,
        tolerance_pu: float = PLANNING_PU,
    ) -> WorstPhaseFlow:
        """The controls begin at `start`, or as they were saved. Capacitors move if it `switches`."""
        regulated, count = tuple(sorted(loading.ratios)), loading.added_mva.shape[1]
        grid, parts = self.grid(network, regulated), []
        ratios = np.reshape([loading.ratios[bus] for bus in regulated], (len(regulated), count))
        setting = replace(start or grid.saved(count), ratios=ratios)
        for batch in grid.batches(count):
            legs, power = self.legs_of(loading.take(batch))
            solution = grid.solve(
                legs, power, setting.take(batch), taps, switches=switches, tolerance_pu=tolerance_pu
            )
            parts.append(self._measured(grid, solution, power))
        return WorstPhaseFlow(
            *(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(WorstPhaseFlow))
        )

    def legs_of(self, loading: Loading) -> tuple[Legs, np.ndarray]:
        """With the power of each, by hour."""
        legs, powers = self.demand.legs, [self.demand.on_legs(loading.parts_mva)]
        for by_bus, is_shunt in ((loading.added_mva, False), (loading.shunt_mvar, True)):
            if by_bus is not None:
                by_bus = np.where(np.abs(by_bus) > _LEAST_MVA, -1j * by_bus if is_shunt else by_bus, 0)
                rows = np.flatnonzero(np.count_nonzero(by_bus, axis=1)[self._own_bus])
                legs += self._own.take(rows).with_law(CONSTANT_IMPEDANCE, is_shunt)
                powers.append(by_bus[self._own_bus[rows]] * self._own_share[rows])
        return legs, np.vstack(powers)

    @cached_property
    def _to_roles(self) -> np.ndarray:
        kinds = self.demand.kinds
        return np.array([kinds == "load", -1 * (kinds == "generator"), kinds == "storage"], float)

    def _measured(self, grid: Grid, solution: Solution, power_mva: np.ndarray) -> WorstPhaseFlow:
        circuit, voltage, count = self.circuit, solution.voltage, len(self.network.buses)
        current, everywhere = grid.currents(solution), self._all.voltage_pu(voltage)
        into_mva = voltage[circuit.node] * current.conj()
        supplied, losses = (
            -into_mva[circuit.kind == "source"].sum(axis=0),
            self._to_losses @ np.real(into_mva),
        )
        terminal_pu, nothing = everywhere[self._limited], 0 * np.real(supplied)
        # In the frame of the bus's own voltage, a flow of active power is real.
        reference = voltage[self._reference_node] * circuit.no_load_pu[self._reference_node, None].conj()
        turn = (reference / np.maximum(np.abs(reference), 1e-9))[self.conductors.bus]
        conductor_mva = (current[self.rated.rows] * self.rated.to_flow).conj() * turn
        highest_mva = self.conductors.highest(np.abs(conductor_mva), 0) + nothing
        highest_mva[0] = np.abs(supplied)
        lowest_pu, highest_pu = (
            sign * self.terminals.highest(sign * terminal_pu, np.nan) for sign in (-1, 1)
        )
        figures = [
            *(self._to_roles @ np.real((solution.drawn_mva - power_mva)[: len(self.demand.legs)])),
            losses[-1],
            everywhere[self._is_real].min(axis=0),
            everywhere[self._is_real].max(axis=0),
            (np.abs(current[self._lines]) * circuit.amps_per_pu[self._lines, None]).max(
                axis=0, initial=-np.inf
            ),
            100
            * (np.abs(current[self._services]) / circuit.rated_pu[self._services, None]).max(
                axis=0, initial=-np.inf
            ),
            solution.is_hunting,
        ]
        return WorstPhaseFlow(
            voltage_pu=lowest_pu.T,
            current_pu=highest_mva.T,
            lost_mw=losses[:count].T,
            series_lost_mw=(
                losses[count:-1] - self.network.iron_loss_mw[:, None] * lowest_pu * highest_pu
            ).T.clip(0),
            import_mw=np.real(supplied),
            import_mvar=np.imag(supplied),
            highest_pu=highest_pu.T,
            terminal_pu=terminal_pu.T,
            conductor_mva=conductor_mva.T,
            taps=solution.setting.taps.T,
            steps=solution.setting.steps.T,
            tap_wishes=grid.wish(solution).change.T,
            figures=np.array(figures).T,
        )

    def worst_place(self, sort: int, bus: int, extremes: list[np.ndarray]) -> tuple[str | None, str | None]:
        """The phase and the place at which a bus is worst, by the sort of limit. See `extremes_of`."""
        return (self.conductors if sort == 2 else self.terminals).worst(extremes[sort], bus)
