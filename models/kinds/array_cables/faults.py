"""What can be wrong between the settings and tables of an array-cables study."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from ....schemas.errors import Fault
from ....schemas.tables import SOURCE_ROW
from ...common.ids import repeated_ids
from ...scenarios.align import coverage_faults
from ...scenarios.weather import power_curve_faults
from .inputs import (
    CableStudy,
    cable_rows,
    cable_table,
    has_all,
    highest_load,
    node_rows,
    placed_nodes,
    turbine_count,
)
from .settings import ArrayCablesSettings

MAX_NODES, MAX_LOAD = 600, 100
MIN_SPACING_M, MAX_EXTENT_M = 1, 500_000
PROBABILITY_TOLERANCE = 0.005


def study_faults(study: CableStudy) -> list[Fault]:
    faults = [*_source_faults(study.settings), *_wind_faults(study)]
    node_faults = list(_node_faults(study)) if "nodes" in study.tables else None
    cable_faults = list(_cable_faults(study)) if cable_table(study) in study.tables else None
    if node_faults == []:
        faults += _position_faults(study)
        if cable_faults == []:
            faults += _capacity_faults(study)
    return [*(node_faults or []), *(cable_faults or []), *faults]


def _source_faults(settings: ArrayCablesSettings) -> Iterator[Fault]:
    cables, sources, value = settings.cables, settings.wind_sources, settings.economics.energy_value_per_mwh
    value_key = "economics.energy_value_per_mwh"
    if bool(cables.types) == bool(cables.prices):
        problem = "both cable types and a price list are given" if cables.types else "no cables are given"
        yield Fault("cables", problem, "Set either cables.types or cables.prices")
    elif cables.prices:
        for key in [*sources, *([value_key] if value else [])]:
            cure = "Remove it, or give cables.types in place of cables.prices"
            yield Fault(key, "it would have no effect, since a ready price list includes the losses", cure)
    elif len(sources) > 1:
        yield Fault("wind", f"the wind is given more than once: {', '.join(sources)}", "Keep one of them")
    elif value and not sources:
        cure = "Give history.wind_speed, history.wind_output, wind.weibull_scale_ms or wind.scenarios"
        yield Fault("wind", "losses have a value, but there is no wind to compute them from", cure)
    elif sources and value is None:
        cure = "Give the present value of 1 MWh a year over the farm's life, or 0 for the least investment"
        yield Fault(value_key, "it is missing", cure)


def _wind_faults(study: CableStudy) -> Iterator[Fault]:
    settings = study.settings
    for kind, source in settings.history.items():
        if kind not in ("wind_speed", "wind_output"):
            yield Fault(f"history.{kind}", "a cable layout does not use it", "Remove it")
        elif kind == "wind_output" and source.capacity_mw is None:
            yield Fault(
                "history.wind_output.capacity_mw", "it is missing", "Give the measured plant's rating"
            )
        elif kind in study.history:
            yield from coverage_faults({kind: study.history[kind]}, settings.data)
    if (
        settings.cables.types
        and settings.wind_sources
        and not settings.wind.scenarios
        and not settings.turbine
    ):
        cure = "Add [turbine] with rating_mw and voltage_kv"
        yield Fault("turbine", "it is missing, and is needed to turn wind into current", cure)
    if "power_curve" in study.tables:
        yield from power_curve_faults(study.tables["power_curve"], study.place("power_curve"))
    if settings.wind.scenarios and "wind_scenarios" in study.tables:
        total = float(study.tables["wind_scenarios"]["probability"].sum())
        if abs(total - 1) > PROBABILITY_TOLERANCE:
            cure = "Make them add up to 1, with calm hours as a row of 0 A"
            yield Fault(study.place("wind_scenarios"), f"the probabilities add up to {total:.4g}", cure)


def _choice_faults(study: CableStudy, table: str, column: str, key: str, chosen: str | None) -> list[Fault]:
    values = study.tables[table][column].unique(maintain_order=True)
    listed = ", ".join(values.drop_nulls())
    if chosen is None and len(values) > 1:
        problem = f"the column {column} does not hold the same value in all rows"
        return [Fault(study.place(table), problem, f"Set {key} to one of {listed}")]
    if chosen is not None and chosen not in values:
        cure = f"Use one of {listed}" if listed else f"Remove {key}"
        return [Fault(key, f"no row of {study.place(table)} has the {column} {chosen!r}", cure)]
    return []


def _row_faults(
    study: CableStudy, table: str, rows: pl.DataFrame, wrong: pl.Expr, problem: str, cure: str
) -> Iterator[Fault]:
    """A fault for each wrong row. The problem may name the row's columns in braces."""
    for row in rows.filter(wrong).iter_rows(named=True):
        yield Fault(study.place(table, row[SOURCE_ROW]), problem.format_map(row), cure)


