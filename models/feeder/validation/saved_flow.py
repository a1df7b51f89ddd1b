"""One AC power flow of a whole network file as it was saved, with all its substations and loops."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from power_grid_model import LoadGenType
from scipy.cluster.hierarchy import DisjointSet

from ....schemas.errors import Fault, InputError, RunError
from ..inputs.circuits import Circuit, file_circuits
from ..inputs.remarks import Remark, as_notes, file_remarks, some, unfed_remarks
from .ac_grid import AcGrid, AcResult
from .tap_stepping import MAX_TAP_ROUNDS, next_ratio

_ANGLE_ROUNDS, _ANGLE_PROBE, _LARGEST_TURN, _ANGLE_TOLERANCE = 40, 1e-5, 0.5, 1e-9
BRANCH_COLUMNS = [
    *((name, pl.String) for name in ("name", "kind", "from_bus", "to_bus")),
    *((name, pl.Float64) for name in ("ratio", "loading_pct", "losses_kw")),
    ("phase", pl.String),
]
_PHASE_COLUMNS = {"bus": pl.String, "phase": pl.String, "voltage_pu": pl.Float64}


@dataclass(frozen=True)
class PowerFlowResult:
    """The power flow of a network file. A figure is None where the network has nothing to take it from."""

    buses: int
    load_kw: float
    generation_kw: float
    storage_kw: float
    """Positive when charging."""
    shunt_kw: float
    import_kw: float
    import_kvar: float
    losses_kw: float
    """In all branches, with the transformers' iron."""
    line_losses_kw: float
    v_min_pu: float | None
    """Over all buses but the slack buses."""
    v_min_bus: str | None
    v_max_pu: float | None
    v_max_bus: str | None
    line_loading_pct: float | None
    transformer_loading_pct: float | None
    notes: list[str]
    voltages: pl.DataFrame = field(repr=False)
    """`bus` and `voltage_pu`, for each bus that is fed. With phases, that of the lowest."""
    branches: pl.DataFrame = field(repr=False)
    """`name`, `kind`, `from_bus`, `to_bus`, `ratio`, `loading_pct`, `losses_kw` and the worst `phase`."""
    # The rest is known only of a power flow that was solved phase by phase.
    v_min_phase: str | None = None
    v_max_phase: str | None = None
    v_min_all_pu: float | None = None
    """Over all phases of all buses, with the secondaries."""
    v_max_all_pu: float | None = None
    line_loading_line: str | None = None
    line_loading_phase: str | None = None
    max_phase_amps: float | None = None
    tap_steps: dict[str, int] = field(default_factory=dict)
    """By regulator: its steps from the middle of its range."""
    capacitor_steps: dict[str, int] = field(default_factory=dict)
    """By capacitor control: the steps that are switched in."""
    phase_voltages: pl.DataFrame = field(
        default_factory=lambda: pl.DataFrame(schema=_PHASE_COLUMNS), repr=False
    )
    """`bus`, `phase` and `voltage_pu`."""


def solve_as_saved(
    file: str, tables: Mapping[str, pl.DataFrame], is_controlled: bool, is_balanced: bool
) -> PowerFlowResult:
    if "phase_nodes" in tables and (not is_balanced or "circuit_files" in tables):
        from ..phases.saved_flow import SavedPhases

        solved = SavedPhases(file, tables, is_controlled)
        if not is_balanced:
            return solved.result()
        result = _SavedNetwork(file, solved.balanced_tables(), is_controlled).result()
        note = (
            "This is the circuit's balanced equivalent. Its worst phase may be worse than the result shows."
        )
        return replace(result, notes=[note, *result.notes])
    if not is_balanced and len(uneven := tables["injections"].filter("is_unbalanced")["name"]):
        problem = f"the phases differ at {some(uneven)}, and only a balanced power flow can be solved"
        for element, _, text in tables["network_notes"].iter_rows():
            problem += f" ({element}: {text})" * text.endswith("phase by phase")
        cure = "Add --balanced to spread them evenly. The worst phase is then worse than the result shows"
        raise InputError(Fault(file, problem, cure))
    return _SavedNetwork(file, tables, is_controlled).result()


