"""The figures that a feeder's report opens with."""

import polars as pl

from .....schemas.page import Headline, StoredRun, in_words
from .building import rating
from .plots import counted


def headlines(run: StoredRun) -> list[Headline]:
    return [_first_year(run), *_saving(run.kpis, run.settings["currency"]), _replay(run.kpis)]


def _first_year(run: StoredRun) -> Headline:
    label = "Build next year (year 1)"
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


def _saving(kpis: dict[str, float], currency: str) -> list[Headline]:
    if "saving_vs_nothing" not in kpis:
        return []
    notes = []
    if (unserved_mwh := kpis.get("unserved_mwh_without_plan", 0)) >= 0.05:
        notes.append(f"Doing nothing leaves {in_words(unserved_mwh, 'MWh')} unserved.")
    if "saving_vs_grid_only" in kpis:
        notes.append(f"Against grid assets alone: {in_words(kpis['saving_vs_grid_only'], currency)}.")
    note = " ".join(notes)
    saving = kpis["saving_vs_nothing"]
    return [
        Headline(
            "Saving against doing nothing", saving, "currency", note, "bad" if saving < -0.5 else "plain"
        )
    ]


def _replay(kpis: dict[str, float]) -> Headline:
    if "ac_violation_hours" not in kpis:
        return Headline("AC replay", "Not run", note="No AC power flow has checked this plan")
    if hours := round(kpis["ac_violation_hours"]):
        return Headline(
            "AC replay", "Failed", note=f"A limit is broken in {counted(hours, 'hour')}", tone="bad"
        )
    return Headline("AC replay", "Passed", note="Voltages and ratings hold", tone="good")
