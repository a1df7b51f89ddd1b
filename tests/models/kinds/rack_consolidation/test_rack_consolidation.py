from dataclasses import replace
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.studies import EXAMPLES, kpis, make_study, page_of, price, solve_checked

from nightplan.models.kinds.rack_consolidation import relaxation, triples
from nightplan.models.kinds.rack_consolidation.kind import KIND
from nightplan.models.kinds.rack_consolidation.odd_sets import overfull_sets
from nightplan.schemas.errors import InputError

RACK_24 = pl.read_csv(EXAMPLES / "rack-consolidation" / "cells.csv")


def study_of(cells, problem, solver=None, forklift=None, **goal):
    settings = {"solver": solver or {"gap": 0}, "forklift": forklift or {}}
    return make_study(KIND.name, {"cells": cells}, goal={"problem": problem, **goal}, **settings)


def generated(cells, fullest=100):
    fills = [1 + pow(48271, cell + 1, 2**31 - 1) % fullest for cell in range(cells)]
    return rack_of(fills, levels=10)


def rack_of(fills, levels=1):
    width = -(-len(fills) // levels)
    return [(str(n + 1), n % width + 1, levels - n // width, int(fill)) for n, fill in enumerate(fills)]


def by_rule(outcome, column):
    return dict(outcome.tables["rack_baselines"].select("method", column).iter_rows())


@pytest.mark.parametrize(
    ("cells", "pairs", "by_hc3", "optimum"),
    [
        (RACK_24, 9, 10, 10),
        (generated(300), 139, 127, 139),
        (generated(10_000), 4947, 4514, 4947),
        (generated(300, 60), 150, 194, 200),
        (generated(10_000, 60), 5000, 6384, 6666),
    ],
)
def test_the_reference_racks_free_the_known_numbers_of_cells(cells, pairs, by_hc3, optimum):
    two, three = (solve_checked(study_of(cells, problem)) for problem in ("C2", "C3"))
    assert (two.status, two.objective, two.bound) == ("optimal", pairs, pairs)
    assert (three.status, three.objective, three.bound) == ("optimal", optimum, optimum)
    assert by_rule(three, "cells_freed") == {"HC2": pairs, "HC3": by_hc3}


def test_the_curve_of_the_papers_rack_is_the_reference():
    reference = pl.read_csv(Path(__file__).parent / "data" / "quickest_24.csv").drop_nulls("optimal_s")
    outcome = solve_checked(study_of(RACK_24, "GQ", cells_to_free=5))
    assert outcome.objective == pytest.approx(1624.99)
    curve = outcome.tables["rack_curve"].select("cells_freed", "time_s", "hgqa_s", "hgqb_s")
    np.testing.assert_allclose(curve.to_numpy(), reference.to_numpy())


def test_the_curve_of_300_cells_has_the_reference_times():
    outcome = solve_checked(study_of(generated(300), "GQ", cells_to_free=20))
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(9245.98))
    assert kpis(outcome)["saving_s"] == pytest.approx(18771.05 - 9245.98)
    curve = outcome.tables["rack_curve"]
    assert curve.row(39) == pytest.approx((40, 24151.72, 24151.72, 38090.46, 51302.46))
    assert curve.row(59) == pytest.approx((60, 43256.61, 43256.61, 57720.27, 77760.32))


@pytest.mark.parametrize(("count", "time_s"), [(60, 43721.62), (500, 1_223_076.56)])
def test_10000_cells_take_the_reference_times(count, time_s, monkeypatch):
    monkeypatch.setattr("nightplan.models.kinds.rack_consolidation.planning.CURVE_POINTS", 1)
    outcome = solve_checked(study_of(generated(10_000), "GQ", cells_to_free=count))
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(time_s))


def enumerated(rows, loads):
    """The least time for each number of cells freed, over all plans."""

    @cache
    def best(cells):
        if not cells:
            return {0: 0.0}
        found = dict(best(cells[1:]))
        for others in (each for size in range(1, loads) for each in combinations(cells[1:], size)):
            *sources, target = group = sorted((cells[0], *others), key=lambda row: row[3])
            if sum(row[3] for row in group) <= 100:
                time_s = sum(
                    36 * max(row[1], target[1]) + 72 * max(row[2], target[2]) + 2.39 * row[3] + 20
                    for row in sources
                )
                for freed, rest_s in best(tuple(row for row in cells[1:] if row not in others)).items():
                    found[freed + len(others)] = min(found.get(freed + len(others), np.inf), time_s + rest_s)
        return found

    return best(tuple(row for row in rows if row[3]))


@pytest.mark.parametrize("seed", range(16))
def test_small_racks_match_enumeration(seed, monkeypatch):
    if seed % 2:  # without the cuts and the dive, the MILPs have to finish the work
        monkeypatch.setattr(relaxation, "MOST_CUT_ROUNDS", 0)
        monkeypatch.setattr(triples, "_dive", lambda _, relaxed, __: 0 * relaxed)
    random = np.random.default_rng(seed)
    rows = rack_of(random.integers(0, random.choice([55, 70, 101]), 12), levels=3)
    times_s = enumerated(rows, 2)
    assert solve_checked(study_of(rows, "C2")).objective == max(times_s)
    three = solve_checked(study_of(rows, "C3"))
    assert three.objective == three.bound == max(enumerated(rows, 3))
    curve = solve_checked(study_of(rows, "GQ", cells_to_free=1)).tables["rack_curve"]
    for column in ("time_s", "bound_s"):
        assert dict(curve.select("cells_freed", column).rows()) | {0: 0} == pytest.approx(times_s)


def test_an_overfull_triangle_is_found_inside_a_larger_group():
    pairs = np.array([(0, 1), (1, 2), (0, 2), (2, 3)])
    found = overfull_sets(pairs, np.array([0.4, 0.4, 0.4, 0.2]))
    assert [each.tolist() for each in found] == [[0, 1, 2]]


@pytest.mark.parametrize(("budget_s", "cells"), [(0, 0), (1624.98, 4), (1624.99, 5), (1e6, 9)])
def test_a_time_budget_frees_the_most_cells_that_fit_in_it(budget_s, cells):
    outcome = solve_checked(study_of(RACK_24, "GT", time_budget_s=budget_s))
    assert (outcome.status, outcome.objective, outcome.bound) == ("optimal", cells, cells)


def test_too_many_cells_are_infeasible_and_the_summary_says_how_many_can_be_freed():
    outcome = solve_checked(study_of(RACK_24, "GQ", cells_to_free=10))
    assert (outcome.status, outcome.objective) == ("infeasible", None)
    assert "at most 9 cells" in outcome.summary


@pytest.mark.parametrize("problem", ["C2", "C3", "GQ", "GT"])
@pytest.mark.parametrize("fills", [[0], [100, 0], [40], [60, 70, 0]])
def test_a_rack_with_nothing_to_merge_has_an_empty_plan(problem, fills):
    study = study_of(rack_of(fills), problem, cells_to_free=0, time_budget_s=1e4)
    outcome = solve_checked(study)
    assert (outcome.status, outcome.objective, outcome.plan.height) == ("optimal", 0, 0)
    assert page_of(study, outcome).sections


def test_a_forklift_that_takes_no_time_still_gets_a_plan():
    still = dict.fromkeys(("column_s", "level_s", "restack_s", "handling_s"), 0)
    outcome = solve_checked(study_of(RACK_24, "GQ", forklift=still, cells_to_free=9))
    assert (outcome.status, outcome.objective, outcome.plan.height) == ("optimal", 0, 9)


@pytest.mark.parametrize(("problem", "optimum"), [("C3", 200), ("GQ", 39566.7)])
def test_without_time_there_is_still_a_plan_and_a_true_bound(problem, optimum):
    outcome = solve_checked(study_of(generated(300, 60), problem, {"time_limit_s": 1e-6}, cells_to_free=60))
    assert outcome.status == "feasible"
    assert min(outcome.objective, outcome.bound) <= optimum <= max(outcome.objective, outcome.bound)


def test_an_earlier_plan_is_kept_only_while_it_is_valid_and_good_enough():
    study = study_of(rack_of([10, 20, 30, 40]), "C2")
    earlier = price(study, [("1", "2"), ("3", "4")]).plan
    assert not solve_checked(study).plan.equals(earlier)
    assert solve_checked(study, earlier).plan.equals(earlier)
    assert solve_checked(study, earlier.head(1)).objective == 2
    assert solve_checked(study_of(rack_of([10, 20, 30, 80]), "C2"), earlier).objective == 2


def test_a_given_move_is_priced_with_the_load_that_it_moves():
    study = study_of(RACK_24, "GQ", cells_to_free=1)
    outcome = price(study, [("3", "13")])
    assert outcome.objective == pytest.approx(2 * 18 * 3 + 2 * 36 * 4 + 239 * 0.63 + 20)
    assert (outcome.status, outcome.bound, KIND.verify(study, outcome)) == ("feasible", None, [])


def test_every_fault_of_a_given_plan_is_named():
    moves = [("1", "2"), ("3", "2"), ("2", "4"), ("5", "6"), ("x", "4"), ("1", "7")]
    with pytest.raises(InputError) as error:
        price(study_of(rack_of([10, 20, 30, 90, 0, 50, 5]), "GQ", cells_to_free=2), moves)
    for text in (
        "'x' is not",
        "already in row 2",
        "both moves",
        "110 %",
        "the 2 loads",
        "is empty",
        "frees 6",
    ):
        assert text in str(error.value)
    with pytest.raises(InputError, match="time_budget_s is 100"):
        price(study_of(RACK_24, "GT", time_budget_s=100), [("13", "3")])


def test_faults_of_the_study_are_named():
    faults = KIND.input_faults(study_of([("a", 1, 1, 5), ("b", 1, 1, 6)], "GQ"))
    assert [fault.place for fault in faults] == ["goal.cells_to_free", "cells.csv, row 3"]


def test_the_check_objects_to_wrong_plans_and_figures():
    study = study_of(RACK_24, "C3")
    outcome = solve_checked(study)
    overfull = outcome.plan.with_columns(to_cell=pl.lit("1"))
    assert any("leaves cell '1'" in each for each in KIND.verify(study, replace(outcome, plan=overfull)))
    assert any("3 loads" in each for each in KIND.verify(study_of(RACK_24, "C2"), outcome))
    assert KIND.verify(study, replace(outcome, objective=11))
    assert KIND.verify(study, replace(outcome, bound=9))


def test_the_page_maps_the_rack_before_and_after():
    study = study_of(RACK_24, "GQ", cells_to_free=5)
    rack, rules = page_of(study, solve_checked(study)).sections
    before, after = (rack.items[0].choices[name][0]["z"] for name in ("Before", "After"))
    assert (sum(before), sum(after), after.count(0)) == (1324, 1324, 5)
    assert rules.items[0].traces[0]["y"][4] == pytest.approx(1624.99 / 60)
