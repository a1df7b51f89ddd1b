"""The search and its bound, against enumeration of every layout."""

import itertools
import math
import time

import numpy as np
import pytest
from support.cable_studies import nodes_csv, ready_study, solved
from support.studies import kpis

from nightplan.models.kinds.array_cables.annealing import HOT, anneal
from nightplan.models.kinds.array_cables.exact import solve_over
from nightplan.models.kinds.array_cables.model import possible_arcs
from nightplan.models.kinds.array_cables.pricing import LIFETIME, prices_by_load
from nightplan.models.kinds.array_cables.relaxation import relax
from nightplan.models.kinds.array_cables.results import Design
from nightplan.models.kinds.array_cables.sweep import sweep_layouts

PRICES = "max_load,price_eur_m\n1,100\n2,130\n3,210\n"
# The cheapest way to wire this farm has a crossing.
TEMPTING = nodes_csv([(1000, 2000), (3000, 500), (1500, 500), (3500, 2500), (1000, 0)], [(1000, 2500, "")])


def cross(a, b, c, d):
    def side(p, q, r):
        return (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0])

    return side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0


def every_layout(farm, prices):
    """Each tree within the limits, as (cost, has a crossing, ends, loads)."""
    turbines, points = range(farm.turbines), farm.positions_m.tolist()
    for ends in itertools.product(*([j for j in range(len(points)) if j != i] for i in turbines)):
        loads = [0] * farm.turbines
        for node in turbines:
            while node < farm.turbines and loads[node] < len(prices):
                loads[node] += 1
                node = ends[node]
        feeders = [ends.count(node) for node in range(farm.turbines, len(points))]
        if max(loads) < len(prices) and all(feeders <= farm.max_feeders):
            lines = [(points[i], points[ends[i]]) for i in turbines]
            cost = sum(math.dist(*line) * prices[load] for line, load in zip(lines, loads, strict=True))
            yield cost, any(cross(*a, *b) for a, b in itertools.combinations(lines, 2)), ends, loads


def farm_and_prices(study):
    design = Design.of(study)
    return design.farm, prices_by_load(design.offered, LIFETIME)


