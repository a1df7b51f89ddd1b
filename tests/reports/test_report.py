import re
import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from support.commands import write_feeder
from support.feeders import changed, evaluate, feeder, solve
from support.stored_runs import FAILED, store

from nightplan.models.feeder.kind import KIND
from nightplan.reports.write import write_report
from nightplan.schemas.outcome import Bounds, Kpi
from nightplan.warehouse.views import read_views

MARKUP = '<a href="x">b</a>&lt;'
ATTACK = '</script><img src=x onerror="document.title=1">{{7*7}}%{x}'


def report(workspace, study, outcome, /, **columns):
    return write_report(workspace, store(workspace, study.settings, outcome, **columns), KIND)


def headlines(page):
    cards = page.locator(".headline").all()
    return {card.locator("dt").inner_text(): card.locator(".value").inner_text() for card in cards}


def number(text):
    return float(re.match(r"[-\d,.]+", text)[0].replace(",", ""))


def chart(page, title):
    return page.locator("figure", has=page.get_by_role("heading", name=title, exact=True))


def traces(page, title):
    return chart(page, title).locator(".plot").evaluate("plot => plot.data")


def test_a_report_mailed_alone_shows_the_warehouses_figures(tmp_path, planned, visit):
    study, outcome = planned()
    outcome = replace(outcome, bound=outcome.objective * 0.99, status="feasible")
    page = visit(shutil.copy(report(tmp_path / "workspace", study, outcome), tmp_path / "mailed.html"))
    with read_views(tmp_path / "workspace") as views:
        run = views.run("test")
        saving = views.kpis(run["run_id"])["saving_vs_nothing"]

    shown = headlines(page)
    assert number(shown["Present cost"]) == round(run["objective"])
    assert number(shown["Saving against doing nothing"]) == round(saving)
    assert shown["Proven gap"] == "1 %"
    assert shown["To build for year 1"] == "pv: 500 kW"
    assert shown["AC check"] == "Passed"
    assert "asked was not reached" in page.inner_text(".headlines")
    assert page.inner_text(".summary") == run["summary"]
    assert number(page.locator("tr", has_text="Total").first.locator("td").nth(1).inner_text()) == round(
        run["objective"]
    )

    plots = page.locator(".plot").all()
    assert len(plots) >= 10
    for plot in plots:
        assert plot.locator(".trace path").count() > 0
    for plot in plots[1:]:  # the tree has no axes
        assert re.search(r"\(.+\)", plot.locator(".ytitle").text_content())
        assert re.search(r"\(.+\)|Year", plot.locator(".xtitle").text_content())


def test_picking_a_year_redraws_the_tree_and_the_voltage_profile(tmp_path, planned, visit):
    study, outcome = planned()
    page = visit(report(tmp_path, study, outcome))
    for year, transformers in ((3, ["2"]), (1, []), (2, ["1"])):
        chart(page, "The feeder").locator("select").select_option(str(year))
        stored = outcome.tables["feeder_buses"].filter(year=year)
        tree = traces(page, "The feeder")
        buses = next(trace for trace in tree if "customdata" in trace)
        assert buses["hovertext"] == stored["bus"].to_list()
        assert buses["marker"]["color"] == pytest.approx(stored["voltage_min_pu"].to_list(), abs=5e-5)
        assert next(trace for trace in tree if trace.get("name") == "Transformer")["text"] == transformers
        lowest = min(filter(None, traces(page, "Voltage along the feeder")[-1]["y"]))
        assert lowest == pytest.approx(stored["voltage_min_pu"].min(), abs=5e-5)


def test_an_assessment_shows_where_limits_break_and_what_each_bus_can_host(tmp_path, planned, visit):
    study = changed(planned(bus="<b>&lt;</b>")[0], task="assess")
    outcome = solve(study)
    page = visit(report(tmp_path, study, outcome, origin="assess"))
    assert headlines(page)["Limits break"] == "From year 2"
    assert "Proven gap" not in headlines(page)
    assert page.locator("b").count() == 0
    assert "Substation capacity" in page.inner_text("#section-1")
    chart(page, "Room for more load").locator("select").select_option("3")
    full = next(trace for trace in traces(page, "Room for more load") if trace.get("name") == "No room")
    assert len(full["hovertext"]) == 3
    assert not re.search(r"\b(nan|NaN|null|undefined)\b", page.inner_text("main"))


