from dataclasses import replace

import polars as pl
import pytest
from support.feeders import asset, changed, feeder, solve
from support.stored_runs import store

from nightplan.models.feeder.kind import KIND
from nightplan.reports.write import write_report
from nightplan.warehouse.diff import diff_runs
from nightplan.warehouse.views import read_views


@pytest.fixture(scope="module")
def tree():
    """Bus b outgrows its line in every future. Bus a does with the station, and with five communities."""

    def future(first_year, probability, parent=None, p_kw=0):
        loads = [{"bus": "a", "p_kw": p_kw}] * bool(p_kw)
        return {"first_year": first_year, "probability": probability, "parent": parent, "new_loads": loads}

    contract = asset("flexibility", unit_kw=300, availability_per_kw_year=100, use_per_mwh=500)
    line = asset("reinforcement", buses=["a", "b"], capex=1_600_000, lifetime_years=40, lead_time_years=1)
    study = feeder(
        buses=[("s", 0, 0), ("a", 1000, 0), ("b", 1000, 0)],
        branches=[("s", "a", 0, 0, 1.2), ("s", "b", 0, 0, 1.2)],
        scenarios=[{"hours": 100.0, "price": 0.0}, {"hours": 8660.0, "demand": 0.5, "price": 0.0}],
        horizon={"years": 10},
        policy={"serve_all_load": True},
        loads={"new": [{"bus": "b", "p_kw": 500, "first_year": 2}]},
        assets={"line": line, "contract": contract},
        futures={
            "<b>station": future(4, 0.25, p_kw=500),
            "no_station": future(4, 0.75),
            "two": future(5, 0.4, "no_station"),
            "more": future(5, 0.6, "no_station", 100),
            "three": future(8, 0.5, "more"),
            "five": future(8, 0.5, "more", 300),
        },
    )
    return study, solve(study)


def test_the_reader_sees_the_tree_and_picks_a_future(tmp_path, tree, visit):
    study, outcome = tree
    page = visit(write_report(tmp_path, store(tmp_path, study.settings, outcome), KIND))

    def card(title):
        return page.locator(".card", has=page.get_by_role("heading", name=title, exact=True))

    def traces(title):
        return {each.get("name"): each for each in card(title).locator(".plot").evaluate("plot => plot.data")}

    assert "To order now" in page.inner_text("body")
    assert "Cannot wait" in card("The orders of year 1").inner_text()
    labels = card("The tree of futures").locator(".annotation-text").all_text_contents()
    assert {"<b>station, 25 %", "five, 22.5 %", "1 × contract, 1 × line", "360,000 EUR"} <= set(labels)
    assert "4\t<b>station\t5\tline" in card("What to build, when and where").inner_text()
    assert "if the future were known" in card("What the plan is worth").inner_text()

    card("The feeder").locator(".pick").select_option("6")
    for future, replaced in (("<b>station", 2), ("three", 1)):
        card("The feeder").locator(".group").select_option(future)
        assert traces("The feeder")["Replaced: line"]["x"].count(None) == replaced
        assert card("Voltage along the feeder").locator(".group").input_value() == future

    mix = traces("Energy mix")
    demand = mix.pop("Demand")["y"]
    assert mix["Load turned down"]["y"][3] == pytest.approx(0.25 * 0.3 * 100)
    assert [sum(year) for year in zip(*(each["y"] for each in mix.values()), strict=True)] == pytest.approx(
        demand
    )


def test_an_assessment_is_drawn_for_the_future_that_is_picked(tmp_path, tree, visit):
    study = changed(tree[0], task="assess")
    run_id = store(tmp_path, study.settings, solve(study), origin="assess")
    feeder = visit(write_report(tmp_path, run_id, KIND)).locator("figure.chart").first
    feeder.locator(".pick").select_option("8")
    for future, overloaded in (("five", 2), ("three", 1)):
        feeder.locator(".group").select_option(future)
        traces = feeder.locator(".plot").evaluate("plot => plot.data")
        assert [each["x"].count(None) for each in traces if each.get("name") == "Overloaded"] == [overloaded]


def test_a_plan_stored_without_order_years_is_the_same_plan(tmp_path, tree):
    study, outcome = tree

    def stored(**columns):
        return store(tmp_path, study.settings, replace(outcome, plan=outcome.plan.with_columns(**columns)))

    ids = stored(), stored(order_year=pl.lit(None, pl.Int64)), stored(future=pl.lit(None, pl.String))
    with read_views(tmp_path) as views:
        new, old, fixed = map(views.run, ids)
        assert diff_runs(views, old, new, KIND).plan.is_empty()
        assert diff_runs(views, fixed, new, KIND).plan.height == 2 * outcome.plan["future"].count() > 0