def random_farm(seed, turbines, limits):
    spots = np.random.default_rng(seed).choice(144, turbines + len(limits), replace=False)
    points = [(500 * (spot % 12), 500 * (spot // 12)) for spot in spots]
    return nodes_csv(points[len(limits) :], [(*points[n], limit) for n, limit in enumerate(limits)])


@pytest.mark.parametrize(("seed", "limits"), list(enumerate([[""], [2], [1, 1], [0, 2], [1, ""], [3]] * 2)))
def test_finds_and_proves_the_cheapest_of_all_layouts(tmp_path, seed, limits):
    study = ready_study(tmp_path, nodes=random_farm(seed, 5, limits), prices=PRICES)
    cheapest = min(cost for cost, crosses, *_ in every_layout(*farm_and_prices(study)) if not crosses)
    outcome = solved(study)
    assert outcome.status == "optimal"
    assert (outcome.objective, outcome.bound) == pytest.approx((cheapest, cheapest))


def test_each_method_gives_up_a_cheaper_layout_that_has_a_crossing(tmp_path):
    study = ready_study(tmp_path, nodes=TEMPTING, prices=PRICES)
    farm, prices = farm_and_prices(study)
    layouts = sorted(every_layout(farm, prices))
    cheapest = next(cost for cost, crosses, *_ in layouts if not crosses)
    assert layouts[0][0] < cheapest - 1
    by_highs, bound = solve_over(farm, prices, possible_arcs(farm, 3), None, math.inf, gap=0)
    by_annealing = anneal(farm, prices, np.array(layouts[0][2]), HOT, 200_000, 0, math.inf)
    found = [farm.cost(by_highs, prices), bound, farm.cost(by_annealing, prices), solved(study).objective]
    assert found == pytest.approx([cheapest] * 4)


@pytest.mark.parametrize("seconds", [0, math.inf])
def test_bound_and_regret_hold_for_edges_that_the_lp_did_not_start_with(tmp_path, monkeypatch, seconds):
    monkeypatch.setattr("nightplan.models.kinds.array_cables.relaxation.FIRST_NEIGHBOURS", 0)
    farm, prices = farm_and_prices(ready_study(tmp_path, nodes=random_farm(4, 6, [3]), prices=PRICES))
    relaxation = relax(farm, prices, sweep_layouts(farm, prices)[0], time.monotonic() + seconds)
    layouts = sorted(every_layout(farm, prices))
    for cost, _, ends, loads in layouts:
        assert relaxation.bound + relaxation.regret[range(6), ends, loads].max() <= cost + 1e-6
    assert relaxation.bound > (0.9 if seconds else 0.2) * layouts[0][0]


def test_a_proof_over_too_few_arcs_is_widened(tmp_path, monkeypatch):
    study = ready_study(tmp_path, nodes=random_farm(3, 14, [6]), prices=PRICES)
    farm, prices = farm_and_prices(study)
    _, cheapest = solve_over(farm, prices, possible_arcs(farm, 3), None, math.inf, gap=0)
    monkeypatch.setattr("nightplan.models.kinds.array_cables.search.PROOF_ARCS", 1)
    monkeypatch.setattr("nightplan.models.kinds.array_cables.search.FIRST_MOVES_PER_TURBINE", 0)
    outcome = solved(study)
    assert kpis(outcome)["sweep_lifetime_cost"] > cheapest + 1
    assert outcome.objective == pytest.approx(cheapest)
    assert all((step.bound or 0) <= cheapest + 1e-3 for step in outcome.convergence)


def test_the_plan_depends_neither_on_threads_nor_on_the_order_of_rows(tmp_path):
    grid = nodes_csv(itertools.product([-500, 0, 500], [500, 1000, 1500, 2000]))
    header, *rows = grid.splitlines()
    plans = [
        solved(ready_study(tmp_path, nodes=nodes, prices=PRICES), threads=threads).plan.sort("from_node")
        for nodes, threads in [(grid, 1), ("\n".join([header, *reversed(rows)]), 3)]
    ]
    assert plans[0].equals(plans[1])


def test_without_time_the_sweep_is_stored_and_not_called_optimal(tmp_path):
    keys = {"solver.time_limit_s": 1e-6}
    outcome = solved(ready_study(tmp_path, keys, nodes=random_farm(2, 40, [""]), prices=PRICES))
    assert outcome.status == "feasible"
    assert 0 < outcome.bound < outcome.objective == pytest.approx(kpis(outcome)["sweep_lifetime_cost"])


def test_an_earlier_plan_is_kept_only_while_it_fits_and_is_within_the_gap(tmp_path):
    def plan_from(start, gap, limit=""):
        nodes = nodes_csv([(1000, 100), (1000, -100)], [(0, 0, limit)])
        study = ready_study(tmp_path, {"solver.gap": gap}, nodes=nodes, prices=PRICES)
        return solved(study, start_plan=start).plan

    best = plan_from(None, 0)
    star = best.with_columns(to_node=best["to_node"].replace(["T1", "T2"], "S1"))  # 33 % dearer
    assert count_feeders(best) == 1
    assert count_feeders(plan_from(star, 0.5)) == 2
    assert count_feeders(plan_from(star, 0.1)) == 1
    assert count_feeders(plan_from(star, 0.5, limit=1)) == 1
    assert count_feeders(plan_from(star.head(1), 0.5)) == 1


def count_feeders(plan):
    return plan.filter(to_node="S1").height


def test_one_turbine(tmp_path):
    outcome = solved(ready_study(tmp_path, nodes=nodes_csv([(300, 400)]), prices=PRICES))
    assert (outcome.status, outcome.objective) == ("optimal", 500 * 100)


def test_limits_that_force_a_detour_to_the_far_substation(tmp_path):
    nodes = nodes_csv([(0, 300), (0, -300)], [(0, 0, 1), (400, 0, 1)])
    outcome = solved(ready_study(tmp_path, nodes=nodes, prices="max_load,price_eur_m\n1,10\n"))
    assert outcome.objective == pytest.approx(10 * (300 + 500))
