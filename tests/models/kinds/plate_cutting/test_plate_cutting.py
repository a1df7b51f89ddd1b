"""Plate cutting against verified optima, enumeration and hand calculations."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.studies import EXAMPLES, kpis, make_study, page_of, price, read_study, solve_checked

from nightplan.models.kinds.plate_cutting.kind import KIND
from nightplan.models.kinds.plate_cutting.problem import grades_of
from nightplan.models.kinds.plate_cutting.relaxation import relax
from nightplan.models.kinds.plate_cutting.search import Annealing
from nightplan.schemas.errors import InputError

STUDY = EXAMPLES / "plate-cutting" / "study.toml"
DATA = Path(__file__).parent / "data"
CLASSES = [(0, 0.2), (2.1, 0.5), (5.1, 0.6), (10.1, 1)]


def slab(name, width, height, thickness=10, grade=None, purchase=None, book=None, quantity=1):
    return str(name), width, height, thickness, grade, purchase, book, quantity


def item(name, width, height, thickness=10, grade=None, quantity=1, may_rotate=None):
    return str(name), width, height, thickness, grade, quantity, may_rotate


def study_of(slabs, items, classes=CLASSES, material=None, search=None, **saw):
    tables = {"slabs": slabs, "items": items, "weight_classes": classes}
    return make_study("plate-cutting", tables, saw=saw, material=material or {}, search=search or {})


def paper(number, **saw):
    slabs, items = (
        [make(*row[1:]) for row in pl.read_csv(DATA / name).filter(data_set=number).rows()]
        for make, name in ((slab, "paper_slabs.csv"), (item, "paper_items.csv"))
    )
    return study_of(slabs, items, **saw)


def test_the_example_is_proven_and_drawn(example):
    study, outcome = example
    assert (outcome.status, round(outcome.objective, 4)) == ("optimal", 14.6725)
    assert (
        list(page_of(study, outcome).sections[0].items[0].choices)
        == outcome.tables["plate_slabs"]["slab"].to_list()
    )
    assert price(study, outcome.plan).objective == outcome.objective
    assert "is kept" in solve_checked(study, outcome.plan).notes[-1]


@pytest.mark.parametrize(
    ("number", "least_mm", "cost"),
    [
        *zip(
            range(1, 9),
            [10] * 8,
            (42.39, 48.984, 50.1144, 51.1663, 1.4884, 14.1975, 14.6725, 21.195),
            strict=True,
        ),
        *zip((1, 2, 3, 4, 7, 8), [100] * 6, (42.39, 48.984, 50.397, 52.595, 15.6633, 21.195), strict=True),
    ],
)
def test_the_verified_optima(number, least_mm, cost):
    outcome = solve_checked(paper(number, min_leftover_mm=least_mm))
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(cost, abs=5.1e-5))


def test_turning_helps_and_the_thin_slab_wins():
    assert kpis(solve_checked(paper(1)))["no_turning_cost"] == pytest.approx(50.1615)
    assert solve_checked(paper(1, may_rotate=False)).objective == pytest.approx(50.1615)
    assert solve_checked(paper(8)).plan["slab"].to_list() == ["2"]


def test_what_the_paper_says_of_its_slabs():
    second = solve_checked(paper(2))
    assert second.plan.filter(slab="1").select("item", "turned").rows() == [("1", False)]
    assert second.tables["plate_pieces"].filter(slab="2").is_empty()
    sixth, seventh = paper(6), paper(7)
    for study in (sixth, seventh):
        study.tables["slabs"] = study.tables["slabs"].filter(pl.col("slab") != "1")
    assert solve_checked(sixth).objective == pytest.approx(15.6804, abs=5.1e-5)
    assert solve_checked(seventh).status == "infeasible"


def test_a_kerf_by_hand():
    """At this density a mm2 of the 10 mm slab weighs 1 g, and a leftover keeps half its price."""
    keys = {"classes": [(0, 0.5)], "material": {"density_kg_m3": 1e5}, "kerf_mm": 4, "may_rotate": False}
    study = study_of([slab("S", 104, 100, book=1)], [item("a", 50, 40), item("b", 50, 20, 5)], **keys)
    outcome = price(study, [("a", "S", 1, False), ("b", "S", 1, False)])
    assert outcome.plan["x_mm"].to_list() == [0, 54] and KIND.verify(study, outcome) == []
    assert outcome.tables["plate_pieces"].select(
        "place", "height_mm", "thickness_mm", "is_leftover"
    ).rows() == [
        ("above", 16, 10, True),
        ("under", 20, 1, False),
        ("top", 56, 10, True),
    ]
    assert outcome.objective == pytest.approx(10.4 - 0.5 * (50 * 16 + 104 * 56) / 1000)
    for width, status in ((104, "optimal"), (103.9, "infeasible")):
        assert (
            solve_checked(study_of([slab("S", width, 40)], [item("a", 50, 40, quantity=2)], **keys)).status
            == status
        )


def enumerated_cost(slabs, items, classes, kerf):
    """Every slab, shelf and turn for every item, valued by the paper's formula."""

    def slab_cost(row, shelves):
        _, width, height, thickness, _, purchase, book, _ = row
        heights = [max(h for _, h, _ in shelf) for shelf in shelves]
        pieces = [(height - sum(heights) - kerf * len(heights), width * thickness)]
        for shelf, high in zip(shelves, heights, strict=True):
            pieces.append((width - sum(w + kerf for w, _, _ in shelf), high * thickness))
            pieces += [(high - h - kerf, w * thickness) for w, h, _ in shelf]
            pieces += [(thickness - t - kerf, w * h) for w, h, t in shelf]
        if min(side for side, _ in pieces) < -kerf:
            return np.inf
        kept = [side * area * 7.85e-6 for side, area in pieces if side >= 10]
        kg = width * height * thickness * 7.85e-6
        scrap = kg - sum(kept) - sum(w * h * t for shelf in shelves for w, h, t in shelf) * 7.85e-6
        worth = sum(purchase * each * max(c for c in classes if c[0] <= each)[1] for each in kept)
        return book * kg + (purchase - book) * scrap - worth

    def cost(choices):
        shelves = {}
        for (_, *size, _, _, _), (on, shelf, turned) in zip(items, choices, strict=True):
            block = (size[1], size[0], size[2]) if turned else size
            shelves.setdefault(on, {}).setdefault(shelf, []).append(block)
        return sum(slab_cost(slabs[on], list(each.values())) for on, each in shelves.items())

    options = [
        list(itertools.product(range(len(slabs)), range(index + 1), (0, 1))) for index in range(len(items))
    ]
    return min(map(cost, itertools.product(*options)))


