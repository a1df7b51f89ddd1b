"""The figures that a feeder's report opens with."""

import polars as pl

from .....schemas.page import Headline, Listing, Section, StoredRun, in_words
from ...assets.branch_asset import counted
from ...assets.registry import asset_types
from .building import rating, with_order_years
from .futures import has_futures

_VERDICTS = {
    "needed": "Cannot wait",
    "firm": "Waiting costs more",
    "toss-up": "A toss-up",
    "committed": "Committed",
    "not priced": "Not priced",
}


def headlines(run: StoredRun) -> list[Headline]:
    check, others = _ac_check(run.kpis), [_first_year(run), *_by_future(run), *_saving(run)]
    return [check, *others] if check.tone == "bad" else [*others, check]


def _first_year(run: StoredRun) -> Headline:
    builds = with_order_years(run.view("feeder_plan")).filter(pl.col("units") > 0)
    is_ordered = has_futures(run) or (builds["order_year"] != builds["year"]).any()
    label = "To order now" if is_ordered else "To build for year 1"
    first = builds.filter(pl.col("order_year") <= 1, pl.col("future").is_null())
    if first.is_empty():
        later = f"The first {'order' if is_ordered else 'build'} is in year {builds['order_year'].min()}"
        return Headline(label, "Nothing", note="Nor in any later year" if builds.is_empty() else later)
    lines = [
        f"{asset}: {rating(run.settings['assets'][asset], units)}"
        for asset, units in first.group_by("asset").agg(pl.sum("units")).sort("asset").iter_rows()
    ]
    capex = in_words(run.view("feeder_years").filter(year=1)["capex"].item(), run.settings["currency"])
    years = " to ".join(dict.fromkeys(map(str, (first["year"].min(), first["year"].max()))))
    what = f"For service from year {years}" if is_ordered else capex
    return Headline(
        label, "\n".join(lines), note=f"{what}, at {counted(first['bus'].n_unique(), 'bus', 'buses')}"
    )


def orders_section(run: StoredRun) -> list[Section]:
    orders = run.view("feeder_orders")
    if orders.is_empty():
        return []
    ratings = [
        rating(run.settings["assets"][asset], units) for asset, units in orders["asset", "units"].rows()
    ]
    rows = orders.with_columns(rating=pl.Series(ratings)).sort(
        pl.col("verdict") != "needed", -pl.col("deferral_cost"), nulls_last=True, maintain_order=True
    )
    table = rows.select(
        pl.col("asset").alias("Asset"),
        pl.col("bus").alias("Bus"),
        pl.concat_str("rating", "conductor", separator=" of ", ignore_nulls=True).alias("Rating"),
        pl.col("year").alias("Serves from year"),
        pl.col("deferral_cost").round().alias(f"Cost of a year's delay ({run.settings['currency']})"),
        pl.col("verdict").replace(_VERDICTS).alias("Verdict"),
    )
    caption = (
        "A delay is priced with the rest of the plan as it is, in present value. An order cannot wait if the "
        "plan would then break a rule. It is a toss-up if the delay costs no more than the solver's gap."
    )
    return [Section("What to order now", [Listing("The orders of year 1", table, caption)])]


def _by_future(run: StoredRun) -> list[Headline]:
    if not has_futures(run):
        return []
    futures = run.view("feeder_futures").filter("is_final").sort("present_cost")
    (cheapest, least), (dearest, most) = (futures["future", "present_cost"].row(each) for each in (0, -1))
    costs = " to ".join(dict.fromkeys(map(in_words, (least, most))))
    note = f"From {cheapest!r} to {dearest!r}. " * (most > least) + "The present cost is their expectation"
    return [Headline("Cost in the futures", costs, "currency", note)]


def _saving(run: StoredRun) -> list[Headline]:
    """Against grid assets alone if that is another plan. Doing nothing mostly costs the value of lost
    load.
    """
    kpis, types = run.kpis, asset_types()
    if "saving_vs_nothing" not in kpis:
        return []
    offers_supply = any(
        not (each["type"] in types and types[each["type"]].is_grid_equipment) and each["max_units"]
        for each in run.settings["assets"].values()
    )
    unserved_mwh = kpis.get("unserved_mwh_without_plan", 0)
    note = f"Doing nothing leaves {in_words(unserved_mwh, 'MWh')} unserved." if unserved_mwh >= 0.05 else ""
    if offers_supply and "saving_vs_grid_only" in kpis:
        label, saving, highest = (
            "Saving against grid assets alone",
            kpis["saving_vs_grid_only"],
            kpis["saving_vs_grid_only_high"],
        )
    elif note and kpis["saving_vs_nothing"] < 0 and run.settings["policy"].get("serve_all_load"):
        return [Headline("Unserved without a plan", unserved_mwh, "MWh", "The study forbids that")]
    else:
        label, saving, highest = (
            "Saving against doing nothing",
            kpis["saving_vs_nothing"],
            kpis["saving_vs_nothing"],
        )
    return [Headline(label, saving, "currency", note, "bad" if highest < -0.5 else "plain")]


def _ac_check(kpis: dict[str, float]) -> Headline:
    if "ac_violation_hours" not in kpis:
        return Headline("AC check", "Not run", note="No AC power flow has checked this plan")
    if hours := round(kpis["ac_violation_hours"]):
        return Headline(
            "AC check", "Failed", note=f"A limit is broken in {counted(hours, 'hour')}", tone="bad"
        )
    return Headline("AC check", "Passed", note="Voltages and ratings hold", tone="good")
