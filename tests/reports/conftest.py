import shutil
from functools import cache

import pytest
from support.feeders import asset, feeder, solve

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page until its charts are drawn. An error, or any other request, fails the test."""
    context = browser.new_context(offline=True)
    context.set_default_timeout(120_000)
    complaints = []

    def open_page(path, width=1366, may_load=None):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        allowed = {each.as_uri() for each in (path, may_load) if each}
        page.on("request", lambda request: request.url in allowed or complaints.append(request.url))
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]")
        # Plotly draws a trace of a type that it has not loaded as a scatter, and only logs that.
        types = "plots => plots.flatMap((plot) => plot.%s.map((trace) => trace.type ?? 'scatter'))"
        plots = page.locator(".js-plotly-plot")
        assert plots.evaluate_all(types % "data") == plots.evaluate_all(types % "_fullData")
        return page

    yield open_page
    context.close()
    assert complaints == []


@pytest.fixture(scope="session")
def planned():
    """A solved feeder whose load outgrows its substation in year 2, and which builds PV in year 1."""

    @cache
    def plan(name="test", bus="a", pv="pv", currency="EUR"):
        study = feeder(
            buses=[("s", 0, 0), (bus, 900, 200), ("007", 50, 10)],
            branches=[("s", bus, 1, 1, 1.9), ("s", "007", 1, 1)],
            scenarios=[{"demand": 1.0}, {"demand": 0.6, "pv": 0.8}],
            name=name,
            currency=currency,
            substation={"capacity_mva": 1.0},
            horizon={"years": 3, "demand_growth": 0.25},
            assets={
                pv: asset("pv", buses=[bus], lifetime_years=9),
                "grid": asset("transformer", max_units=2),
            },
        )
        return study, solve(study)

    return plan