@pytest.mark.parametrize("seed", range(8))
def test_recursion_annealing_and_bound_agree_with_enumeration(seed):
    """Also where a book price is above the purchase price, and where shares fall with weight."""
    random, kerf = np.random.default_rng(seed), 2.5 * (seed % 2)
    classes = CLASSES if seed < 5 else [(0, 0.7), (1, 0.1), (4, 0.9)]
    slabs = [
        slab(name, *random.integers(130, 240, 2).tolist(), thickness, None, *random.uniform(0.5, 2, 2))
        for name, thickness in (("A", 45), ("B", 30))
    ]
    items = [
        item(name, *random.integers(30, 110, 2).tolist(), int(random.choice([20, 30, 45]))) for name in "abcd"
    ]
    study, least = study_of(slabs, items, classes, kerf_mm=kerf), enumerated_cost(slabs, items, classes, kerf)
    assert solve_checked(study).objective == pytest.approx(least)
    (grade,) = grades_of(study)
    assert relax(grade, 10).bound <= least + 1e-6
    annealing = Annealing(grade, 0)
    annealing.run(False, lambda: 0)
    assert least - 1e-6 <= annealing.cost <= least + 0.02 * abs(least)


def test_many_blocks_are_repeatable_and_beat_the_baselines():
    draw = np.random.default_rng(0).integers
    items = [item(name, *draw(30, 150, 2).tolist(), quantity=2) for name in range(9)]
    study = study_of([slab("S", 400, 300, quantity=3)], items, search={"runs": 2}, kerf_mm=3)
    outcome = solve_checked(study)
    assert outcome.plan.equals(solve_checked(study).plan) and set(outcome.plan["slab"]) <= {
        "S#1",
        "S#2",
        "S#3",
    }
    assert outcome.bound < outcome.objective <= kpis(outcome)["no_turning_cost"]
    assert kpis(outcome)["saving_vs_first_fit"] > 0