def test_the_bars_add_up_to_the_demand_and_to_each_years_cost(tmp_path, planned, visit):
    study, outcome = planned()
    page = visit(report(tmp_path, study, outcome))
    *sources, demand = traces(page, "Energy mix")
    assert [sum(year) for year in zip(*(each["y"] for each in sources), strict=True)] == pytest.approx(
        demand["y"]
    )
    costs = outcome.tables["feeder_costs"].filter(year=2)["cost"].sum()
    assert sum(each["y"][1] for each in traces(page, "Costs by year and component")) == pytest.approx(costs)


def test_users_text_stays_text(tmp_path, planned, visit):
    study, outcome = planned(name=ATTACK, bus="<b>&lt;</b>", pv=MARKUP, currency="<i>$</i>")
    page = visit(report(tmp_path, study, replace(outcome, notes=(ATTACK,)), study_file=ATTACK))
    assert page.inner_text("h1") == page.inner_text(".notice li") == ATTACK
    assert page.title().startswith(ATTACK)
    assert page.locator("img, b, i, .plot a").count() == 0
    assert {"<b>&lt;</b>", "007"} <= set(chart(page, "The feeder").locator("text").all_text_contents())
    assert f"{MARKUP} (kW)" in chart(page, "Capacity in service").locator(".legendtext").all_text_contents()

    plot = chart(page, "The feeder").locator(".plot")
    plot.evaluate(
        """plot => {
            const curveNumber = plot.data.findIndex((trace) => trace.customdata);
            Plotly.Fx.hover(plot, [0, 1, 2].map((pointNumber) => ({ curveNumber, pointNumber })));
        }"""
    )
    hovered = plot.locator(".hoverlayer", has_text="Bus").text_content()
    assert "Bus <b>&lt;</b>" in hovered
    assert "<i>$</i> a year" in hovered


