"""Start times for one period's transfers, so that no two hold a node at once and the last ends early."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, permutations
from typing import Any

import pyomo.environ as pyo

from ...common.highs import solve_model
from .problem import TIME_TOLERANCE_H, Transfer, node_loads

# Limits on work, unlike limits on time, give the same timetable on every machine.
SEARCH = {"mip_max_nodes": 2000}


def finish_h(transfers: list[Transfer]) -> float:
    return max((each.end_h for each in transfers), default=0.0)


def timetable(
    transfers: list[Transfer], opening: Counter[tuple[str, str]], time_limit_s: float
) -> list[Transfer]:
    """The transfers with their starts. The last may end after the period does."""
    waits = _waits(transfers, opening)
    late = {then for _, then in waits}
    order = sorted(range(len(transfers)), key=lambda n: (n in late, -transfers[n].duration_h))
    timed = _in_order(transfers, order)
    busiest_h = max(node_loads(transfers).values(), default=0)
    if finish_h(timed) <= busiest_h + TIME_TOLERANCE_H:
        return timed
    model = _disjunctive_model(timed, waits, busiest_h)
    solve_model(model, time_limit_s=time_limit_s, warm_start=True, options=SEARCH)
    return _in_order(
        transfers, sorted(order, key=lambda n: model.start[n].value + transfers[n].duration_h / 2)
    )


def longest_queue(transfers: list[Transfer]) -> list[Transfer]:
    """Transfers that all meet each other, though perhaps at no one node, and take long together."""
    longest_first, queues = sorted(transfers, key=lambda each: -each.duration_h), [[]]
    for seeds in combinations(transfers, 2):
        queue: list[Transfer] = []
        for each in (*seeds, *longest_first):
            if each not in queue and all(each.route.meets(other.route) for other in queue):
                queue.append(each)
        queues.append(queue)
    return max(queues, key=lambda queue: sum(each.duration_h for each in queue))


def _waits(transfers: list[Transfer], opening: Counter[tuple[str, str]]) -> list[tuple[int, int]]:
    """Pairs (first, then). Where the opening stock does not cover the withdrawals, deliveries come first."""
    withdrawn = Counter()
    for each in transfers:
        withdrawn[each.route.source, each.material] += each.lots
    lacking = {area for area, _ in withdrawn - opening}
    return [
        (first, then)
        for first, then in permutations(range(len(transfers)), 2)
        if transfers[first].route.target == transfers[then].route.source in lacking
    ]


def _in_order(transfers: list[Transfer], order: list[int]) -> list[Transfer]:
    """Start each transfer once those before it have freed its nodes. This sheds the solver's rounding."""
    timed, free_h = list(transfers), {}
    for n in order:
        nodes = transfers[n].route.nodes
        timed[n] = replace(transfers[n], start_h=max(free_h.get(node, 0.0) for node in nodes))
        free_h |= dict.fromkeys(nodes, timed[n].end_h)
    return timed


def _disjunctive_model(timed: list[Transfer], waits: list[tuple[int, int]], busiest_h: float) -> Any:
    """Minimise the finish, with `timed` as the first solution."""
    model: Any = pyo.ConcreteModel()
    numbers, latest_h = range(len(timed)), finish_h(timed)
    pairs = [(a, b) for a, b in combinations(numbers, 2) if timed[a].route.meets(timed[b].route)]
    model.start = pyo.Var(numbers, bounds=(0, latest_h), initialize=lambda _, n: timed[n].start_h)
    model.ahead = pyo.Var(
        pairs, domain=pyo.Binary, initialize=lambda _, a, b: int(timed[a].start_h < timed[b].start_h)
    )
    model.finish = pyo.Var(bounds=(busiest_h, latest_h), initialize=latest_h)
    model.rows = pyo.ConstraintList()
    model.soonest = pyo.Objective(expr=model.finish)
    _keep_apart(model, timed, waits)
    return model


def _keep_apart(model: Any, timed: list[Transfer], waits: list[tuple[int, int]]) -> None:
    """Of two transfers that share a node, one ends before the other starts."""
    ends, latest_h = [model.start[n] + each.duration_h for n, each in enumerate(timed)], finish_h(timed)
    for end in ends:
        model.rows.add(end <= model.finish)
    for (a, b), ahead in model.ahead.items():
        model.rows.add(ends[a] <= model.start[b] + latest_h * (1 - ahead))
        model.rows.add(ends[b] <= model.start[a] + latest_h * ahead)
    for first, then in waits:
        model.rows.add(ends[first] <= model.start[then])