def test_grades_thickness_and_turning_limit_the_choice():
    slabs = [slab("thick", 100, 50, 30, "x"), slab("thin", 50, 100, 10, "x", 9), slab("y", 100, 100, 10, "y")]
    items = [item("a", 100, 50, 10, "x"), item("b", 20, 20, 10, "y")]
    assert solve_checked(study_of(slabs, items)).plan["slab"].to_list() == ["thick", "y"]
    assert solve_checked(study_of(slabs, items, exact_thickness=True)).plan["slab"].to_list() == ["thin", "y"]
    fixed = solve_checked(study_of(slabs, [item("a", 100, 50, 10, "x", 1, False)], exact_thickness=True))
    assert (fixed.status, fixed.summary) == ("infeasible", "No slab can give 'a'.")
    assert solve_checked(study_of(slabs, [item("b", 30, 30, 10, "y", 20)])).status == "infeasible"


def test_tomorrows_stock_is_a_table_of_slabs(example, tmp_path):
    stock = example[1].tables["plate_stock"]
    stock.write_csv(tmp_path / "stock.csv")
    (tmp_path / "items.csv").write_text("item,width (cm),height (cm),thickness_mm\nx,2,2,45\n")
    study = read_study(
        STUDY, f"tables.slabs={tmp_path / 'stock.csv'}", f"tables.items={tmp_path / 'items.csv'}"
    )
    assert solve_checked(study).plan.select(
        "width_mm", pl.col("slab").is_in(stock["slab"].to_list())
    ).rows() == [(20, True)]


def test_faults_of_inputs_and_plans():
    study = study_of([slab("S", 9, 9, grade="x")], [item("a", 1, 1, grade="X"), item("a", 1, 1)], CLASSES[1:])
    found = "\n".join(map(str, KIND.input_faults(study)))
    assert all(words in found for words in ("already in row 2", "0 kg", "nearest is 'x'", "has no grade"))
    study = study_of([slab("S", 100, 50)], [item("a", 60, 30, quantity=2, may_rotate=False)])
    for plan, words in (
        ([("a", "S", 1, False)] * 2, "shelf 1 takes 120 mm"),
        ([("a", "S", 1, False), ("a", "S", 2, False)], "stack of shelves takes 60 mm"),
        ([("a", "S", 1, True)], "(?s)quantity of 2.*may not rotate"),
    ):
        with pytest.raises(InputError, match=words):
            price(study, plan)


def test_the_check_finds_spoilt_plans(example):
    study, outcome = example
    pieces, stock = outcome.tables["plate_pieces"], outcome.tables["plate_stock"]
    for changes, objection in (
        ({"objective": 14.6}, "objective"),
        ({"plan": outcome.plan.with_columns(x_mm=0.0)}, "overlap"),
        ({"plan": outcome.plan.with_columns(pl.col("y_mm") + 200)}, "outside"),
        ({"plan": outcome.plan.with_columns(pl.col("width_mm") - 1)}, "its size"),
        ({"tables": outcome.tables | {"plate_pieces": pieces[1:]}}, "do not add up"),
        ({"tables": outcome.tables | {"plate_pieces": pieces.with_columns(is_leftover=False)}}, "mixed up"),
        ({"tables": outcome.tables | {"plate_stock": stock[1:]}}, "Tomorrow's stock"),
    ):
        assert objection in "\n".join(KIND.verify(study, replace(outcome, **changes)))
