"""One power flow of a whole unbalanced network as it was saved, phase by phase."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from ....schemas.errors import RunError
from ..inputs.network import Network
from ..inputs.remarks import Remark, as_notes, file_remarks, unfed_remarks
from ..validation.saved_flow import BRANCH_COLUMNS, PowerFlowResult
from .circuit import LIVE_PU, Circuit
from .grid import Grid
from .terminals import Terminals

PRIMARY_VOLTS = (1e3, 30e3)
# Another path of the controls can end a step away, which moves the losses by less than this share.
_SAME_LOSSES = 0.02


class SavedPhases:
    def __init__(self, file: str, tables: Mapping[str, pl.DataFrame], is_controlled: bool) -> None:
        self.tables, self.is_controlled = tables, is_controlled
        self.circuit = circuit = Circuit.of(tables)
        self.grid = grid = Grid(circuit, is_controlled)
        self.leg_rows, legs = circuit.file_legs
        self.solution = grid.solve(legs, legs.usual_mva[:, None], grid.saved(1))
        self.voltage = self.solution.voltage[:, 0]
        if np.isnan(self.voltage).any():
            raise RunError(
                f"{file}: the power flow has no solution. The load may be more than the network can carry; "
                "check the units of the loads and impedances."
            )
        self.current = grid.currents(self.solution)[:, 0]
        self.into_kva = 1000 * self.voltage[circuit.node] * self.current.conj()
        nodes = circuit.nodes.with_columns(voltage_pu=np.abs(self.voltage[:-1]))
        internal = tables["buses"].filter("is_internal")["bus"].to_list()
        self.nodes = nodes.filter(pl.col("no_load_pu") > LIVE_PU, ~pl.col("bus").is_in(internal))

    def balanced_tables(self) -> dict[str, pl.DataFrame]:
        """The balanced equivalent has no source impedance and no line drop compensation. So its source and
        its tap changers hold the mean voltages of this power flow.
        """
        means = dict(self.nodes.group_by("bus").agg(pl.mean("voltage_pu")).rows())

        def held(bus: str, voltage: str) -> pl.Expr:
            return (
                pl.col(bus)
                .replace_strict(means, default=pl.col(voltage), return_dtype=pl.Float64)
                .alias(voltage)
            )

        return dict(self.tables) | {
            "sources": self.tables["sources"].with_columns(held("bus", "voltage_pu")),
            "tap_controls": self.tables["tap_controls"].with_columns(
                held("held_bus", "target_pu"), dead_band_pu=0.0
            ),
        }

    def _elements(self) -> pl.DataFrame:
        """With each element's losses and its worst phase."""
        circuit = self.circuit
        bus, number = (
            circuit.nodes[name].extend_constant(None, 1).gather(circuit.node) for name in ("bus", "number")
        )
        conductors = pl.DataFrame(
            {
                "element": circuit.element,
                "losses_kw": np.real(self.into_kva),
                "amps": np.abs(self.current) * circuit.amps_per_pu * circuit.is_phase,
                "loading_pct": 100 * np.abs(self.current) / circuit.rated_pu * circuit.is_phase,
                "is_rated": np.isfinite(circuit.rated_pu),
                "phase": number.cast(pl.String),
                "counts": bus.is_in(self._counted()["bus"].implode()),
            }
        )
        found = conductors.group_by("element", maintain_order=True).agg(
            pl.sum("losses_kw"),
            pl.max("amps"),
            pl.when(pl.col("is_rated").any()).then(pl.max("loading_pct")),
            pl.col("phase").sort_by("loading_pct", "amps").drop_nulls().last(),
            pl.any("counts"),
        )
        return circuit.elements.hstack(found)

    def _counted(self) -> pl.DataFrame:
        """The nodes whose voltages are reported: a circuit's primary, or else all but the slack buses'."""
        others = self.nodes.filter(~pl.col("bus").is_in(self.tables["sources"]["bus"].implode()))
        is_primary = pl.col("base_volts").is_between(*PRIMARY_VOLTS)
        has_primary = "circuit_files" in self.tables and others.filter(is_primary).height
        return self.nodes.filter(is_primary) if has_primary else others

    def _distribution(self) -> pl.DataFrame:
        """The counted nodes, and those of lower voltage."""
        return pl.concat([self._counted(), self.nodes.filter(pl.col("base_volts") < PRIMARY_VOLTS[0])])

    def _branches(self, elements: pl.DataFrame) -> pl.DataFrame:
        own = (
            elements.sort("loading_pct", "amps")
            .group_by(name="branch")
            .agg(pl.max("loading_pct"), pl.sum("losses_kw"), pl.last("phase"))
        )
        branches = self.tables["branches"].join(own, on="name", maintain_order="left")
        regulators = self.grid.regulators
        moved = pl.DataFrame(
            {
                "name": elements["branch"].gather(regulators.elements),
                "moved": (self.solution.setting.taps / regulators.saved)[:, 0],
                "is_at_to_bus": regulators.table["tapped_terminal"] > 0,
            }
        )
        factor = pl.when("is_at_to_bus").then(1 / pl.col("moved")).otherwise("moved").mean().alias("moved")
        branches = branches.join(
            moved.group_by("name").agg(factor), on="name", how="left", maintain_order="left"
        )
        ratio = pl.col("ratio") * pl.col("moved").fill_null(1)
        return branches.with_columns(ratio).select(name for name, _ in BRANCH_COLUMNS)

    def _remarks(self, lines: pl.DataFrame, losses_kw: float) -> Iterator[Remark]:
        tables, fed = self.tables, set(self.circuit.nodes["bus"])
        yield from file_remarks(tables, fed)
        yield from unfed_remarks(tables, set(tables["buses"]["bus"]) - fed, "no source feeds it")
        text = "it has no ampacity, so its loading is against OpenDSS's default of 400 A, which is no rating"
        yield from ((name, text) for name in lines.filter("is_rating_assumed")["name"])
        text = "it holds its voltage in the file, but here it has only its saved reactive power"
        yield from ((name, text) for name in tables["injections"].drop_nulls("held_voltage_pu")["name"])
        if self.solution.is_hunting[0]:
            yield None, "The regulators or capacitors do not come to rest"
        for own_kw in tables.get("circuit_solution", {"losses_kw": ()})["losses_kw"]:
            if self.is_controlled and abs(own_kw - losses_kw) > _SAME_LOSSES * abs(own_kw) + 1e-3:
                yield None, f"OpenDSS's own power flow of this circuit differs: it loses {own_kw:,.3f} kW"

    def result(self) -> PowerFlowResult:
        elements, kinds, grid = self._elements(), self.leg_rows["kind"].to_numpy(), self.grid
        ranked, everywhere = (
            self._counted().sort("voltage_pu", maintain_order=True),
            self._distribution()["voltage_pu"],
        )
        lowest, highest = (ranked.row(at, named=True) if len(ranked) else dict[str, Any]() for at in (0, -1))
        drawn_kw = {
            kind: float(1000 * np.real(self.solution.drawn_mva[kinds == kind]).sum()) for kind in set(kinds)
        }
        branches = elements.filter(~pl.col("kind").is_in(["source", "shunt"]))
        lines, imported = (
            elements.filter("counts", kind="line"),
            -self.into_kva[self.circuit.kind == "source"].sum(),
        )
        worst = lines.drop_nulls("loading_pct").sort("loading_pct").tail(1).to_dicts() or [{}]
        losses_kw = float(branches["losses_kw"].sum())
        by_phase = self.nodes.select("bus", pl.col("number").cast(pl.String).alias("phase"), "voltage_pu")
        positions = grid.regulators.positions(self.solution.setting.taps)[:, 0].tolist()
        return PowerFlowResult(
            buses=self.tables["buses"].filter(~pl.col("is_internal")).height,
            load_kw=drawn_kw.get("load", 0.0),
            generation_kw=0 - drawn_kw.get("generator", 0.0),
            storage_kw=drawn_kw.get("storage", 0.0),
            shunt_kw=round(float(elements.filter(kind="shunt")["losses_kw"].sum()), 9) + 0.0,
            import_kw=float(imported.real),
            import_kvar=float(imported.imag),
            losses_kw=losses_kw,
            line_losses_kw=float(
                elements.filter(pl.col("kind").is_in(["line", "switch"]))["losses_kw"].sum()
            ),
            v_min_pu=lowest.get("voltage_pu"),
            v_min_bus=lowest.get("bus"),
            v_max_pu=highest.get("voltage_pu"),
            v_max_bus=highest.get("bus"),
            line_loading_pct=worst[0].get("loading_pct"),
            transformer_loading_pct=max(
                elements.filter(kind="transformer")["loading_pct"].drop_nulls(), default=None
            ),
            notes=as_notes(self._remarks(lines, losses_kw)),
            voltages=by_phase.group_by("bus", maintain_order=True).agg(pl.min("voltage_pu")),
            branches=self._branches(elements),
            v_min_phase=str(lowest["number"]) if lowest else None,
            v_max_phase=str(highest["number"]) if highest else None,
            v_min_all_pu=min(everywhere, default=None),
            v_max_all_pu=max(everywhere, default=None),
            line_loading_line=worst[0].get("name"),
            line_loading_phase=worst[0].get("phase"),
            max_phase_amps=max(lines["amps"], default=None),
            tap_steps=dict(zip(grid.regulators.names, positions, strict=True)),
            capacitor_steps=dict(
                zip(grid.capacitors.names, self.solution.setting.steps[:, 0].tolist(), strict=True)
            ),
            phase_voltages=by_phase,
        )


def highest_voltages_pu(
    tables: Mapping[str, pl.DataFrame], network: Network, load_shares: np.ndarray
) -> dict[str, float]:
    """By bus of a feeder: its highest phase, at any of these shares of the saved loads."""
    assert network.phases is not None
    circuit = Circuit.of(
        tables, opened=network.phases.opened if network.buses[0] in tables["sources"]["bus"] else ()
    )
    grid, (rows, legs) = Grid(circuit, network.phases.is_controlled), circuit.file_legs
    power_mva = legs.usual_mva[:, None] * load_shares * (rows["kind"] == "load").to_numpy()[:, None]
    terminals = Terminals.of(grid)
    voltage_pu = terminals.voltage_pu(grid.solve(legs, power_mva, grid.saved(len(load_shares))).voltage)
    found = pl.DataFrame({"bus": terminals.buses, "pu": np.nan_to_num(voltage_pu).max(axis=1)})
    return dict(found.filter(pl.col("bus").is_in(network.buses[1:])).group_by("bus").max().sort("bus").rows())
