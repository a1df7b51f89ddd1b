"""From layouts to result tables, KPIs and words."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ....schemas.outcome import Kpi, Outcome
from ....schemas.page import in_words
from .inputs import CableStudy, highest_load, node_rows, placed_nodes
from .pricing import LIFETIME, cheapest, offers
from .problem import Farm, Layout
from .rules import Breach, breaches
from .tables import Cables, LoadPrices, PlacedNodes, WindScenarios
from .wind import wind_notes

CLOSE_PASS_M = 50
_TOTALS = {"investment": "currency", "loss_value": "currency", "lifetime_cost": "currency", "length_m": "m"}


@dataclass(frozen=True)
class Design:
    """A study made ready for pricing layouts."""

    study: CableStudy
    nodes: pl.DataFrame
    farm: Farm
    offered: pl.DataFrame

    @classmethod
    def of(cls, study: CableStudy) -> "Design":
        nodes = placed_nodes(study)
        return cls(study, nodes, Farm.from_nodes(nodes), offers(study))

    def breaches(self, plan: pl.DataFrame) -> list[Breach]:
        return breaches(self.nodes, plan, highest_load(self.study))

    def layout(self, plan: pl.DataFrame) -> Layout:
        """Of a plan without breaches."""
        index = {name: number for number, name in enumerate(self.farm.names)}
        goes_to = dict(plan.select("from_node", "to_node").rows())
        return np.array(
            [index[goes_to[name]] for name in self.farm.names[: self.farm.turbines]], dtype=np.int64
        )

    def cables(
        self, layout: Layout, price: pl.Expr = LIFETIME, types: dict[str, str] | None = None
    ) -> pl.DataFrame:
        """Each cable with its cheapest offer, or that of its given type. Without one, it has no row."""
        farm = self.farm
        ends = pl.DataFrame(
            {
                "from_node": farm.names[: farm.turbines],
                "to_node": [farm.names[node] for node in layout],
                "load": farm.loads(layout),
                "length_m": farm.lengths_m(layout),
            }
        )
        wanted = pl.col("from_node").replace_strict(types or {}, default=None, return_dtype=pl.String)
        able = ends.join(self.offered, on="load", maintain_order="left_right")
        able = able.filter(wanted.is_null() | (wanted == pl.col("cable_type")))
        chosen = able.sort(price, "investment_per_m", maintain_order=True).unique("from_node", keep="first")
        in_table_order = self.nodes.select(from_node="node").join(
            chosen, on="from_node", maintain_order="left"
        )
        totals = (pl.col("^.*_per_m$") * pl.col("length_m")).name.map(
            lambda name: name.removesuffix("_per_m")
        )
        return in_table_order.with_columns(totals).select(Cables.dtypes().names())

    def outcome(self, cables: pl.DataFrame) -> Outcome:
        """All that can be said of one layout by itself."""
        farm, layout, study = self.farm, self.layout(cables), self.study
        feeders, closest_m = int(farm.feeders(layout).sum()), farm.closest_pass_m(layout)
        kpis = [*total_kpis(cables), Kpi("feeders", feeders), Kpi("crossings", len(farm.crossings(layout)))]
        if not cables["loss_mwh"].has_nulls():
            kpis.append(Kpi("loss_mwh", float(cables["loss_mwh"].sum()), "MWh"))
        if closest_m is not None:
            kpis.append(Kpi("closest_pass_m", closest_m, "m"))
        tables = {
            "cable_nodes": self.nodes.select(PlacedNodes.dtypes().names()),
            "cable_prices": cheapest(self.offered, LIFETIME).select(LoadPrices.dtypes().names()),
        }
        if (wind := study.tables.get("wind_scenarios")) is not None:
            tables["cable_wind_scenarios"] = wind.select(WindScenarios.dtypes().names())
        cost = float(cables["lifetime_cost"].sum())
        summary = (
            f"Connect {_count(farm.turbines, 'turbine')} by {_count(feeders, 'feeder')} with "
            f"{in_words(float(cables['length_m'].sum()) / 1000, 'km')} of cable, "
            f"at a lifetime cost of {in_words(cost, study.settings.currency)}."
        )
        notes = (*wind_notes(study), *self._notes(closest_m))
        return Outcome("feasible", summary, cost, plan=cables, kpis=tuple(kpis), tables=tables, notes=notes)

    def _notes(self, closest_m: float | None) -> list[str]:
        notes = []
        if closest_m is not None and closest_m < CLOSE_PASS_M:
            notes.append(
                f"A cable passes {closest_m:.1f} m from a turbine or substation that it does not end at. "
                "Cables are taken as straight, so a detour is not priced."
            )
        if node_rows(self.study).filter(kind="turbine")["max_feeders"].count():
            notes.append("max_feeders limits substations only: its values in turbines' rows are not used.")
        return notes


def total_kpis(cables: pl.DataFrame, prefix: str = "") -> list[Kpi]:
    known = {name: unit for name, unit in _TOTALS.items() if not cables[name].has_nulls()}
    return [Kpi(prefix + name, float(cables[name].sum()), unit) for name, unit in known.items()]


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'' if number == 1 else 's'}"
