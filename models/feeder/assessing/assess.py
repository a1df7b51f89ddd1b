"""From a study to its assessment."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from ....schemas.outcome import Kpi, Outcome, SolveContext
from ....schemas.study import Study
from ..assets.generator import reactive_ratio
from ..inputs.loads import load_notes
from ..inputs.network_building import network_notes
from ..inputs.plans import keep_ledger
from ..inputs.problem import Problem, build_problem
from ..inputs.profiles import FLAT, new_load_profile, output_profile
from ..inputs.scenario_tree import ScenarioTree
from ..inputs.settings import FeederSettings
from ..results.futures import by_node, published
from ..results.tabulation import fleet_table, network_table
from . import tables, words
from .futures import Rows, over_futures
from .hosting import Addition, hosting_capacities
from .standing import Hours, StandingFeeder, whole_hours
from .year import SolvedYear


@threadpool_limits.wrap(limits=1)
def assess_feeder(study: Study[FeederSettings], context: SolveContext) -> Outcome:
    """Its objective is the number of hours, over all years, in which some limit is broken. With futures,
    each year counts with its worst.
    """
    started, problem = time.monotonic(), build_problem(study)
    hours = Hours(study.tables["hours" if "hours" in study.tables else "scenarios"])
    tree, by_future = problem.tree, _assess_years(study, problem, hours, context)
    if tree.futures:
        results = over_futures(by_future) | {f"{view}_by_future": rows for view, rows in by_future.items()}
    else:
        results = {view: rows.drop("probability") for view, rows in by_future.items()}
    standing = keep_ledger(problem, 0 * problem.existing)
    fleet = by_node([fleet_table(problem, standing, year) for year in range(problem.years)])
    hours_beyond = int(results["feeder_assessed_years"]["hours_beyond_limits"].sum())
    warnings = tuple(words.warnings(results))
    return Outcome(
        status="assessed",
        summary=words.summary(results),
        objective=float(hours_beyond),
        kpis=tuple(_kpis(results)),
        tables=results
        | published(tree, {"feeder_fleet": fleet})
        | {
            "feeder_network": network_table(problem),
            "feeder_existing_plant": study.tables["existing_plant"],
            "feeder_suspect_spans": study.tables["suspect_spans"],
        },
        notes=(
            *warnings,
            *words.assumptions(problem, hours, results),
            *network_notes(study),
            *load_notes(problem.loads, problem.network),
            *study.tables["scenario_notes"]["note"],
        ),
        solve_seconds=time.monotonic() - started,
        ac_check="failed" if hours_beyond else "passed",
        warnings=warnings,
    )


def _assess_years(
    study: Study[FeederSettings], problem: Problem, hours: Hours, context: SolveContext
) -> Rows:
    """The rows of every planning year, each with its future and that one's probability."""
    tree, parts = problem.tree, list[Rows]()
    with_hosting = study.settings.assess.years_with_hosting(tree.horizon)
    standing = _standing_feeders(problem, hours)
    for years in _alike_years(problem):
        context.report(f"Solving every hour of {tree.in_words(years[0])} with an AC power flow")
        solved = SolvedYear.of(standing(years[0]), context.threads)
        rows = _year_rows(study, solved)
        parts += [_labelled(rows, tree, year) for year in years]
        if wanted := [year for year in years if tree.calendar[year] + 1 in with_hosting]:
            context.report(f"Finding each bus's hosting capacity in {tree.in_words(wanted[0])}")
            rows = {"feeder_hosting": _hosting_rows(study.settings, solved, context.threads)}
            parts += [_labelled(rows, tree, year) for year in wanted]
    empty = _labelled({view: table.frame() for view, table in tables.ASSESSMENT_TABLES.items()}, tree, 0)
    return {
        view: pl.concat(each[view] for each in (empty, *parts) if view in each)
        .fill_nan(None)
        .sort("year", maintain_order=True)
        for view in empty
    }


def _standing_feeders(problem: Problem, hours: Hours) -> Callable[[int], StandingFeeder]:
    """By planning year."""
    if problem.network.phases is None:
        return partial(StandingFeeder.of, problem, hours)
    from ..phases.feeder import PhaseFeeder
    from ..phases.standing import StandingPhases

    phases = PhaseFeeder(problem)
    return lambda year: StandingPhases(
        **vars(StandingFeeder.of(problem, hours, year)), phases=phases, year=year
    )


def _alike_years(problem: Problem) -> list[list[int]]:
    """The planning years, in groups that have the same loads and plant. Each group is solved once."""
    groups: dict[bytes, list[int]] = {}
    for year in range(problem.years):
        state = np.r_[[load.size_by_year[year] for load in problem.loads], problem.existing[year]]
        groups.setdefault(state.tobytes(), []).append(year)
    return list(groups.values())


