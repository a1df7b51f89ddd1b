"""What to change after a check that found the model wanting. The published settings are never changed."""

from dataclasses import replace
from functools import partial

import numpy as np

from ....schemas.study import Study
from ..formulation.calibration import Calibration
from ..inputs.problem import Problem
from ..inputs.scenarios import refine_scenarios
from ..inputs.settings import FeederSettings
from .ac_check import TOLERANCES, CheckedHours
from .assessment import COST_TOLERANCE, LOSS_TOLERANCE, Assessment, scenario_periods

# In one round, at most this many hours, or days, become scenarios, and this many are cut in two.
_MOST_HOURS = 24
_MOST_DAYS = 2
# If the cost is off by more than this many tolerances, more scenarios are cut in proportion, up to this
# factor.
_BOLD_ERROR = 3
_BOLDEST = 4
# A branch's losses are scaled by at most this share in one round. If it is further off it has too few
# segments, so they are made finer by this factor, up to this limit.
_MOST_LOSS_STEP = 0.1
_FINER = 1.5
_FINEST = 8
# The model's error in the losses falls with about this power of the fineness. The first search gets segments
# that leave room for a rough plan's error to differ from the last one's.
_ERROR_POWER = 1.2
_FIRST_LOSS_TOLERANCE = 0.75 * LOSS_TOLERANCE
# The first fineness is a power of this, so that one night's model is that of the next.
_FINENESS_STEP = 1.4
# A credit is worth another round if it changes by more than the AC check could tell: in squared voltage, and
# as a share of the peak load. The corrections must also move the cost by this share of the gap.
_LEAST_VOLTAGE_CHANGE = 0.002
_LEAST_LOSS_CHANGE = 0.002
_LEAST_GAP_SHARE = 0.5
# Before the first search a correction costs next to nothing, so a smaller share is enough.
_FIRST_GAP_SHARE = 0.25
# On an unbalanced network, new offsets make up for most of a first overload, so its margin is at most this.
_FIRST_PHASE_MARGIN = 0.01


def fitted_to_rough_plan(calibration: Calibration, assessment: Assessment) -> Calibration:
    """With the loss segments and the capacitors' voltages that a rough plan calls for. The same object if
    both are accurate enough.

    The first of both are made for the loads alone. Generation and capacitors can leave much smaller flows,
    whose losses those segments overstate, and higher voltages, at which capacitors give more.
    """
    scale, stake = _shunt_voltages(calibration, assessment)
    if stake > _FIRST_GAP_SHARE * _gap_in_money(assessment):
        calibration = replace(calibration, shunt_voltage_scale=scale)
    if assessment.loss_error <= _FIRST_LOSS_TOLERANCE:
        return calibration
    steps = np.log(assessment.loss_error / _FIRST_LOSS_TOLERANCE) / _ERROR_POWER / np.log(_FINENESS_STEP)
    return replace(
        calibration, fineness=min(calibration.fineness * _FINENESS_STEP ** np.ceil(steps), _FINEST)
    )


def _gap_in_money(assessment: Assessment) -> float:
    """Of the operating cost in all years, for which the checked ones stand."""
    problem = assessment.problem
    return (
        problem.settings.solver.gap * abs(assessment.total("cost")) * problem.years / len(assessment.checks)
    )


def recalibrated(
    calibration: Calibration, assessment: Assessment, fleet: np.ndarray
) -> tuple[Calibration, bool]:
    """The calibration that the check suggests, and whether it is worth another search."""
    problem = assessment.problem
    if problem.settings.is_published:
        return calibration, False
    everything = [*assessment.on_scenarios.values(), *assessment.on_history.values()]
    excess = np.max([each.model_excess for each in everything], axis=0)
    margins = np.where(excess > TOLERANCES[:, None], excess, 0)
    corrected, stake, changes_limits = _corrected(calibration, assessment, fleet)
    moves_cost = stake > _LEAST_GAP_SHARE * _gap_in_money(assessment)
    # Curtailment that is forbidden has no price to show what more room would be worth.
    may_gain = moves_cost or (changes_limits and problem.has_uncurtailable_supply)
    if assessment.misses_losses:
        model, true = np.sum([each.series_lost_mwh for each in assessment.checks], axis=0)
        ratio = np.divide(true, model, out=np.ones_like(true), where=model > 1e-9)
        ratio = np.clip(ratio, 1 - _MOST_LOSS_STEP, 1 + _MOST_LOSS_STEP)
        corrected = replace(corrected, loss_scale=calibration.loss_scale * ratio)
    if calibration.phases is not None:
        corrected, is_needed = _with_phases(corrected, assessment, margins[2])
        return corrected, is_needed or may_gain
    # Where a guard has a credit, that makes up for the error.
    margins[1] *= ~np.isfinite([each.corrections.voltage_credit for each in everything]).any(axis=0)
    corrected = replace(
        corrected,
        voltage_min_margin_pu=calibration.voltage_min_margin_pu + margins[0],
        voltage_max_margin_pu=calibration.voltage_max_margin_pu + margins[1],
        rating_share=calibration.rating_share / (1 + margins[2]),
    )
    is_inexact = assessment.misses_losses or assessment.misses_voltage
    if is_inexact:
        corrected = replace(corrected, fineness=min(_FINER * calibration.fineness, _FINEST))
    return corrected, bool(is_inexact or (excess > TOLERANCES[:, None]).any() or may_gain)


