"""Plays a station's arrivals through, first come, first served: those of the log, or random ones."""

import math

import numpy as np

from .problem import Station

BATCHES = 20


def served_in_time(arrivals: np.ndarray, charges: np.ndarray, spares: int, window: float) -> np.ndarray:
    """The k-th customer gets the k-th battery to be full. All times are minutes, with arrivals in order."""
    at_hand = np.full(min(spares, len(arrivals)), -np.inf)
    full_at = np.concatenate([at_hand, np.sort(arrivals + charges)])[: len(arrivals)]
    return full_at <= arrivals + window + 1e-7


def replayed_fill_rate(station: Station, spares: int, window: float, use_logged: bool) -> float | None:
    """With the log's own arrivals. Charge times that it lacks are drawn at random."""
    if station.swaps is None:
        return None
    times = station.swaps["time"]
    charges = station.charge.draw(np.random.default_rng(0), len(times))
    if use_logged:
        logged = station.swaps["charge_minutes"].to_numpy()
        charges = np.where(np.isnan(logged), charges, logged)
    arrivals = (times - times[0]).dt.total_seconds().to_numpy() / 60
    return float(served_in_time(arrivals, charges, spares, window).mean())


def simulated_fill_rate(station: Station, spares: int, window: float, customers: int) -> tuple[float, float]:
    """The fill rate with about so many random arrivals, and its standard error from batches of whole days."""
    random = np.random.default_rng(0)
    margin_days = math.ceil(max(station.charge.longest, window) / 1440)
    batch_days = max(math.ceil(customers / BATCHES / station.rates.sum()), margin_days)
    days = BATCHES * batch_days + 2 * margin_days
    counts = random.poisson(station.rates * days)
    day, hour = random.integers(days, size=counts.sum()), np.repeat(np.arange(24), counts)
    arrivals = np.sort(60 * (24 * day + hour + random.random(len(hour))))
    served = served_in_time(arrivals, station.charge.draw(random, len(arrivals)), spares, window)
    batch = (arrivals // 1440 - margin_days) // batch_days
    means = [served[batch == number].mean() for number in range(BATCHES)]
    return float(served[(batch >= 0) & (batch < BATCHES)].mean()), float(
        np.std(means, ddof=1) / math.sqrt(BATCHES)
    )
