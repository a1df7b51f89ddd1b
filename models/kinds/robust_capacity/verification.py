"""Checks a capacity plan row by row against the input tables, without the model or its arrays."""

from collections import Counter
from collections.abc import Iterator

from ....schemas.outcome import Outcome
from ....schemas.study import Study
from ...common.audit import kpi_objections, mismatch, objective_objections
from .faults import plan_faults
from .settings import CapacitySettings

SLACK = 2e-6
"""For a solver's tolerance, as a share of the demand and of one machine's shift."""


def objections(study: Study[CapacitySettings], outcome: Outcome) -> Iterator[str]:
    if faults := list(plan_faults(study, outcome.plan)):
        yield from map(str, faults)
        return
    work, economics = study.settings.work, study.settings.economics
    technologies = {row["technology"]: row for row in study.tables["technologies"].to_dicts()}
    rates = {(row["item"], row["technology"]): row for row in study.tables["rates"].to_dicts()}
    plan = {(row["period"], row["technology"]): row for row in outcome.plan.to_dicts()}
    periods = sorted(set(study.tables["demand"]["period"]))
    discount = {period: (1 + economics.discount_rate) ** (periods[0] - period) for period in periods}
    made, hours, costs = (
        Counter(),
        Counter(),
        dict.fromkeys(("production", "machines", "idle", "wages", "hiring", "firing"), 0.0),
    )
    for period, item, name, units in (
        outcome.tables["capacity_output"].select("period", "item", "technology", "units").rows()
    ):
        if (rate := rates.get((item, name))) is None or units < 0:
            yield f"{name!r} cannot make {units} of {item!r}"
            continue
        made[period, item] += units
        hours[period, name] += units / rate["units_per_hour"]
        unit_cost = technologies[name]["unit_cost"] if rate["unit_cost"] is None else rate["unit_cost"]
        costs["production"] += discount[period] * unit_cost * units
    for row in study.tables["demand"].to_dicts():
        top = row["forecast"] + study.settings.safety.deviations * row["sigma"]
        if made[row["period"], row["item"]] < top * (1 - SLACK):
            yield f"Period {row['period']} makes too little of {row['item']!r}"
    for name, technology in technologies.items():
        owned, workers = technology["machines_now"], technology["workers_now"]
        shift_hours = work.hours_per_shift * technology["max_utilisation"]
        for period in periods:
            row = plan.get((period, name)) or Counter()
            owned, machine_shifts = owned + row["bought"], row["running"] * row["shifts"]
            if hours[period, name] > shift_hours * (machine_shifts + SLACK):
                yield f"In period {period}, {name!r} works more hours than it has"
            change = technology["crew"] * machine_shifts - workers
            workers += change
            figures = {"owned": owned, "workers": workers, "hired": max(change, 0), "fired": max(-change, 0)}
            for column, value in (figures | {"hours_used": hours[period, name]}).items():
                yield from mismatch(f"Period {period}, {name!r}: {column}", row[column], value)
            costs["machines"] += discount[period] * technology["capex"] * row["bought"]
            costs["idle"] += (
                discount[period] * economics.idle_share * technology["capex"] * (owned - row["running"])
            )
            costs["wages"] += discount[period] * work.wage * workers
            costs["hiring"] += work.hire_cost * figures["hired"]
            costs["firing"] += work.fire_cost * figures["fired"]
    yield from kpi_objections(outcome, {f"{name}_cost": cost for name, cost in costs.items()})
    yield from objective_objections(outcome, sum(costs.values()))
