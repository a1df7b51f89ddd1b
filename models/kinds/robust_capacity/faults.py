"""What can be wrong between a capacity study's settings and tables, and between them and a given plan."""

from collections.abc import Iterator

import polars as pl

from ....schemas.errors import Fault
from ....schemas.limits import MAX_YEARS
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.ids import period_gaps, repeated_ids, unknown_ids
from .problem import plant_of
from .settings import CapacitySettings
from .tables import MAX_MACHINES

YEAR_HOURS = 8784


def input_faults(study: Study[CapacitySettings]) -> Iterator[Fault]:
    safety, work = study.settings.safety, study.settings.work
    if (safety.factor is None) == (safety.confidence is None):
        cure = "Give one of the two. To replace the section, use --set 'safety={confidence=0.9}'"
        yield Fault("safety", "it needs either factor or confidence", cure)
    if work.hours_per_shift * max(work.shifts) > YEAR_HOURS:
        problem = f"{max(work.shifts)} shifts of {work.hours_per_shift:,g} hours do not fit into a year"
        yield Fault("work.hours_per_shift", problem, "Lower it, or allow fewer shifts in work.shifts")
    faults = list(_table_faults(study))
    yield from faults
    if not faults and all(name in study.tables for name, _ in study.settings.tables):
        plant = plant_of(study)
        for name, most in zip(plant.technologies, plant.most_machine_shifts.max(axis=1), strict=True):
            if most > MAX_MACHINES:
                problem = f"the demand would take {most:,.0f} machines of {name!r}"
                yield Fault(study.place("rates"), problem, "Check the units of rates and demand")


def _table_faults(study: Study[CapacitySettings]) -> Iterator[Fault]:
    yield from repeated_ids(study, "demand", "item", "period")
    yield from repeated_ids(study, "technologies", "technology")
    yield from repeated_ids(study, "rates", "item", "technology")
    if (technologies := study.tables.get("technologies")) is not None:
        yield from unknown_ids(
            study, "rates", "technology", set(technologies["technology"]), "the technologies"
        )
    if (demand := study.tables.get("demand")) is None:
        return
    items = set(demand["item"])
    yield from period_gaps(study, "demand", "item", sorted(items), "nothing is needed")
    if demand["period"].n_unique() > MAX_YEARS:
        yield Fault(
            study.place("demand"), f"there are more than {MAX_YEARS} periods", "Give demand by the year"
        )
    yield from unknown_ids(study, "rates", "item", items, "the items of the demand")
    if (rates := study.tables.get("rates")) is not None:
        yield from unknown_ids(study, "demand", "item", set(rates["item"]), "the items that have a rate")


def plan_faults(study: Study[CapacitySettings], plan: pl.DataFrame) -> Iterator[Fault]:
    owned = dict(study.tables["technologies"].select("technology", "machines_now").rows())
    yield from repeated_ids(study, "plan", "period", "technology", rows=plan)
    yield from unknown_ids(
        study, "plan", "period", set(study.tables["demand"]["period"]), "the periods", plan
    )
    yield from unknown_ids(study, "plan", "technology", owned, "the technologies", plan)
    shifts = {}
    for row in plan.filter(pl.col("technology").is_in(list(owned))).sort("period").to_dicts():
        place, name = study.place("plan", row.get(SOURCE_ROW)), row["technology"]
        owned[name] += row["bought"]
        if row["running"] > owned[name]:
            problem = f"period {row['period']} runs {row['running']} of {name!r}, and owns {owned[name]}"
            yield Fault(place, problem, "Buy more, or run fewer")
        if row["running"] and row["shifts"] not in study.settings.work.shifts:
            yield Fault(place, f"shifts is {row['shifts']}", "Use a number that work.shifts allows")
        if row["running"] and shifts.setdefault(row["period"], row["shifts"]) != row["shifts"]:
            yield Fault(
                place, f"period {row['period']} has two numbers of shifts", "Give all machines the same"
            )
