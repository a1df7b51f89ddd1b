"""Solves a stockyard study, or prices given transfers."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import polars as pl

from ....schemas.errors import Fault, refuse
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.ids import unknown_ids
from ...common.progress import Progress
from .books import Books
from .problem import Transfer, Workload, workload_of, yard_of
from .results import outcome_of, plan_frame
from .rolling import Order, roll
from .routes import candidate_routes, routes_between
from .search import QUICK, Search
from .settings import YardSettings
from .timetable import timetable
from .verification import Replay, route_nodes, route_problem

BASELINE_SHARE = 0.3


def solve(study: Study[YardSettings], context: SolveContext) -> Outcome:
    planner = _Planner(study, context)
    return planner.solve_rolling() if study.settings.rolling else planner.solve_at_once()


def evaluate(study: Study[YardSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
    planner = _Planner(study, context)
    books, orders = planner.price(plan)
    return planner.progress.finish(planner.outcome(books, orders, planner.baseline()), None)


class _Planner:
    def __init__(self, study: Study[YardSettings], context: SolveContext) -> None:
        self.study, self.progress = study, Progress(study.settings.solver, context)
        self.yard, self.workload = yard_of(study), workload_of(study)
        routes = candidate_routes(self.yard, study.settings.routes.shortest)
        self.search = Search(
            self.yard, routes, self.progress.solver.gap, time.monotonic() + self.progress.remaining_s
        )
        if rolling := study.settings.rolling:
            self.search = replace(self.search, gap=rolling.window_gap, options=QUICK, first_only=True)

    def outcome(self, books: Books, orders: list[Order], baseline: Books) -> Outcome:
        return outcome_of(books, orders, baseline, self.search.routes)

    def baseline(self) -> Books:
        self.progress.context.report("Planning the hierarchical baseline")
        search = self.search.with_share(BASELINE_SHARE)
        if self.study.settings.rolling:
            return self._roll(search, Search.hierarchical)[0]
        return Books(self.yard, self.workload, search.hierarchical(self.workload))

    def solve_at_once(self) -> Outcome:
        baseline = self.baseline()
        start, earlier = self._earlier(baseline)
        first = min([*earlier, baseline], key=lambda books: books.cost)
        self.progress.context.report("Choosing areas, routes and start times")
        # The solver's own plans have no timetable yet, so the best plan so far is still the first.
        transfers, bound = self.search.joint(
            self.workload, first.transfers, lambda bound: self.progress.record(first.cost, bound)
        )
        outcome = self.outcome(Books(self.yard, self.workload, transfers), [], baseline)
        outcome = self.progress.finish(outcome, bound, start)
        if outcome.status != "optimal":
            note = "The bound ignores waits between transfers, so the gap may overstate what is left to gain."
            outcome = replace(outcome, notes=(*outcome.notes, note))
        return outcome

    def solve_rolling(self) -> Outcome:
        baseline = self.baseline()
        start, _ = self._earlier(baseline)
        self.progress.context.report("Planning window by window")
        books, orders = self._roll(self.search, lambda search, window: search.joint(window, [])[0])
        return self.progress.finish(self.outcome(books, orders, baseline), None, start)

    def _roll(
        self, search: Search, plan: Callable[[Search, Workload], list[Transfer]]
    ) -> tuple[Books, list[Order]]:
        def decide(window: Workload) -> list[Transfer]:
            # A hard window may take three windows' time.
            left = self.workload.periods.stop - window.periods[0]
            return plan(search.with_share(3 / (left + 2)), window)

        return roll(self.study, self.yard, self.workload, decide)

    def _earlier(self, baseline: Books) -> tuple[Outcome | None, list[Books]]:
        """The earlier plan, if it still fits and keeps to the candidate routes, for which the bound holds."""
        priced: list[Books] = []

        def price(plan: pl.DataFrame) -> Outcome:
            books, orders = self.price(plan)
            if not {each.route for each in books.transfers} <= set(self.search.routes):
                return Outcome("infeasible", "The plan leaves the candidate routes.")
            priced.append(books)
            return self.outcome(books, orders, baseline)

        start = self.progress.priced_start(price) or self.progress.priced_start(
            lambda plan: price(plan.with_columns(start_h=None))
        )
        return start, priced

    def price(self, plan: pl.DataFrame) -> tuple[Books, list[Order]]:
        """The books of a given plan. Periods that it leaves untimed get a timetable."""
        refuse(self._row_faults(plan))
        rows = plan.to_dicts()
        untimed = {row["period"] for row in rows if row["start_h"] is None}
        given = [self._transfer(row) for row in rows]

        def decide(window: Workload) -> list[Transfer]:
            period = window.periods[0]
            transfers = [each for each in given if each.period == period]
            return (
                timetable(transfers, window.opening, self.search.remaining_s)
                if period in untimed
                else transfers
            )

        if self.study.settings.rolling:
            books, orders = roll(self.study, self.yard, self.workload, decide)
        else:
            transfers, rest = [], self.workload
            while rest.periods:
                transfers += decide(rest)
                rest = rest.after_first(transfers)
            books, orders = Books(self.yard, self.workload, transfers), []
        numbers = pl.Series(SOURCE_ROW, [each.source_row for each in books.transfers], dtype=pl.Int64)
        refuse(Replay(self.study, plan_frame(books.transfers).with_columns(numbers)).faults)
        return books, orders

    def _nodes(self, route: str) -> tuple[str, ...]:
        """A route's nodes. Where only its ends are given, those of the quickest way between them."""
        nodes = route_nodes(route)
        if len(nodes) == 2 and nodes not in self.yard.belts and len({*nodes} & {*self.yard.kinds}) == 2:
            return next((each.nodes for each in routes_between(self.yard, nodes[0], nodes[1])), nodes)
        return nodes

    def _transfer(self, row: dict) -> Transfer:
        route = self.yard.route(self._nodes(row["route"]))
        return Transfer(
            row["period"], row["material"], route, row["lots"], row["start_h"] or 0.0, row.get(SOURCE_ROW)
        )

    def _row_faults(self, plan: pl.DataFrame) -> Iterator[Fault]:
        periods = self.workload.periods
        among = f"the periods {periods[0]} to {periods[-1]}"
        yield from unknown_ids(self.study, "plan", "period", periods, among, plan)
        timed = set(plan.filter(pl.col("start_h").is_not_null())["period"])
        for row in plan.to_dicts():
            place = self.study.place("plan", row.get(SOURCE_ROW))
            if problem := route_problem(self._nodes(row["route"]), self.yard.kinds, self.yard.belts):
                yield Fault(place, problem, "Give the route's nodes, or only its ends, joined by >")
            if row["start_h"] is None and row["period"] in timed:
                yield Fault(place, "start_h is empty", "Give it for all of a period's transfers, or for none")