class _SavedNetwork:
    def __init__(self, file: str, tables: Mapping[str, pl.DataFrame], is_controlled: bool) -> None:
        self.file, self.tables, self.remarks = file, tables, list[Remark]()
        circuits = file_circuits(tables, is_controlled)
        self.groups = DisjointSet(tables["buses"]["bus"])
        for each in circuits:
            if each.kind == "coupler":
                self.groups.merge(each.from_bus, each.to_bus)
        lags = self._lags([each for each in circuits if not each.open_bus])
        numbers = {group: number for number, group in enumerate(lags)}
        self.node = {bus: numbers[self.groups[bus]] for bus in self.groups if self.groups[bus] in numbers}
        turned = (each.reversed() if each.open_bus == each.from_bus else each for each in circuits)
        self.circuits = [each for each in turned if each.kind != "coupler" and each.from_bus in self.node]
        self.injections = tables["injections"].filter(pl.col("bus").is_in(list(self.node)))
        self.grid = self._grid(np.array(list(lags.values())))
        self.infeeds = {law: self._by_node(power) for law, power in self._powers().items()}

    def _lags(self, closed: list[Circuit]) -> dict[str, float]:
        """For each node that a source feeds, how far its angle lags without load, in radians."""
        links = defaultdict(list)
        for each in closed:
            start, end, shift = (
                self.groups[each.from_bus],
                self.groups[each.to_bus],
                np.radians(each.shift_degree),
            )
            links[start].append((end, shift))
            links[end].append((start, -shift))
        lags: dict[str, float] = {}
        for bus, _, angle_degree in self.tables["sources"].iter_rows():
            lags.setdefault(self.groups[bus], -np.radians(angle_degree))
            for node in (queue := [self.groups[bus]]):
                for other, shift in links[node]:
                    if other not in lags:
                        lags[other] = lags[node] + shift
                        queue.append(other)
        return lags

    def _grid(self, lags: np.ndarray) -> AcGrid:
        """Angles are measured from each node's own lag, so that the solver can start from zero."""
        circuits, count = self.circuits, len(lags)
        starts = np.array([self.node[each.from_bus] for each in circuits], dtype=int)
        ends = np.array([-1 if each.open_bus else self.node[each.to_bus] for each in circuits], dtype=int)
        shifts = np.radians([each.shift_degree for each in circuits]) + lags[starts] - lags[ends]
        # An open end is a node of its own. So is that of a branch from a node to itself, with a link back.
        is_open, is_shorted = ends < 0, ends == starts
        own = np.flatnonzero(is_open | is_shorted)
        ends[own], shifts[is_open] = count + np.arange(len(own)), 0
        links = np.zeros(is_shorted.sum())
        shunts = np.zeros(count + len(own), dtype=complex)
        for bus, shunt_mw, shunt_mvar in (
            self.tables["buses"].select("bus", "shunt_mw", "shunt_mvar").iter_rows()
        ):
            if bus in self.node:
                shunts[self.node[bus]] += complex(shunt_mw, shunt_mvar)
        held: dict[int, tuple[float, float]] = {}
        for bus, voltage_pu, angle_degree in self.tables["sources"].iter_rows():
            if (
                held.setdefault(
                    self.node[bus], (voltage_pu, np.radians(angle_degree) + lags[self.node[bus]])
                )[0]
                != voltage_pu
            ):
                self.remarks.append(
                    (f"bus {bus!r}", "it is coupled to another slack bus, which sets the voltage")
                )
        self.slack_count = len(held)
        for bus, voltage_pu in self.injections.select("bus", "held_voltage_pu").drop_nulls().iter_rows():
            held.setdefault(self.node[bus], (voltage_pu, 0))
        voltages, self.angles = np.array(list(held.values())).T
        return AcGrid(
            node_shunt_pu=shunts,
            from_node=np.append(starts, ends[is_shorted]),
            to_node=np.append(ends, starts[is_shorted]),
            impedance_pu=np.append([each.impedance_pu for each in circuits], links).astype(complex),
            shunt_pu=np.append([each.shunt_pu for each in circuits], links).astype(complex),
            ratio=np.append([each.ratio for each in circuits], links + 1),
            shift_radians=np.append(shifts, links),
            source_node=np.array(list(held)),
            source_voltage_pu=voltages,
        )

    def _powers(self) -> dict[LoadGenType, np.ndarray]:
        """What each injection feeds in at 1 pu, in MVA, split by how it depends on the voltage."""
        column = {each.name: each.to_numpy() for each in self.injections}
        scale = column["scaling"] * np.where(column["kind"] == "generator", 1e-3, -1e-3)
        active, reactive = column["p_kw"] * scale, 1j * column["q_kvar"] * scale
        impedance, current = (
            active * column[f"p_{law}_share"] + reactive * column[f"q_{law}_share"]
            for law in ("impedance", "current")
        )
        return {
            LoadGenType.const_power: active + reactive - impedance - current,
            LoadGenType.const_current: current,
            LoadGenType.const_impedance: impedance,
        }

    def _by_node(self, power: np.ndarray) -> np.ndarray:
        total = np.zeros(len(self.grid.node_shunt_pu), dtype=complex)
        np.add.at(total, [self.node[bus] for bus in self.injections["bus"]], power)
        return total

    def _solve(self, grid: AcGrid) -> AcResult:
        """A generator that holds its voltage is a source, at the angle at which it adds no active power.

        Newton's method finds those angles, with slopes from a batch in which each is turned a little.
        """
        first, count = self.slack_count, len(self.angles)
        probes = np.vstack([np.zeros(count), _ANGLE_PROBE * np.eye(count)[first:]])
        infeeds = {law: np.tile(power, (len(probes), 1)) for law, power in self.infeeds.items()}
        for _ in range(_ANGLE_ROUNDS):
            solved = grid.solve(infeeds, self.angles + probes)
            if np.isnan(solved.voltage_pu).any():
                break
            excess = solved.supplied_mva.real[:, first:]
            turn = np.linalg.lstsq((excess[1:] - excess[0]).T / _ANGLE_PROBE, excess[0])[0]
            if (largest := np.abs(turn).max(initial=0)) < _ANGLE_TOLERANCE:
                return AcResult(*(values[0] for values in vars(solved).values()))
            self.angles[first:] -= turn * min(1, _LARGEST_TURN / largest)
        raise RunError(
            f"{self.file}: the power flow has no solution. The load may be more than the network can carry; "
            "check the units of the loads and impedances."
        )

    def _settle_taps(self) -> tuple[AcGrid, AcResult]:
        """All tap changers take a step at the same time, until none has a reason to."""
        saved = self.grid.ratio
        at_to = np.zeros(len(saved), dtype=bool)
        changers = {place: each.changer for place, each in enumerate(self.circuits) if each.changer}
        at_to[list(changers)] = [changer.is_at_fed_end for changer in changers.values()]
        ratios, rounds = saved.copy(), 0
        while True:
            grid = self.grid.tapped(np.where(at_to, 1, ratios / saved), np.where(at_to, ratios / saved, 1))
            solved, before, rounds = self._solve(grid), ratios.copy(), rounds + 1
            for place, changer in changers.items():
                circuit = self.circuits[place]
                if (node := self.node.get(circuit.held_bus or "")) is None or node in grid.source_node:
                    continue
                voltage = solved.voltage_pu[node]
                if circuit.held_bus == circuit.from_bus:
                    voltage = (
                        2 * changer.target_pu - voltage
                    )  # On this side, a higher ratio raises the voltage.
                if changer.dead_band_pu:
                    ratios[place] = next_ratio(changer, ratios[place], voltage, may_leap=False)
                else:
                    ratios[place] = np.clip(
                        ratios[place] * voltage / changer.target_pu, *changer.ratios[[0, -1]]
                    )
            moving = np.flatnonzero(np.abs(ratios - before) > 1e-7)
            if not len(moving) or rounds == MAX_TAP_ROUNDS:
                self.remarks += [
                    (self.circuits[each].name, "its tap changer does not come to rest") for each in moving
                ]
                text = "its controller moved the tap from the saved position; with fixed taps it stays there"
                self.remarks += [(self.circuits[each].name, text) for each in np.flatnonzero(before != saved)]
                return grid, solved

    def _branch_table(self, grid: AcGrid, solved: AcResult) -> pl.DataFrame:
        rows = []
        for place, each in enumerate(self.circuits):
            ends = (
                solved.from_current_pu[place] / each.from_rating_mva,
                solved.to_current_pu[place] / each.to_rating_mva,
            )
            loading = 100 * max(ends) if np.isfinite(each.rating_mva) else None
            lost_kw = 1e3 * solved.lost_mva[place].real
            rows.append(
                (each.name, each.kind, each.from_bus, each.to_bus, grid.ratio[place], loading, lost_kw, None)
            )
        return pl.DataFrame(rows, BRANCH_COLUMNS, orient="row")

    def result(self) -> PowerFlowResult:
        grid, solved = self._settle_taps()
        tables, voltage = self.tables, solved.voltage_pu
        buses = tables["buses"].filter(~pl.col("is_internal"))["bus"]
        fed = [bus for bus in buses if bus in self.node]
        voltages = pl.DataFrame({"bus": fed, "voltage_pu": voltage[[self.node[bus] for bus in fed]]})
        # The impedance of the grid above lies outside the network, and the bus behind it is the slack bus.
        outside = [place for place, each in enumerate(self.circuits) if each.kind == "source"]
        slack_buses = [*tables["sources"]["bus"], *(self.circuits[place].to_bus for place in outside)]
        ranked = voltages.filter(~pl.col("bus").is_in(slack_buses)).sort("voltage_pu", maintain_order=True)
        (lowest_bus, lowest), (highest_bus, highest) = (
            ranked.row(at) if len(ranked) else (None, None) for at in (0, -1)
        )
        imported = 1e3 * (solved.supplied_mva[: self.slack_count].sum() - solved.lost_mva[outside].sum())
        at_injections = voltage[[self.node[bus] for bus in self.injections["bus"]]]
        fed_kw = 1e3 * sum(
            np.real(power) * at_injections**exponent for exponent, power in enumerate(self._powers().values())
        )
        load, generation, storage = (
            float(np.sum(fed_kw, where=self.injections["kind"].to_numpy() == kind))
            for kind in ("load", "generator", "storage")
        )
        branches = self._branch_table(grid, solved).filter(pl.col("kind") != "source")
        lines, transformers = branches.filter(kind="line"), branches.filter(kind="transformer")
        unfed = [bus for bus in buses if bus not in self.node]
        remarks = [
            *file_remarks(tables, self.node),
            *unfed_remarks(tables, unfed, "no source feeds it"),
            *self.remarks,
        ]
        text = "it holds its voltage, whatever reactive power that takes"
        remarks += [(name, text) for name in self.injections.drop_nulls("held_voltage_pu")["name"]]
        remarks += [
            (name, "its power is spread evenly over the phases")
            for name in self.injections.filter("is_unbalanced")["name"]
        ]
        return PowerFlowResult(
            buses=len(buses),
            load_kw=0 - load,
            generation_kw=generation,
            storage_kw=0 - storage,
            shunt_kw=float(1e3 * grid.node_shunt_pu.real @ voltage**2),
            import_kw=float(imported.real),
            import_kvar=float(imported.imag),
            losses_kw=float(branches["losses_kw"].sum()),
            line_losses_kw=float(lines["losses_kw"].sum()),
            v_min_pu=lowest,
            v_min_bus=lowest_bus,
            v_max_pu=highest,
            v_max_bus=highest_bus,
            line_loading_pct=max(lines["loading_pct"].drop_nulls(), default=None),
            transformer_loading_pct=max(transformers["loading_pct"].drop_nulls(), default=None),
            notes=as_notes(remarks),
            voltages=voltages,
            branches=branches,
        )
