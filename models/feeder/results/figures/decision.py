"""The figures that a feeder's report opens with."""

import polars as pl

from .....schemas.page import Headline, StoredRun, in_words
from ...assets.branch_asset import counted
from ...assets.registry import asset_types
from .building import rating


def headlines(run: StoredRun) -> list[Headline]:
    check, others = _ac_check(run.kpis), [_first_year(run), *_saving(run)]
    return [check, *others] if check.tone == "bad" else [*others, check]


def _first_year(run: StoredRun) -> Headline:
    label = "To build for year 1"
    builds = run.view("feeder_plan").filter(pl.col("units") > 0)
    first = builds.filter(year=1)
    if first.is_empty():
        later = f"The first build is in year {builds['year'].min()}"
        return Headline(label, "Nothing", note="Nor in any later year" if builds.is_empty() else later)
    lines = [
        f"{asset}: {rating(run.settings['assets'][asset], units)}"
        for asset, units in first.group_by("asset").agg(pl.sum("units")).sort("asset").iter_rows()
    ]
    capex = in_words(run.view("feeder_years").filter(year=1)["capex"].item(), run.settings["currency"])
    return Headline(
        label, "\n".join(lines), note=f"{capex}, at {counted(first['bus'].n_unique(), 'bus', 'buses')}"
    )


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
