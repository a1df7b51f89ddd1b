"""On a large circuit, the hours of history that a replay solves one by one.

They are the extremes of each phase of each branch, and of the voltage that they cause. The other hours of
each scenario are replayed as their mean, so that energy and cost still cover the whole year.
"""

import numpy as np
import polars as pl

from ..inputs.problem import Problem
from ..inputs.profiles import FLAT, output_profile
from .feeder import PhaseFeeder

# All hours are replayed up to this many nodes times hours. Beyond, there is room for the second figure.
_ALL_UP_TO, _ROOM = 12_000_000, 2_000_000
_FEWEST_HOURS = 240
_MOST_PLACES = 400


def replayed_hours(
    problem: Problem, feeder: PhaseFeeder, history: pl.DataFrame, fleet: np.ndarray
) -> pl.DataFrame:
    """Rows of `history` with their `row` there, and then the means, which have neither that nor a time."""
    asked, length, nodes = (
        problem.settings.replay.hours,
        problem.settings.hours_per_period,
        feeder.circuit.earth,
    )
    if asked == "all" or (asked is None and nodes * history.height <= _ALL_UP_TO):
        return history
    count = max((asked or max(_ROOM // nodes, _FEWEST_HOURS)) // length, 1)
    if count * length >= history.height:
        return history
    ranks = stress_ranks(problem, feeder, history, problem.last_year, fleet[problem.last_year])
    ranks = (
        np.minimum(ranks, stress_ranks(problem, feeder, history, 0, fleet[0])).reshape(-1, length).min(axis=1)
    )
    is_chosen = np.repeat(np.argsort(np.argsort(ranks, kind="stable")) < count, length)
    numbered = history.with_columns(row=pl.int_range(pl.len()), of_day=pl.int_range(pl.len()) % length)
    series = [name for name in history.columns if name not in ("time_utc", "hours", "scenario")]
    rest = (
        numbered.filter(~is_chosen).group_by("scenario", "of_day").agg(pl.sum("hours"), pl.col(series).mean())
    )
    return pl.concat([numbered.filter(is_chosen), rest.sort("scenario", "of_day")], how="diagonal").drop(
        "of_day"
    )


def stress_ranks(
    problem: Problem, feeder: PhaseFeeder, history: pl.DataFrame, year: int, fleet: np.ndarray
) -> np.ndarray:
    """By hour: low if it is among the first by some measure of stress. The whole feeder's measures count
    most.
    """
    network = problem.network

    def profile(name: str) -> np.ndarray:
        return np.ones(history.height) if name == FLAT else history[name].to_numpy()

    names, by_phase = feeder.demand.by_phase_and_bus(year)
    values, outputs = np.array([profile(name) for name in names], np.float32), []
    for name in problem.settings.generators:
        own = np.zeros(by_phase.shape[:2])
        for site in (site for site in problem.sites if site.name == name):
            own[site.bus] -= fleet[site.index] * site.asset.generation_kw / 1000 / 3
        by_phase, outputs = np.dstack([by_phase, own]), [*outputs, profile(output_profile(name))]
    values = np.vstack([values, *outputs], dtype=np.float32)
    flows = [network.sum_below(each) for each in (np.real(by_phase), np.imag(by_phase))]
    drops = network.sum_since_held(
        network.resistance_pu[:, None, None] * flows[0] + network.reactance_pu[:, None, None] * flows[1]
    )
    is_end = np.bincount(network.parent[1:], minlength=len(network.buses)) == 0
    ranks = np.full(history.height, np.inf)
    for measures, sizes in (
        (flows[0][:1], np.ones((1, 1))),
        (flows[0], 1 / np.maximum(network.rating_mva, 1e-9)[:, None]),
        (drops[is_end], np.ones((1, 1))),
    ):
        measures = (measures * sizes[:, :, None]).reshape(-1, len(values))
        measures = measures[np.argsort(-np.abs(measures).sum(axis=1), kind="stable")[:_MOST_PLACES]]
        # Places with the same mix of profiles have the same worst hours.
        scaled = measures / np.maximum(np.abs(measures).sum(axis=1, keepdims=True), 1e-30)
        first = np.sort(np.unique(scaled.round(2), axis=0, return_index=True)[1])
        for number, measure in enumerate(each for each in scaled[first] if each.any()):
            order = np.argsort(np.argsort(measure.astype(np.float32) @ values, kind="stable"))
            ranks = np.minimum(ranks, (0.5 + np.minimum(order, len(order) - 1 - order)) * (1 + number) ** 0.5)
    return ranks
