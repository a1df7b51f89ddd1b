"""Answers a swap study's question, or prices given spares."""

from dataclasses import replace

import numpy as np
import polars as pl

from ....schemas.errors import refuse
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import in_words
from ....schemas.study import Study
from ...common.progress import Progress
from ...common.words import listed
from .allocation import Choices, Envelope, Recursion, choices_of
from .faults import plan_faults
from .problem import Network, network_of
from .results import outcome_of
from .settings import SwapSettings
from .tables import Curve

CURVE_END = 0.999
"""The curve runs to this share of the highest fill rate that can be had, and at least to the plan."""
CURVE_POINTS = 400
ROUNDING = 1e-12


def solve(study: Study[SwapSettings], context: SolveContext) -> Outcome:
    progress, network = Progress(study.settings.solver, context), network_of(study)
    choices = choices_of(network)
    if reason := _why_impossible(network, choices):
        return progress.finish(Outcome("infeasible", reason), None)
    envelope, least = Envelope(choices), int(choices.least.sum())
    hoped = _extra_spares(network, least, envelope.bounds)
    # The envelope overrates only one station, so filling that one is enough for any answer.
    reach = max(hoped, envelope.bounds.searchsorted(CURVE_END * envelope.bounds[-1]))
    reach = min(reach + (choices.most - choices.least).max(), len(envelope.bounds) - 1)
    recursion = Recursion(choices, int(reach), lambda: progress.remaining_s > 0)
    if (best := recursion.best) is None:
        extra, target = hoped, _target(network)
        while choices.fill_rate(envelope.spares(extra)) < target and extra < reach:
            extra += 1
        spares, curve = envelope.spares(extra), Curve.frame()
        bound = network.objective(least + hoped, min(envelope.bounds[hoped], 1))
        notes = ("The time limit ended the exact recursion, so the plan is that of the concave envelope.",)
    else:
        extra = _extra_spares(network, least, best)
        spares, bound, notes = (
            recursion.spares(extra),
            network.objective(least + extra, min(best[extra], 1)),
            (),
        )
        counts = np.union1d(np.linspace(0, reach, CURVE_POINTS).astype(int), [extra])
        curve = Curve.frame({"spares": least + counts, "fill_rate": np.minimum(best[counts], 1)})
    start = progress.priced_start(lambda plan: _price(study, network, choices, plan))
    found = outcome_of(network, choices, spares)
    outcome = progress.finish(replace(found, notes=found.notes + notes), float(bound), start)
    return replace(outcome, tables=outcome.tables | {"swap_curve": curve})


def evaluate(study: Study[SwapSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
    progress, network = Progress(study.settings.solver, context), network_of(study)
    return progress.finish(_price(study, network, choices_of(network), plan), None)


def _target(network: Network) -> float:
    goal = network.settings.goal
    return (goal.target_fill_rate or 0) - ROUNDING if goal.question == "fewest_spares" else 0


def _extra_spares(network: Network, least: int, fill_rates: np.ndarray) -> int:
    """The answer in spares above the `least`, given the fill rate that each number of them yields."""
    goal = network.settings.goal
    if goal.question == "best_service":
        return min((goal.spares or 0) - least, len(fill_rates) - 1)
    if goal.question == "fewest_spares":
        return min(int(fill_rates.searchsorted(_target(network))), len(fill_rates) - 1)
    return int(np.argmin(network.objective(least + np.arange(len(fill_rates)), fill_rates)))


def _why_impossible(network: Network, choices: Choices) -> str | None:
    goal, floor = network.settings.goal, in_words(network.settings.service.min_station_fill_rate, "share")
    if cramped := [network.stations[index].name for index in np.flatnonzero(choices.least > choices.most)]:
        return f"Within max_spares, a fill rate of {floor} cannot be had at {listed(cramped)}."
    if goal.question == "best_service" and choices.least.sum() > (goal.spares or 0):
        return f"A floor of {floor} takes {choices.least.sum():,} spares, and goal.spares is {goal.spares:,}."
    if (highest := choices.fill_rate(choices.most)) < _target(network):
        return f"Within max_spares, the fill rate is at most {100 * highest:.3f} %."
    return None


def _price(study: Study[SwapSettings], network: Network, choices: Choices, plan: pl.DataFrame) -> Outcome:
    refuse(plan_faults(study, network, plan))
    given = dict(plan.select("station", "spares").rows())
    spares = np.array([given.get(station.name, 0) for station in network.stations], dtype=np.int64)
    fill_rate = choices.fill_rate(spares)
    gives = f"These spares give a fill rate of {100 * fill_rate:.3f} %"
    if below := [network.stations[index].name for index in np.flatnonzero(spares < choices.least)]:
        return Outcome("infeasible", f"{gives}, but miss service.min_station_fill_rate at {listed(below)}.")
    if fill_rate < _target(network):
        return Outcome("infeasible", f"{gives}, which misses goal.target_fill_rate.")
    return outcome_of(network, choices, spares)