def _node_faults(study: CableStudy) -> Iterator[Fault]:
    if faults := _choice_faults(study, "nodes", "farm", "farm.name", study.settings.farm.name):
        yield from faults
        return
    nodes, place, kinds = node_rows(study), study.place("nodes"), ["turbine", "substation"]
    where = partial(_row_faults, study, "nodes", nodes)
    yield from repeated_ids(study, "nodes", "node", rows=nodes)
    yield from where(
        ~pl.col("kind").is_in(kinds), "{kind!r} is no kind of node", "Write turbine or substation"
    )
    if not has_all(nodes, "x_m", "y_m") and not has_all(nodes, "lat", "lon"):
        cure = "Give x_m and y_m for all nodes, or lat and lon for all"
        one, other = max(("x_m", "y_m"), ("lat", "lon"), key=lambda pair: nodes[pair[0]].count())
        if nodes[one].count() and nodes[other].count():
            empty = pl.col(one).is_null() | pl.col(other).is_null()
            yield from where(empty, f"node {{node!r}} lacks {one} or {other}", cure)
        else:
            yield Fault(place, "the nodes have no positions", cure)
    for kind in kinds:
        if kind not in nodes["kind"]:
            yield Fault(place, f"there is no {kind}", f"Add a row whose kind is {kind}")
    if nodes.height > MAX_NODES:
        problem = f"there are {nodes.height} nodes, and the limit is {MAX_NODES}"
        yield Fault(place, problem, "Plan the farm in parts, each with its own substations")


def _position_faults(study: CableStudy) -> Iterator[Fault]:
    nodes = placed_nodes(study)
    names, rows, points = nodes["node"], nodes[SOURCE_ROW], nodes.select("x_m", "y_m").to_numpy()
    distance_m = np.linalg.norm(points[:, None] - points, axis=2)
    if distance_m.max() > MAX_EXTENT_M:
        stray = int(np.median(distance_m, axis=1).argmax())
        problem = f"node {names[stray]!r} is {distance_m[stray].max() / 1000:,.0f} km from another"
        cure = "Look for a typing error, or for coordinates that are swapped or in another system"
        yield Fault(study.place("nodes", rows[stray]), problem, cure)
    too_close = np.tril(distance_m < MIN_SPACING_M, -1)
    repeats = np.flatnonzero(too_close.any(axis=1)).tolist()
    if len(repeats) > nodes.height / 2 and distance_m[too_close].min() > 0:
        problem = f"most nodes are less than {MIN_SPACING_M} m from another"
        yield Fault(study.place("nodes"), problem, "Give x_m and y_m in metres; degrees go under lat and lon")
        return
    for later in repeats:
        first = int(too_close[later].argmax())
        problem = (
            f"node {names[later]!r} stands at the same spot as node {names[first]!r} of row {rows[first]}"
        )
        yield Fault(
            study.place("nodes", rows[later]), problem, "Correct its position, or remove one of the two"
        )


def _cable_faults(study: CableStudy) -> Iterator[Fault]:
    table = cable_table(study)
    if faults := _choice_faults(study, table, "cable_set", "cables.set", study.settings.cables.set):
        yield from faults
        return
    rows = cable_rows(study)
    where = partial(_row_faults, study, table, rows)
    if table == "price_list":
        capex, price = pl.col("capex_eur_m"), pl.col("price_eur_m")
        yield from where(capex > price, "capex_eur_m is above price_eur_m", "Include it in the price")
        if rows["capex_eur_m"].count():
            yield from where(capex.is_null(), "capex_eur_m is empty", "Give it in all rows or in none")
    else:
        yield from repeated_ids(study, table, "cable_type", rows=rows)
        if study.settings.economics.energy_value_per_mwh:
            problem = "the type {cable_type!r} has no resistance_ohm_km"
            yield from where(pl.col("resistance_ohm_km").is_null(), problem, "Give it, since losses count")


def _capacity_faults(study: CableStudy) -> Iterator[Fault]:
    turbines, capacity = turbine_count(study), highest_load(study)
    if capacity > MAX_LOAD:
        problem = f"a cable may carry {capacity} turbines, and the limit is {MAX_LOAD}"
        yield Fault(study.place(cable_table(study)), problem, "Give capacities as numbers of turbines")
    limits = placed_nodes(study).filter(kind="substation")["max_feeders"].to_list()
    if None not in limits and (feeders := sum(limits)) * capacity < turbines:
        in_study = study.settings.farm.max_feeders in limits
        yield Fault(
            "farm.max_feeders" if in_study else f"{study.place('nodes')}, column max_feeders",
            f"too few feeders: {feeders} of the largest cable, for {capacity} turbines each, "
            f"carry only {feeders * capacity} of the {turbines} turbines",
            f"Allow at least {math.ceil(turbines / capacity)} feeders in all"
            + (f", or add a cable for {math.ceil(turbines / feeders)} turbines" if feeders else ""),
        )
