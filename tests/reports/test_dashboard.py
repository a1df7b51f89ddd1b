from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

from support.stored_runs import FAILED, store

from nightplan.models.feeder.kind import KIND
from nightplan.models.registry import find_kind
from nightplan.reports.write import write_dashboard, write_report


def plotted(page):
    return page.locator(".plot").evaluate_all("plots => plots.map((plot) => plot.data)")


def test_a_backfill_reads_as_a_trend_and_a_failure_comes_first(tmp_path, planned, visit):
    study, outcome = planned()
    name = "z <b>north</b> '; --"
    data_end = datetime.now(UTC) - timedelta(days=3, hours=1)

    def stored(day, objective, **columns):
        result = FAILED if objective is None else replace(outcome, objective=objective, bound=objective)
        columns = {"study": name, "as_of": date(2024, 1, day), "last_data_utc": data_end, **columns}
        return store(tmp_path, study.settings, result, **columns)

    latest = stored(20, 30_000.0)
    stored(21, None)
    stored(1, 99_000.0)
    stored(1, 10_000.0)  # redone
    stored(10, 20_000.0, origin="backfill")
    stored(11, 5.0, currency="JPY")
    stored(25, 7.0, origin="evaluate")
    stored(1, 1.0, study="another")
    write_report(tmp_path, latest, KIND)
    page = visit(write_dashboard(tmp_path, find_kind))

    assert name in page.inner_text(".notice.bad")
    assert page.inner_text(".reason") == FAILED.summary
    first, second = page.locator("#studies tbody tr").all()
    for text in (name, "failed", "as of 2024-01-20", "30,000 EUR", "3 days old"):
        assert text in first.inner_text()
    assert "optimal" in second.inner_text()
    assert {link.get_attribute("href") for link in page.locator("a[href^=runs]").all()} == {
        f"runs/{latest}.html"
    }

    (cost, no_plan), capacity = plotted(page)
    assert cost["x"] == ["2024-01-01", "2024-01-10", "2024-01-20"]
    assert cost["y"] == [10_000, 20_000, 30_000]
    assert no_plan["x"] == ["2024-01-21"]
    assert {each["name"]: each["y"] for each in capacity} == {
        "PV (kW)": [500] * 3,
        "Transformer (kVA)": [1000] * 3,
    }

    phone = visit(tmp_path / "reports" / "index.html", width=360)
    assert phone.evaluate("document.documentElement.scrollWidth") == 360


def test_a_sweep_stands_side_by_side_in_the_order_of_its_values(tmp_path, planned, visit):
    study, outcome = planned()
    for price in (120, 30, 200, 60):
        result = FAILED if price == 200 else replace(outcome, objective=1000.0 + price)
        variant = f"economics.co2_price_per_t={price}"
        store(tmp_path, study.settings, result, origin="sweep", sweep_id="one", variant=variant)
    page = visit(write_dashboard(tmp_path, find_kind))
    (cost,), _ = plotted(page)
    assert (cost["x"], cost["y"]) == (["30", "60", "120"], [1030, 1060, 1120])
    assert page.locator(".xtitle").first.text_content() == "economics.co2_price_per_t"
    assert "200\tfailed" in page.locator(".card", has_text="Sweep of").inner_text()


def test_no_run_yet_and_a_run_of_an_unknown_kind(tmp_path, planned):
    assert "There is no run yet" in write_dashboard(tmp_path, find_kind).read_text()
    unread = dict.fromkeys(["settings", "currency", "plan_view", "objective_label", "objective_unit"])
    store(tmp_path, planned()[0].settings, FAILED, kind="feedr", **unread)
    assert FAILED.summary in write_dashboard(tmp_path, find_kind).read_text()
