"""An assessment in words: its summary, its warnings, and what it takes for granted."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from ....schemas.page import in_words
from ..assets.branch_asset import counted
from ..inputs.elements import some_of
from ..inputs.problem import Problem
from .futures import Rows
from .standing import Hours, is_idle


def summary(results: Rows) -> str:
    years, violations = results["feeder_assessed_years"], results["feeder_violations"]
    broken = years.filter(pl.col("hours_beyond_limits") > 0)
    if broken.is_empty():
        span = "the year" if years.height == 1 else f"all {years.height} years"
        span += ", in every future" * years["future"].is_not_null().any()
        return f"With nothing built, every limit holds in every hour of {span}."
    first, last = broken.row(0, named=True), years.row(-1, named=True)
    hours = counted(first["hours_beyond_limits"], "hour")
    text = f"With nothing built, limits break in {hours} of {_when(first)}"
    if last["year"] > first["year"]:
        text += f", and in {last['hours_beyond_limits']:,} of {_when(last)}"
    sentences = [f"{text}."]
    if (by_future := results.get("feeder_assessed_years_by_future")) is not None:
        sentences += _chances(by_future)
    for (cause,), rows in violations.group_by("cause", maintain_order=True):
        worst = rows.sort((pl.col("worst_value") - pl.col("limit_value")).abs(), -pl.col("year")).row(
            -1, named=True
        )
        sentences.append(_broken_in_words(cause, rows["year"][0], rows["bus"].n_unique(), worst))
    return " ".join(sentences)


def _when(row: dict[str, Any]) -> str:
    return f"year {row['year']}" + (f" of the future {row['future']!r}" if row["future"] else "")


def _chances(by_future: pl.DataFrame) -> list[str]:
    """How likely it is that limits break, if that is not certain."""
    broken = by_future.filter(pl.col("hours_beyond_limits") > 0)
    chances = broken.group_by("year").agg(pl.sum("probability").round(9)).sort("year").rows()
    if all(chance >= 1 for _, chance in chances):
        return []
    ends = dict.fromkeys([chances[0], chances[-1]])
    told = " and ".join(f"{in_words(chance, 'share')} in year {year}" for year, chance in ends)
    return [f"The probability that they break is {told}."]


def _broken_in_words(cause: str, first_year: int, places: int, worst: dict[str, Any]) -> str:
    buses, branches = counted(places, "bus", "buses"), counted(places, "branch", "branches")
    phase = f" on phase {worst['phase']}" if worst["phase"] else ""
    voltage, share = (
        f"{worst['worst_value']:.4f} pu{phase} at bus {worst['bus']}",
        in_words(worst["worst_value"], "share"),
    )
    what, reach = {
        "voltage_min": (f"the voltage is too low at up to {buses}", voltage),
        "voltage_max": (f"the voltage is too high at up to {buses}", voltage),
        "thermal": (
            f"the current is too high in up to {branches}",
            f"{share}{phase} of {worst['place']}" if phase else f"{share} on the way to bus {worst['bus']}",
        ),
        "substation_capacity": ("the substation is overloaded", share),
        "export_limit": ("the export is beyond its limit", share),
    }[cause]
    what = what.replace("up to 1 ", "1 ")
    return f"From year {first_year} {what}, and reaches {reach} in {_when(worst)}."


def warnings(results: Rows) -> Iterator[str]:
    years = results["feeder_assessed_years"]
    if (broken := years.filter(pl.col("hours_beyond_limits") > 0)).height:
        yield f"With nothing built, the first limit breaks in {_when(broken.row(0, named=True))}."
    if (unsolved := years.filter(pl.col("hours_unsolved") > 0)).height:
        yield (
            f"From {_when(unsolved.row(0, named=True))}, the AC power flow has no solution in up to "
            f"{counted(max(unsolved['hours_unsolved']), 'hour')} a year: the network cannot carry that "
            "power. Voltages, loadings, imports and losses are those of the other hours alone."
        )


def assumptions(problem: Problem, hours: Hours, results: Rows) -> Iterator[str]:
    settings = problem.settings
    if not hours.is_history:
        yield "The study has no history, so the rows of its scenario table stand for all hours."
    elif hours.weights_h.min() != 1 or hours.weights_h.max() != 1:
        yield (
            f"Each year is solved on all {len(hours):,} hours of history. Extremes are those of all of them, "
            "and energy and hours are scaled to one year."
        )
    standing = [site for site in problem.sites if site.existing_by_year.any()]
    if problem.tree.futures:
        yield (
            "Every future is assessed. A year's energy is the expectation, and its other figures are the "
            "worst of any future. The views that end in _by_future have each future's own."
        )
    if contracts := [site.name for site in standing if site.asset.is_contract]:
        yield f"The existing contracts of {some_of(contracts)} are not called, since nothing is turned down."
    if idle := [site.name for site in standing if is_idle(problem, site) and not site.asset.is_contract]:
        yield f"The existing units of {some_of(idle)} stand idle, since only a plan says when they run."
    if any(site.asset.compensation_mvar for site in standing):
        yield (
            "Existing capacitors cancel the reactive load beyond them. In an hour with a voltage outside its "
            "band, all of them are switched in or out."
        )
    if any(site.asset.tap_ratios() is not None for site in standing):
        yield "If a voltage beyond an existing regulator leaves its band, the regulator centres them all."
    inverters = {site.name: settings.generators.get(site.name) for site in standing}
    if names := [
        name
        for name, each in inverters.items()
        if each and min(each.power_factor, each.absorb_power_factor) < 1
    ]:
        yield f"The existing units of {some_of(names)} run at a power factor of 1, unlike in a plan."
    if committed := [name for name, asset in settings.assets.items() if asset.committed]:
        yield f"The committed units of {some_of(committed)} are not built."
    if settings.substation.export_limit_kw == 0:
        yield (
            "Export to the grid counts as allowed, although a plan for this study may not export. To count "
            "it as a limit, give substation.export_limit_kw a value above 0."
        )
    if results["feeder_hosting"]["is_broken_already"].any():
        yield (
            "A bus has no hosting capacity if the addition would worsen a limit that its own feeder breaks "
            "already. It may worsen a voltage on another such feeder by 0.001 pu, or a tap's dead band."
        )
