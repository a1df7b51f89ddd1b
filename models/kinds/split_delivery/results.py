"""Turns routes into an outcome: the plan, the result tables and the KPIs."""

from collections import Counter
from dataclasses import dataclass

import polars as pl

from ....schemas.outcome import Kpi, Outcome
from ....schemas.page import in_words
from .places import map_positions
from .problem import Problem, Route
from .tables import Places, Routes, Stops


@dataclass(frozen=True)
class Results:
    """All that a plan is described against. `nodes` has a row for each of the problem's places."""

    nodes: pl.DataFrame
    problem: Problem
    baseline: list[Route]
    best_known: float | None

    def outcome(self, routes: dict[int, Route]) -> Outcome:
        """`routes` are by their numbers."""
        distance = self.problem.length(list(routes.values()))
        visits = Counter(place for route in routes.values() for place, _ in route)
        kpis = self._kpis(distance, len(routes), sum(count > 1 for count in visits.values()))
        return Outcome(
            status="feasible",
            summary=_summary({kpi.name: kpi.value for kpi in kpis}),
            objective=distance,
            plan=self._stops(routes),
            kpis=kpis,
            tables={
                "delivery_routes": self._routes(routes),
                "delivery_nodes": self._places(visits),
                "delivery_baseline_stops": self._stops(dict(enumerate(self.baseline, 1))),
            },
        )

    def _kpis(self, distance: float, trucks: int, split_customers: int) -> tuple[Kpi, ...]:
        problem, baseline = self.problem, self.problem.length(self.baseline)
        kpis = (
            Kpi("distance", distance),
            Kpi("trucks", trucks, "trucks"),
            Kpi("fewest_trucks", problem.fewest_trucks, "trucks"),
            Kpi("mean_fill", int(problem.demand.sum()) / (max(trucks, 1) * problem.capacity), "share"),
            Kpi("split_customers", split_customers, "customers"),
            Kpi("baseline_distance", baseline),
            Kpi("saving", baseline - distance),
            Kpi("saving_share", 1 - distance / baseline if baseline else 0.0, "share"),
        )
        if self.best_known is None:
            return kpis
        return (*kpis, Kpi("gap_to_best_known", distance / self.best_known - 1, "share"))

    def _stops(self, routes: dict[int, Route]) -> pl.DataFrame:
        names, rows = self.nodes["node"].to_list(), []
        for number, route in routes.items():
            legs = self.problem.legs([place for place, _ in route]).tolist()
            rows += [
                (number, index + 1, names[place], quantity, legs[index])
                for index, (place, quantity) in enumerate(route)
            ]
        return Stops.frame(rows)

    def _routes(self, routes: dict[int, Route]) -> pl.DataFrame:
        rows = []
        for number, route in routes.items():
            legs = self.problem.legs([place for place, _ in route]).tolist()
            load = sum(quantity for _, quantity in route)
            rows.append((number, len(route), load, load / self.problem.capacity, legs[-1], sum(legs)))
        return Routes.frame(rows)

    def _places(self, visits: Counter[int]) -> pl.DataFrame:
        positions = map_positions(self.nodes, self.problem.distance).tolist()
        return Places.frame(
            [
                (node, place == 0, *positions[place], demand, visits[place])
                for place, (node, demand) in enumerate(self.nodes.select("node", "demand").iter_rows())
            ]
        )


def _summary(kpis: dict[str, float]) -> str:
    if not kpis["trucks"]:
        return "Send no truck: nothing is ordered."
    trucks = "1 truck" if kpis["trucks"] == 1 else f"{kpis['trucks']:,} trucks"
    return (
        f"Send {trucks} over a distance of {in_words(kpis['distance'])}, and split"
        f" {kpis['split_customers']:,} of the orders. The baseline, which clusters first and routes second,"
        f" drives {in_words(kpis['baseline_distance'])}."
    )