def _labelled(rows: Rows, tree: ScenarioTree, year: int) -> Rows:
    labels = {
        "year": pl.lit(int(tree.calendar[year]) + 1, pl.Int64),
        "future": pl.lit(tree.future[year], pl.String),
        "probability": pl.lit(float(tree.probability[year]), pl.Float64),
    }
    return {view: frame.with_columns(**labels) for view, frame in rows.items()}


def _year_rows(study: Study[FeederSettings], solved: SolvedYear) -> Rows:
    network, limits, hours = solved.feeder.network, solved.feeder.limits, solved.feeder.hours
    names = {"file": PurePath(study.place("branches")).name, "case": f"taps {study.settings.network.taps}"}
    lowest, highest = solved.voltage_range_pu
    is_known = np.isfinite(network.rating_mva) & np.isfinite(solved.peak_current_pu)
    buses = {
        "year": [0] * len(network.buses),
        "bus": network.buses,
        "voltage_min_pu": lowest,
        "voltage_max_pu": highest,
        "peak_loading": np.where(is_known, limits.loading(solved.peak_current_pu), np.nan),
        "lost_mwh": solved.lost_mwh,
        "future": [None] * len(network.buses),
    }
    for sort, name in enumerate(("voltage_min_phase", "voltage_max_phase", "loading_phase")):
        buses[name] = [solved.feeder.worst_place(solved.extremes, sort, bus)[0] for bus in range(len(lowest))]
    violations = [
        (
            *(0, limits.cause(sort, bus), network.buses[bus], int(whole_hours(solved.broken_h[sort, bus]))),
            *limits.value_and_limit(sort, bus, float(solved.worst_excess[sort, bus])),
            *hours.when(int(solved.worst_hour[sort, bus])),
            *(None, *solved.feeder.worst_place(solved.extremes, sort, bus)),
        )
        for sort, bus in np.argwhere(solved.is_broken).tolist()
    ]
    return {
        "feeder_assessed_years": tables.AssessedYears.frame([{"year": 0, **names, **solved.summary_row()}]),
        "feeder_assessed_buses": tables.AssessedBuses.frame(buses),
        "feeder_violations": tables.Violations.frame(violations),
    }


def _additions(settings: FeederSettings, hours: Hours) -> list[Addition]:
    options = settings.assess
    plant = FLAT if options.generation_profile == FLAT else output_profile(options.generation_profile)
    return [
        Addition(
            "generation", complex(-1, reactive_ratio(options.generation_power_factor)) * hours.profile(plant)
        ),
        Addition(
            "load",
            complex(1, reactive_ratio(options.load_power_factor))
            * hours.profile(new_load_profile(options.load_profile)),
        ),
    ]


def _hosting_rows(settings: FeederSettings, solved: SolvedYear, threads: int) -> pl.DataFrame:
    hours, buses = solved.feeder.hours, solved.feeder.network.buses
    additions = _additions(settings, hours)
    rows = [
        (
            *(
                0,
                buses[each.bus],
                addition.direction,
                1000 * each.holds_mw if each.cause else None,
                each.cause,
            ),
            None if each.limit_bus is None else buses[each.limit_bus],
            each.is_broken_already,
            *((None, None) if each.hour is None else hours.when(each.hour)),
            *(None, each.phase),
        )
        for addition, capacities in zip(
            additions, hosting_capacities(solved, additions, threads), strict=True
        )
        for each in capacities
    ]
    return tables.HostingCapacity.frame(rows)


def _kpis(results: Rows) -> list[Kpi]:
    years, hosting = results["feeder_assessed_years"], results["feeder_hosting"]
    broken = years.filter(pl.col("hours_beyond_limits") > 0)
    figures: list[tuple[str, Any, str]] = [
        ("hours_beyond_limits", years["hours_beyond_limits"].sum(), "h"),
        ("first_year_beyond_limits", broken["year"].min(), ""),
        ("years_within_limits", broken["year"][0] - 1 if broken.height else years.height, ""),
        ("places_beyond_limits", results["feeder_violations"].n_unique(["cause", "bus"]), ""),
        ("v_min_pu", years["v_min_pu"].min(), "pu"),
        ("v_max_pu", years["v_max_pu"].max(), "pu"),
        ("peak_loading", results["feeder_assessed_buses"]["peak_loading"].max(), "share"),
        ("lost_mwh", years["losses_mwh"].sum(), "MWh"),
    ]
    first = hosting.filter(pl.col("year") == pl.col("year").min())
    for direction in ("generation", "load"):
        capacity_kw = first.filter(direction=direction)["capacity_kw"]
        figures += [
            (f"least_{direction}_hosting_kw", capacity_kw.min(), "kW"),
            (f"median_{direction}_hosting_kw", capacity_kw.median(), "kW"),
        ]
    return [Kpi(name, float(value), unit) for name, value, unit in figures if value is not None]