def _with_phases(
    calibration: Calibration, assessment: Assessment, overload: np.ndarray
) -> tuple[Calibration, bool]:
    """The offsets are measured again around the checked plan."""
    from ..phases.checking import relearnt

    assert calibration.phases is not None
    on_scenarios = {year: each.phases for year, each in assessment.on_scenarios.items() if each.phases}
    on_history = [each.phases for each in assessment.on_history.values() if each.phases]
    phases, breaks_voltage = relearnt(calibration.phases, on_scenarios, on_history, TOLERANCES[0])
    overload = overload if calibration.phases.plan else np.minimum(overload, _FIRST_PHASE_MARGIN)
    is_inexact = assessment.misses_losses or assessment.misses_voltage
    corrected = replace(
        calibration,
        phases=phases,
        rating_share=calibration.rating_share / (1 + overload),
        fineness=min(_FINER * calibration.fineness, _FINEST)
        if assessment.misses_losses
        else calibration.fineness,
    )
    return corrected, bool(is_inexact or breaks_voltage or overload.any())


def _corrected(
    calibration: Calibration, assessment: Assessment, fleet: np.ndarray
) -> tuple[Calibration, float, bool]:
    """With the measured credits and capacitor voltages. Also gives the cost that their notable changes are
    worth, and whether a credit changed notably.

    A year takes them from the nearest year that was checked. The hours of history are more extreme than the
    scenarios, so no credit is larger than that of the nearest replayed year.
    """
    problem = assessment.problem
    voltage, loss = calibration.voltage_credit.copy(), calibration.loss_credit_mw.copy()
    scale, stake = _shunt_voltages(calibration, assessment)
    peak_mw = problem.peak_loads[0].clip(min=0).sum(axis=0).max()
    changes_limits, generation_mw = False, problem.generation_mw(fleet)
    for year in range(problem.years):
        own, *others = (
            _nearest(problem, checks, year).corrections
            for checks in (assessment.on_scenarios, assessment.on_history)
            if checks
        )
        for credit, name, worth, least_change in (
            (voltage, "voltage_credit", own.voltage_worth, _LEAST_VOLTAGE_CHANGE),
            (loss, "loss_credit_mw", own.loss_worth, _LEAST_LOSS_CHANGE * peak_mw),
        ):
            measured = np.min([getattr(each, name) for each in (own, *others)], axis=0)
            change = np.where(np.isfinite(measured), measured - credit[year], 0)
            credit[year] += change
            notable = np.abs(change) * (np.abs(change) > least_change)
            stake, changes_limits = stake + float(worth @ notable), changes_limits or bool(notable.any())
        known = calibration.generation_mw
        if any(not np.isclose(each[year], known[name][year]) for name, each in generation_mw.items()):
            stake += own.excess_while_exporting
    corrected = replace(
        calibration,
        voltage_credit=voltage,
        loss_credit_mw=loss,
        shunt_voltage_scale=scale,
        generation_mw=generation_mw,
    )
    return corrected, stake, changes_limits


def _shunt_voltages(calibration: Calibration, assessment: Assessment) -> tuple[np.ndarray, float]:
    """The measured `shunt_voltage_scale`, and the cost that its notable changes are worth."""
    problem = assessment.problem
    scale, stake = calibration.shunt_voltage_scale.copy(), 0.0
    for year in range(problem.years):
        if fit := _nearest(problem, assessment.on_scenarios, year).shunt_fit:
            scale[year], stake = fit.scale, stake + fit.stake
    return scale, stake


def _nearest(problem: Problem, checks: dict[int, CheckedHours], year: int) -> CheckedHours:
    return checks[min(checks, key=partial(problem.tree.distance, year))]


def with_missed_hours(study: Study[FeederSettings], assessment: Assessment) -> Study[FeederSettings]:
    """The study with more scenarios where they misjudged the cost. The same object if all is well."""
    hours, length = assessment.history, study.settings.hours_per_period
    misses_hours = (length == 1 and assessment.misses_unserved) or (
        assessment.misses_forbidden and assessment.verdict == "failed"
    )
    if hours is None or not (assessment.misses_cost or misses_hours):
        return study
    if (stands_for := scenario_periods(hours, length)) is None:
        return study
    most, every = _MOST_HOURS if length == 1 else _MOST_DAYS, scenario_periods(study.tables["hours"], length)
    sizes = np.bincount(stands_for if every is None else every)
    # Where only some hours are replayed one by one, the others are means, which have no row.
    rows = (
        hours["row"].fill_null(-1).to_numpy()[::length]
        if "row" in hours
        else length * np.arange(len(stands_for))
    )
    misjudged, missed = np.zeros(len(sizes)), np.zeros(len(stands_for))
    for year, replay in assessment.on_history.items():
        true, believed = (
            (each.weights_h * each.hourly["cost"]).reshape(-1, length).sum(axis=1)
            for each in (replay, assessment.on_scenarios[year])
        )
        misjudged += believed - np.bincount(stands_for, true)
        needed = replay.hourly["unserved"] + replay.hourly["forbidden"]
        missed += needed.reshape(-1, length).sum(axis=1) * (sizes[stands_for] > 1) * (rows >= 0)
    isolate = np.argsort(-missed, kind="stable")[:most]
    misjudged[sizes == 1] = 0
    boldness = (
        np.clip(abs(assessment.cost_error) / COST_TOLERANCE / _BOLD_ERROR, 1, _BOLDEST) if length == 1 else 1
    )
    split = np.argsort(-np.abs(misjudged), kind="stable")[: int(boldness * most)]
    isolate, split = isolate[missed[isolate] > 0], split[misjudged[split] != 0]
    if not len(isolate) and not len(split):
        return study
    return replace(study, tables=study.tables | refine_scenarios(study, rows[isolate], split * length + 1))
