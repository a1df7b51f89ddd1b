"""The results of a study with futures: each future's own, their expectation, and what adapting is worth."""

import numpy as np
import polars as pl

from ....schemas.outcome import Kpi
from .. import tables
from ..inputs.problem import Problem
from ..inputs.scenario_tree import ScenarioTree
from ..solving.foresight import Foresight
from ..solving.incumbent import Incumbent

NODE = "planning_year"
"""Until the tables are stored, this column has each row's node of the tree."""

# How the futures of one year are taken together. Every other figure is weighted by their probabilities.
_LOWEST = ("voltage_min_pu", "ac_voltage_min_pu", "basis")
_HIGHEST = (
    "voltage_max_pu",
    "ac_voltage_max_pu",
    "peak_loading",
    "substation_loading",
    "ac_voltage_error_pu",
)
_SUMMED = ("present_cost", "ac_violation_hours")
_KEYS = {
    "feeder_costs": ["component"],
    "feeder_years": [],
    "feeder_buses": ["bus"],
    "feeder_limits": ["effect", "cause", "bus"],
    "feeder_replay": [],
}


def by_node(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """One frame for each planning year, stacked."""
    return pl.concat(
        frame.with_columns(pl.lit(node, pl.Int64).alias(NODE)) for node, frame in enumerate(frames)
    )


def published(tree: ScenarioTree, frames: dict[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """The views to store. With futures, a view by planning year becomes two: NAME_by_future, which has all
    its rows, and NAME, which keeps one row for each calendar year.
    """
    views = {}
    for name, frame in frames.items():
        if NODE not in frame:
            views[name] = frame
        elif not tree.futures:
            views[name] = frame.drop(NODE)
        else:
            nodes = frame[NODE].to_numpy()
            future = pl.Series("future", [tree.future[node] for node in nodes], pl.String)
            rows = frame.drop(NODE).with_columns(
                future, probability=pl.Series(tree.probability[nodes], dtype=pl.Float64)
            )
            views[f"{name}_by_future"] = rows
            merged = _in_every_future(rows) if name == "feeder_fleet" else _expected(rows, _KEYS[name])
            views[name] = merged.sort("year", maintain_order=True).select(
                tables.RESULT_TABLES[name].dtypes().names()
            )
    return views


def _expected(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    def merged(name: str) -> pl.Expr:
        column = pl.col(name)
        if name in _LOWEST:
            return column.min()
        if name in _SUMMED:
            return column.sum()
        return (
            column.max()
            if name in _HIGHEST or rows[name].dtype.is_integer()
            else (column * pl.col("probability")).sum()
        )

    figures = [name for name in rows.columns if name not in ("year", "future", "probability", *keys)]
    return rows.group_by("year", *keys, maintain_order=True).agg(map(merged, figures))


def _in_every_future(fleet: pl.DataFrame) -> pl.DataFrame:
    sites = fleet.group_by("year", "bus", "asset", "type", "capacity_unit", "conductor", maintain_order=True)
    least = sites.agg(pl.min("units", "existing_units", "capacity"), pl.sum("probability"))
    return least.filter(pl.col("probability") > 1 - 1e-9)


def leaf_costs(problem: Problem, costs: pl.DataFrame) -> np.ndarray:
    """By leaf: the present cost if that future comes."""
    yearly = np.bincount(costs[NODE].to_numpy(), costs["cost"].to_numpy())
    return problem.tree.lineage[problem.tree.leaves] @ (problem.present_value * yearly)


def futures_table(
    problem: Problem, frames: dict[str, pl.DataFrame], foresight: Foresight | None
) -> pl.DataFrame:
    """A future that parts further has the expectation of its branches, and fails if one of them does."""
    tree, costs = problem.tree, leaf_costs(problem, frames["feeder_costs"])
    paths, chances = tree.lineage[tree.leaves], tree.probability[tree.leaves]
    figures = {"present_cost": costs}
    for name in ("unserved_mwh", "curtailed_mwh", "capex"):
        figures[name] = paths @ frames["feeder_years"][name].to_numpy()
    if foresight is not None:
        figures |= {
            "regret_low": np.maximum(costs - foresight.cost, 0),
            "regret_high": np.maximum(costs - foresight.bound, 0),
        }
    replay = frames.get("feeder_replay")
    violations = None if replay is None else paths @ replay.sort(NODE)["ac_violation_hours"].to_numpy()
    rows = []
    for name, future in tree.futures.items():
        own = tree.within(name)[tree.leaves]
        expected = {key: float(np.average(each[own], weights=chances[own])) for key, each in figures.items()}
        rows.append(
            {
                "future": name,
                "parent": future.parent,
                "first_year": future.first_year,
                "probability": float(chances[own].sum()),
                "is_final": all(each.parent != name for each in tree.futures.values()),
                "ac_check": "not_run"
                if violations is None
                else "failed"
                if violations[own].any()
                else "passed",
                **{key: each if np.isfinite(each) else None for key, each in expected.items()},
            }
        )
    return tables.Futures.frame(rows)


def futures_kpis(
    problem: Problem,
    costs: np.ndarray,
    bound: float | None,
    foresight: Foresight | None,
    fixed: Incumbent | None,
) -> tuple[list[Kpi], list[str]]:
    """Each value with the range that the searches' gaps leave, and notes on those that are missing."""
    chances = problem.tree.probability[problem.tree.leaves]
    objective, values, notes = float(chances @ costs), {}, []
    least = objective if bound is None else bound
    if foresight is not None and np.isfinite(foresight.bound).all():
        known = float(chances @ foresight.cost), float(chances @ foresight.bound)
        values["value_of_perfect_information"] = objective - known[0], least - known[0], objective - known[1]
        regrets = float((costs - foresight.cost).max()), float((costs - foresight.bound).max())
        values["worst_regret"] = regrets[0], *regrets
    else:
        notes.append(
            "The regrets and the value of perfect information are left out: the time limit left no room."
        )
    if fixed is not None and fixed.fleet is not None and np.isfinite(fixed.bound):
        values["value_of_adapting"] = (
            fixed.cost - objective,
            min(fixed.bound, fixed.cost) - objective,
            fixed.cost - least,
        )
    elif fixed is not None and fixed.bound == np.inf:
        notes.append("No single plan is feasible in all futures, so being able to adapt has no price.")
    else:
        notes.append("The value of adapting is left out: the time limit left no room for it.")
    # Against the best adaptive plan, none can be negative. A given plan can be worse than a fixed one.
    floor = -np.inf if bound is None else 0.0
    return [
        Kpi(name + end, max(each, floor), "currency")
        for name, figures in values.items()
        for end, each in zip(("", "_low", "_high"), figures, strict=True)
    ], notes
