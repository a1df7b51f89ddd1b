"""What to change after a replay that found the model wanting. The published settings are never changed."""

from dataclasses import replace

import numpy as np

from ....schemas.study import Study
from ..formulation.loss_segments import Calibration
from ..inputs.scenarios import refine_scenarios
from ..inputs.settings import FeederSettings
from .assessment import COST_TOLERANCE, LOSS_TOLERANCE, VOLTAGE_TOLERANCE_PU, Assessment
from .replay import TOLERANCES

# In one round, at most this many hours, or days, become scenarios, and this many are cut in two.
_MOST_HOURS = 24
_MOST_DAYS = 2


def recalibrated(calibration: Calibration, assessment: Assessment) -> Calibration:
    """Segments fitted to the AC losses, and margins where a limit broke. The same object if all is well."""
    if assessment.problem.settings.network.loss_model == "uniform":
        return calibration
    if abs(assessment.loss_error) > LOSS_TOLERANCE or assessment.voltage_error_pu > VOLTAGE_TOLERANCE_PU:
        model, true = np.sum([each.lost_mwh for each in assessment.replays], axis=0)
        if abs(assessment.loss_error) > LOSS_TOLERANCE:
            ratio = np.divide(true, model, out=np.ones_like(true), where=model > 1e-9)
            # A branch that is far off has too few segments, which `fineness` mends.
            ratio = np.clip(ratio, 0.9, 1.1)
            calibration = replace(calibration, loss_scale=calibration.loss_scale * ratio)
        calibration = replace(calibration, fineness=min(1.5 * calibration.fineness, 4))
    excess = np.max([each.excess for each in assessment.replays], axis=0)
    margins = np.where(excess > TOLERANCES[:, None], excess, 0)
    if not margins.any():
        return calibration
    return replace(
        calibration,
        voltage_min_margin_pu=calibration.voltage_min_margin_pu + margins[0],
        voltage_max_margin_pu=calibration.voltage_max_margin_pu + margins[1],
        rating_share=calibration.rating_share / (1 + margins[2]),
    )


def with_missed_hours(study: Study[FeederSettings], assessment: Assessment) -> Study[FeederSettings]:
    """The study with more scenarios where they misjudged the cost. The same object if all is well."""
    hours, length = study.tables.get("hours"), study.settings.hours_per_period
    # A day costs 24 hours' work, so days are added only for an error that the gap asked would show.
    tolerance = COST_TOLERANCE if length == 1 else max(COST_TOLERANCE, study.settings.solver.gap)
    misses_cost = abs(assessment.cost_error) > tolerance
    if (
        hours is None
        or hours["scenario"].has_nulls()
        or not (misses_cost or (length == 1 and assessment.misses_unserved))
    ):
        return study
    most = _MOST_HOURS if length == 1 else _MOST_DAYS
    stands_for, weights = (
        (hours["scenario"].to_numpy()[::length] - 1) // length,
        hours["hours"].to_numpy()[::length],
    )
    merged = np.bincount(stands_for)[stands_for] > 1
    misjudged, unserved = np.zeros(stands_for.max() + 1), np.zeros(len(stands_for))
    for replay, dispatch in zip(assessment.replays, assessment.on_scenarios, strict=True):
        true = np.bincount(stands_for, weights * replay.hourly["cost"].reshape(-1, length).sum(axis=1))
        misjudged += dispatch.hours.weight_h * dispatch.total_costs() - true
        unserved += replay.hourly["unserved"].reshape(-1, length).sum(axis=1) * merged
    isolate = np.argsort(-unserved, kind="stable")[:most]
    misjudged[np.bincount(stands_for) == 1] = 0
    split = np.argsort(-np.abs(misjudged), kind="stable")[:most]
    isolate, split = isolate[unserved[isolate] > 0], split[misjudged[split] != 0]
    if not len(isolate) and not len(split):
        return study
    return replace(study, tables=study.tables | refine_scenarios(study, isolate * length, split * length + 1))