def test_nothing_sticks_out_of_a_phones_screen(tmp_path, planned, visit):
    study, outcome = planned()
    page = visit(report(tmp_path, study, outcome, study="long" * 50), width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_voltage_scale_makes_way_for_the_legend_in_a_narrowed_window(tmp_path, planned, visit):
    page = visit(report(tmp_path, *planned()))
    tree = chart(page, "The feeder")
    one_line_px = tree.locator(".legend .bg").bounding_box()["height"]
    page.set_viewport_size({"width": 360, "height": 800})
    page.wait_for_function(
        """([tree, oneLine]) => {
            const [legend, scale] = [".legend .bg", ".cbbg"].map(
                (part) => tree.querySelector(part)?.getBoundingClientRect());
            return legend?.height > 1.5 * oneLine && scale?.top > legend.bottom - 2;
        }""",
        arg=[tree.element_handle(), one_line_px],
    )


def test_a_plan_that_builds_nothing_from_a_scenario_table(tmp_path, visit):
    study = feeder(network={"rating_mva": None}, replay={"years": "none"})
    page = visit(report(tmp_path, study, solve(study)))
    shown = headlines(page)
    assert shown["To build for year 1"] == "Nothing"
    assert shown["Present cost"] == "876,000 EUR"  # 1 MW all year at 100
    assert shown["AC check"] == "Not run"
    text = page.inner_text("main")
    assert "builds nothing in any year" in text
    assert "no history to compare" in text
    assert "No rating" in chart(page, "The feeder").locator(".legendtext").all_text_contents()
    assert not re.search(r"\b(nan|NaN|null|undefined)\b", text)


def test_a_failed_run_gives_its_reason_and_the_plan_before(tmp_path, planned, visit):
    study, outcome = planned()
    good = report(tmp_path, study, outcome)
    unread = dict.fromkeys(["settings", "currency", "plan_view", "objective_label", "objective_unit"])
    page = visit(write_report(tmp_path, store(tmp_path, study.settings, FAILED, **unread), None))
    assert page.inner_text(".reason") == FAILED.summary
    assert page.get_attribute(".notice.bad a", "href") == good.name
    assert headlines(page) == {}


def test_a_given_plan_claims_no_gap_and_shows_the_limit_that_binds(tmp_path, planned):
    study, _ = planned()
    outcome = evaluate(study, [(1, "a", "pv", 1), (3, "a", "pv", -1)])
    html = report(tmp_path, study, outcome, origin="evaluate").read_text()
    assert "The plan was given" in html
    assert "500 kW retired" in html
    assert re.search("Load shed</td>[^\n]*Substation capacity", html)


def test_a_broken_limit_fails_the_replay(tmp_path, planned):
    study, outcome = planned()
    kpis = [Kpi(kpi.name, 3) if kpi.name == "ac_violation_hours" else kpi for kpi in outcome.kpis]
    html = report(tmp_path, study, replace(outcome, kpis=tuple(kpis))).read_text()
    assert ">Failed<" in html
    assert "broken in 3 hours" in html


def test_changes_since_the_run_before_and_the_bounds_over_time(tmp_path, planned, visit):
    study, outcome = planned()
    before = store(tmp_path, study.settings, outcome)
    slower = changed(study, horizon={"demand_growth": 0.15}, policy={"min_renewable_share": {2: 0.1}})
    outcome = solve(slower)
    best = outcome.objective
    bounds = Bounds(0.1, 90 * best, None), Bounds(1, 1.1 * best, 0.9 * best), Bounds(2, best, 0.99 * best)
    page = visit(report(tmp_path, slower, replace(outcome, convergence=bounds), as_of=date(2024, 6, 2)))
    text = page.locator("section", has_text="Since the run before").inner_text()
    assert before in text
    assert "horizon.demand_growth\t0.25\t0.15" in text
    assert "removed\t3\ts\tgrid\t2" in text
    assert traces(page, "Gap")[0]["y"] == [None, pytest.approx(200 / 11), pytest.approx(1)]
    assert traces(page, "Renewable share")[1]["y"] == [None, 10, 10]


def test_the_command_reports_history_against_scenarios_and_its_findings(tmp_path, nightplan, visit):
    study = write_feeder(tmp_path / "study")
    history = tmp_path / "study" / "history" / "2023.csv"
    hours = pl.read_csv(history)
    hours.with_columns(price=hours["price"].scatter(range(100, 148), 55.5)).write_csv(history)
    (tmp_path / "plan.csv").write_text("year,bus,asset,units\n1,a,transformer,3\n")
    priced = nightplan.json("evaluate", study, tmp_path / "plan.csv")

    page = visit(Path(nightplan.json("report")["path"]))
    assert number(headlines(page)["Present cost"]) == round(priced["objective"])
    measured, scenarios = traces(page, "Price: duration curve")
    assert (measured["name"], scenarios["name"]) == ("History", "Scenarios")
    assert measured["y"][0] == pytest.approx(hours["price"].max(), abs=0.01)
    assert "history.price\tstuck" in page.locator("section", has_text="Data quality").inner_text()


def test_old_reports_share_one_library_unless_they_were_asked_for(tmp_path, planned, visit):
    study, outcome = planned()
    old, older, asked, latest = (
        report(tmp_path, study, outcome, as_of=date(2024, 1, day)) for day in (2, 1, 3, 9)
    )
    write_report(tmp_path, asked.stem, KIND, keep=True)
    newest = report(tmp_path, study, outcome, as_of=date(2024, 1, 4))

    (library,) = latest.parent.glob("*.js")
    whole = {path for path in latest.parent.glob("*.html") if library.read_bytes() in path.read_bytes()}
    assert whole == {asked, latest, newest}
    assert max(old.stat().st_size, older.stat().st_size) < library.stat().st_size / 20
    assert visit(old, may_load=library).locator(".plot .trace").count() > 10


def test_a_thinned_report_mailed_alone_says_how_to_get_its_charts(tmp_path, planned, browser):
    study, outcome = planned()
    old, _ = (report(tmp_path, study, outcome) for _ in range(2))
    page = browser.new_page()
    page.goto(shutil.copy(old, tmp_path / "mailed.html").as_uri())
    assert page.locator("#no-library").is_visible()
    assert "Present cost" in headlines(page)
