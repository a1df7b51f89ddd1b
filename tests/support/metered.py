"""Generated feeders whose loads and plant have profiles of their own."""

from dataclasses import replace

import numpy as np
import polars as pl

from nightplan.models.feeder.inputs.hours import OperatingPeriods
from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.inputs.settings import FeederSettings
from nightplan.schemas.history import Series
from nightplan.schemas.meters import with_total
from nightplan.schemas.network import Injections

from .feeders import BASE, merged, unchecked
from .histories import series, utc

TIME = pl.datetime_range(utc(2023, 1, 1), utc(2023, 12, 31, 23), "1h", eager=True).alias("time_utc")
BUSES = (("s", 0, 0), ("a", 600, 200), ("b", 300, 150), ("c", 100, 0))
BRANCHES = (("s", "a", 1, 1), ("a", "b", 1, 1), ("a", "c", 1, 1))


def shape(seed):
    """A year of a load between 0 and 1, with a time of day and a season of its own."""
    random, hour = np.random.default_rng(seed), np.arange(8760)
    day, year = (np.cos(2 * np.pi * (hour / length + random.random())) for length in (24, 8760))
    values = (2 + day + 0.5 * year) * random.lognormal(0, 0.15, 8760)
    return values / values.max()


def injection(name, bus, kind, p_kw, q_kvar=0, **keys):
    blank = dict.fromkeys(Injections.dtypes(), 0) | dict.fromkeys(
        ("p_profile", "q_profile", "held_voltage_pu")
    )
    usual = {"technology": "other", "scaling": 1, "is_unbalanced": False}
    return blank | usual | {"name": name, "bus": bus, "kind": kind, "p_kw": p_kw, "q_kvar": q_kvar} | keys


def metered_study(
    history=None, meters_kw=None, injections=(), file_profiles=None, buses=BUSES, branches=BRANCHES, **keys
):
    """A study at a flat price. `history` has values by key, and `meters_kw` by column, such as `mw:a`."""
    found = {
        key: series("demand" if "." in key else key, TIME[0], each) for key, each in (history or {}).items()
    }
    if meters_kw:
        columns = [pl.Series(name, each / 1000, nan_to_null=True) for name, each in meters_kw.items()]
        found["loads"] = Series("loads", "MW", with_total(pl.DataFrame([TIME, *columns])))
    tables = unchecked(buses, branches).tables
    del tables["scenario_table"]
    if injections:
        tables["injections"] = Injections.frame(list(injections))
        tables["network_profiles"] = pl.DataFrame({"time_utc": TIME} | (file_profiles or {}))
    own = {
        "substation": {"bus": "s", "capacity_mva": 20},
        "scenarios": {"count": 24, "days": 4},
        "economics": BASE["economics"] | {"price_per_mwh": 100},
        "history": {key: {"series": key} for key in found if "." not in key},
        "profiles": {key.partition(".")[2]: {"series": key} for key in found if "." in key},
    }
    settings = FeederSettings.model_validate(merged(BASE | own, keys))
    return replace(unchecked(), settings=settings, tables=tables, history=found)


def drawn_kw(study, table="hours", year=0):
    """By bus name: the kW and kvar that the model's loads draw in each row."""
    problem = build_problem(study)
    net = problem.net_loads(OperatingPeriods.of(study.tables[table], study.settings).profiles(), year)
    return {bus: 1000 * net[:, index].reshape(2, -1) for bus, index in problem.network.index.items()}


def notes_of(study):
    return "\n".join(study.tables["scenario_notes"]["note"])
