"""An allocation of spares as result tables, KPIs and words."""

from dataclasses import replace

import numpy as np
import polars as pl

from ....schemas.outcome import Kpi, Outcome
from ...common.words import counted, listed
from ...scenarios.local_time import HOURS_PER_DAY
from .allocation import Choices, Envelope, choices_of, in_proportion
from .fill_rates import day_of, fill_by_step
from .problem import Network
from .simulation import replayed_fill_rate
from .tables import Allocation, Baselines, Hours

REPLAY_SHORTFALL = 0.02
"""A replay of the log that is further below the model's fill rate gets a warning."""


def outcome_of(network: Network, choices: Choices, spares: np.ndarray) -> Outcome:
    total, fill_rate = int(spares.sum()), choices.fill_rate(spares)
    plan = _plan(network, choices, spares)
    steady = None
    if not network.is_steady:
        steady = choices_of(replace(network, stations=[each.at_mean_rate() for each in network.stations]))
    baselines = _baselines(network, choices, spares, steady)
    served = plan.filter(pl.col("arrivals_per_hour") > 0)
    figures = {
        "fill_rate": fill_rate,
        "lowest_station_fill_rate": min(served["fill_rate"]),
        **{f"{rule}_fill_rate": rate for rule, rate in baselines.select("rule", "fill_rate").rows()[1:]},
    }
    if steady is not None:
        figures["fill_rate_if_steady"] = steady.fill_rate(spares)
    if logged := [
        (each.swaps.height, rate)
        for each, rate in zip(network.stations, plan["replayed_fill_rate"], strict=True)
        if each.swaps is not None
    ]:
        swaps, rates = zip(*logged, strict=True)
        figures["replayed_fill_rate"] = float(np.average(rates, weights=swaps))
    empty = served.filter(spares=0)
    wait = network.settings.service.wait_minutes
    warnings = _warnings(figures)
    return Outcome(
        status="feasible",
        summary=f"Keep {counted(total, 'spare')} at {np.count_nonzero(spares):,} of "
        f"{counted(len(spares), 'station')}. Then {100 * fill_rate:.2f} % of customers leave within "
        f"{wait:g} min.",
        objective=float(network.objective(total, fill_rate)),
        plan=plan,
        kpis=(
            Kpi("spares", total),
            Kpi("empty_stations", empty.height),
            *(Kpi(name, value, "share") for name, value in figures.items()),
        ),
        tables={"swap_baselines": baselines, "swap_hours": _hours(network, spares)},
        notes=(*warnings, *_notes(network, total, empty), *network.notes),
        warnings=warnings,
    )


def _plan(network: Network, choices: Choices, spares: np.ndarray) -> pl.DataFrame:
    window, use_logged = network.settings.service.window_minutes, network.settings.charging.use_logged
    stations = zip(
        network.stations, spares.tolist(), choices.station_fill_rates(spares).tolist(), strict=True
    )
    return Allocation.frame(
        [
            (
                each.name,
                count,
                each.rates.mean(),
                rate,
                replayed_fill_rate(each, count, window, use_logged),
                each.spares_now,
            )
            for each, count, rate in stations
        ]
    )


def _baselines(
    network: Network, choices: Choices, spares: np.ndarray, steady: Choices | None
) -> pl.DataFrame:
    total, is_used = int(spares.sum()), network.weights > 0
    rules = {
        "plan": spares,
        "envelope": Envelope(choices).spares(total - choices.least.sum()),
        "proportional": in_proportion(total, network.weights),
        "equal": in_proportion(total, 1.0 * is_used),
    }
    if steady is not None and (steady.least <= steady.most).all() and steady.least.sum() <= total:
        rules["mean_rate"] = Envelope(steady).spares(total - steady.least.sum())
    if any(each.spares_now is not None for each in network.stations):
        rules["spares_now"] = np.array([each.spares_now or 0 for each in network.stations])
    return Baselines.frame(
        [
            (rule, int(each.sum()), choices.fill_rate(each), int((is_used & (each == 0)).sum()))
            for rule, each in rules.items()
        ]
    )


def _hours(network: Network, spares: np.ndarray) -> pl.DataFrame:
    if network.is_steady:
        return Hours.frame()
    served = np.zeros(HOURS_PER_DAY)
    for station, count in zip(network.stations, spares.tolist(), strict=True):
        by_step = fill_by_step(day_of(station, network.settings.service.window_minutes), count)
        served += station.rates * (
            by_step if station.is_steady else by_step.reshape(HOURS_PER_DAY, -1).mean(axis=1)
        )
    hours = enumerate(zip(network.hourly_arrivals.tolist(), served.tolist(), strict=True))
    return Hours.frame([(hour, rate, in_time / rate if rate else None) for hour, (rate, in_time) in hours])


def _warnings(figures: dict[str, float]) -> tuple[str, ...]:
    replayed = figures.get("replayed_fill_rate", 1)
    if replayed >= figures["fill_rate"] - REPLAY_SHORTFALL:
        return ()
    return (
        f"In a replay of the log, only {100 * replayed:.1f} % of customers leave in time. They come in "
        "bunches, or some days are busier than others. Plan from the log of the busy days.",
    )


def _notes(network: Network, total: int, empty: pl.DataFrame) -> list[str]:
    goal, notes = network.settings.goal, []
    if abandoned := empty.filter(pl.col("fill_rate") < 0.5)["station"].to_list():
        notes.append(
            f"The plan gives up on {counted(len(abandoned), 'station')}, where most customers will be late: "
            f"{listed(abandoned, 4)}. To serve them all, set service.min_station_fill_rate."
        )
    if network.is_steady:
        notes.append(
            "Arrivals are taken as steady all day. With rush hours, service will be much worse than this: "
            "give tables.swaps or tables.day_profile."
        )
    if goal.question == "best_service" and (unused := (goal.spares or 0) - total):
        notes.append(f"Of goal.spares, {unused:,} are not used.")
    return notes
