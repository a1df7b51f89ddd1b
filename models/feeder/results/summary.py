"""The decision in words."""

import polars as pl

from ..inputs.settings import FeederSettings

_CAUSES = {
    "voltage_min": "the lower voltage limit at bus {}",
    "voltage_max": "the upper voltage limit at bus {}",
    "thermal": "the rating of the branch to bus {}",
    "substation_capacity": "the substation's capacity",
    "substation_power_factor": "the substation's power factor",
    "export_limit": "the limit on export",
    "price": "the price of the hour",
}


def describe(settings: FeederSettings, plan: pl.DataFrame, limits: pl.DataFrame) -> str:
    built = plan.filter(pl.col("units") > 0)
    if built.is_empty():
        sentences = ["Build nothing."]
    else:
        first_year = built["year"].min()
        first, later = built.filter(year=first_year), built.filter(pl.col("year") != first_year)
        sentences = [f"In year {first_year}, build {_amounts(settings, first)}."]
        if later.height:
            sentences.append(f"By year {later['year'].max()}, add {_amounts(settings, later)}.")
    for effect, subject in (("unserved", "Load is shed"), ("curtailed", "Output is curtailed")):
        rows = limits.filter(effect=effect)
        if (total_mwh := float(rows["energy_mwh"].sum())) >= 0.05:
            by_cause = rows.group_by("cause", "bus", maintain_order=True).agg(pl.col("energy_mwh").sum())
            cause, bus, _ = by_cause.sort("energy_mwh", descending=True, maintain_order=True).row(0)
            reason = _CAUSES[cause].format(bus)
            amount = f"{total_mwh:,.{0 if total_mwh >= 100 else 1}f} MWh in all"
            sentences.append(
                f"{subject} from year {rows['year'].min()} ({amount}), mostly because of {reason}."
            )
    return " ".join(sentences)


def _amounts(settings: FeederSettings, rows: pl.DataFrame) -> str:
    parts = []
    for name, asset in settings.assets.items():
        if units := int(rows.filter(asset=name)["units"].sum()):
            parts.append(asset.build_in_words(name, units))
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
