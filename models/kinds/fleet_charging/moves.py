"""The compiled loops: vehicles that negotiate for points, and the first-come replay."""

from typing import NamedTuple

import numpy as np

from ...common.compiling import compiled, compiled_entry
from .problem import TOLERANCE_KM, Chances, Log

URGENCY_PER_ROUND = 0.3
"""How fast an overload becomes dearer than a moment that was contested before."""
HISTORY_SHARE = 0.5


class Bookings(NamedTuple):
    plugged: np.ndarray
    """By chance."""
    plugs: np.ndarray
    """By moment: the vehicles plugged in."""
    history: np.ndarray
    """By moment: what past overloads add to its price."""
    flat: np.ndarray
    """By vehicle: it has no schedule that lasts."""


@compiled
def _book(chances: Chances, bookings: Bookings, chance: int, change: int) -> None:
    bookings.plugged[chance] = change > 0
    for moment in range(chances.first_moment[chance], chances.end_moment[chance]):
        bookings.plugs[moment] += change


@compiled
def _must_choose(log: Log, chances: Chances, bookings: Bookings, points: np.ndarray, vehicle: int) -> bool:
    first, end = log.first_row[vehicle], log.first_row[vehicle + 1]
    for chance in range(chances.first_chance[first], chances.first_chance[end]):
        if bookings.plugged[chance]:
            for moment in range(chances.first_moment[chance], chances.end_moment[chance]):
                if bookings.plugs[moment] > points[chances.moment_site[moment]]:
                    return True
    return bookings.flat[vehicle]


@compiled
def _first_shortfall(log: Log, vehicle: int, row: int, taken_km: np.ndarray, level_km: np.ndarray) -> int:
    """Drive on from `row`, noting the range on leaving each. Returns the row that is not reached, or -1."""
    level = log.start_km if row == log.first_row[vehicle] else level_km[row - 1]
    for at in range(row, log.first_row[vehicle + 1]):
        level -= log.km[at]
        if level < -TOLERANCE_KM:
            return at
        level = level_km[at] = min(level + taken_km[at], log.range_km)
    return -1


@compiled
def _choose(
    log: Log,
    chances: Chances,
    bookings: Bookings,
    points: np.ndarray,
    vehicle: int,
    urgency: float,
    scratch: np.ndarray,
    random: np.random.Generator,
) -> None:
    """Schedule a vehicle anew: at each shortfall, take the earlier chance that is cheapest per usable km."""
    taken_km, level_km, ahead_km, prices = scratch[0], scratch[1], scratch[2], scratch[3]
    first, end = log.first_row[vehicle], log.first_row[vehicle + 1]
    ahead = 0.0
    for row in range(end - 1, first - 1, -1):
        ahead += log.km[row]
        taken_km[row], ahead_km[row] = 0.0, ahead
        for chance in range(chances.first_chance[row], chances.first_chance[row + 1]):
            if bookings.plugged[chance]:
                _book(chances, bookings, chance, -1)
            history, overload = 0.0, 0
            for moment in range(chances.first_moment[chance], chances.end_moment[chance]):
                history += bookings.history[moment]
                overload += max(bookings.plugs[moment] + 1 - points[log.site[row]], 0)
            # A little noise keeps vehicles with the same day from making the same choices for ever.
            prices[chance] = (1 + history) * (1 + urgency * overload) * (1 + 0.05 * random.random())
    short = _first_shortfall(log, vehicle, first, taken_km, level_km)
    while short > first:
        best, best_price, room_km = -1, np.inf, ahead_km[short] - level_km[short - 1]
        for row in range(short - 1, first - 1, -1):
            room_km = min(room_km, log.range_km - level_km[row])
            if room_km <= 0:
                break
            if log.site[row] >= 0 and points[log.site[row]] > 0:
                for chance in range(chances.first_chance[row], chances.first_chance[row + 1]):
                    price = prices[chance] / min(chances.km[chance], room_km)
                    if price < best_price and not bookings.plugged[chance]:
                        best, best_price = chance, price
        if best < 0:
            break
        _book(chances, bookings, best, 1)
        taken_km[chances.row[best]] += chances.km[best]
        short = _first_shortfall(log, vehicle, chances.row[best], taken_km, level_km)
    bookings.flat[vehicle] = short >= 0
    # Later choices may have made a contested one needless.
    for chance in range(chances.first_chance[first], chances.first_chance[end]):
        if short < 0 and bookings.plugged[chance] and prices[chance] > 2:
            row = chances.row[chance]
            taken_km[row] -= chances.km[chance]
            if _first_shortfall(log, vehicle, first, taken_km, level_km) < 0:
                _book(chances, bookings, chance, -1)
            else:
                taken_km[row] += chances.km[chance]


@compiled_entry
def negotiate(
    log: Log,
    chances: Chances,
    bookings: Bookings,
    points: np.ndarray,
    patience: int,
    pressure: np.ndarray,
    scratch: np.ndarray,
    random: np.random.Generator,
) -> tuple[int, int]:
    """Let vehicles in overloaded moments choose again, until none is or `patience` rounds bring no gain.

    Returns the least overload met, and the number of choices. `pressure` gains each site's overloads.
    """
    least, least_round, rounds, choices = 2**60, 0, 0, 0
    while least > 0 and rounds - least_round <= patience:
        overload = 0
        for vehicle in range(len(bookings.flat)):
            if _must_choose(log, chances, bookings, points, vehicle):
                _choose(
                    log, chances, bookings, points, vehicle, 1 + URGENCY_PER_ROUND * rounds, scratch, random
                )
                choices += 1
            overload += bookings.flat[vehicle]
        for moment in range(len(bookings.plugs)):
            excess = bookings.plugs[moment] - points[chances.moment_site[moment]]
            if excess > 0:
                overload += excess
                bookings.history[moment] += HISTORY_SHARE * excess
                pressure[chances.moment_site[moment]] += 1
        if overload < least:
            least, least_round = overload, rounds
        rounds += 1
    return least, choices


@compiled_entry
def queue(
    log: Log,
    arrivals: np.ndarray,
    first_point: np.ndarray,
    holds_point: bool,
    free_at: np.ndarray,
    level_km: np.ndarray,
    missing_km: np.ndarray,
    charges: np.ndarray,
) -> None:
    """Replay the rows in the order of `arrivals`. Each vehicle takes the point that is free soonest.

    A vehicle that runs flat goes on from empty, and `missing_km` gains what it lacked.
    `charges` gets each row's minutes of plugging and unplugging, and the range gained.
    """
    for row in arrivals:
        vehicle, site = log.vehicle[row], log.site[row]
        level = level_km[vehicle] - log.km[row]
        if level < -TOLERANCE_KM:
            missing_km[vehicle] -= level
            level = 0.0
        is_full = level > log.range_km - TOLERANCE_KM
        if site >= 0 and first_point[site] < first_point[site + 1] and not is_full:
            point = first_point[site]
            for other in range(point + 1, first_point[site + 1]):
                if free_at[other] < free_at[point]:
                    point = other
            begin = max(log.arrive[row], free_at[point])
            if begin < log.depart[row] - 1e-9:
                gained_km = min(log.km_per_minute * (log.depart[row] - begin), log.range_km - level)
                full_at = min(begin + gained_km / log.km_per_minute, log.depart[row])
                free_at[point] = log.depart[row] if holds_point else full_at
                charges[0, row], charges[1, row], charges[2, row] = begin, free_at[point], gained_km
                level += gained_km
        level_km[vehicle] = level
