"""Cumulative registers: recognises them, and turns their readings into the energy between readings."""

from dataclasses import dataclass

import numpy as np

from .intervals import HOUR_S

_JUMP = 30
"""A rate this many times the usual highest is a new meter or a faulty reading, and no load."""


@dataclass(frozen=True)
class Differences:
    start: np.ndarray
    end: np.ndarray
    energy: np.ndarray
    resets: np.ndarray
    """The times after which the register was reset or exchanged. Those intervals are left out."""
    stray_count: int
    """The readings that left the register's course and came back to it, which were skipped."""


def looks_cumulative(time: np.ndarray, values: np.ndarray, is_energy: bool) -> bool:
    """A load falls about as often as it rises. A register falls only when it is reset."""
    sizes = np.abs(values)
    changes = np.diff(sizes)
    rises, falls = changes[changes > 0], changes < 0
    if len(rises) < 5:
        return False
    is_high = np.median(sizes) > 200 * np.median(rises)
    is_brief = len(rises) < 12 or time[-1] - time[0] < 18 * HOUR_S
    is_steady = len(rises) >= 8 and not falls.any() and np.median(sizes) > 30 * np.median(rises)
    if is_brief and not is_high and not is_steady:
        return False  # a morning's ramp
    # Equal steps are a ramp that someone made up, unless they count energy on and on.
    is_ramp = np.isclose(rises, np.median(rises)).mean() > 0.9
    if is_ramp and not (is_energy and (is_high or (len(rises) >= 100 and not falls.any()))):
        return False
    if not is_energy and len(rises) < 40:
        return False
    # A register that jitters or runs backwards still gets somewhere, while a load goes round in circles.
    progress = abs(changes.sum()) / np.abs(changes).sum()
    least = 0.2 if np.median(sizes) > 1000 * np.median(rises) else 0.7
    if (
        is_energy
        and progress > least
        and time[-1] - time[0] > 47 * HOUR_S
        and np.abs(changes).max() < abs(changes.sum()) / 5
    ):
        return True
    resets = int((falls & (sizes[1:] < 0.25 * sizes[:-1])).sum())
    others = falls.sum() - resets
    return (
        others <= len(rises) / 50 + (is_high and len(rises) > 20)
        and resets <= len(rises) / (5 if is_energy else 50) + is_high
    )


def differences(time: np.ndarray, readings: np.ndarray, may_fall: bool) -> Differences:
    """`time` is sorted. A register that `may_fall` runs backwards while the flow reverses."""
    keep = ~_strays(readings, may_fall)
    time, readings = time[keep], readings[keep]
    # Rounded, since the difference of two large readings has false last digits.
    energy = np.diff(readings)
    if len(energy) and (top := np.abs(readings).max()):
        energy = np.round(energy, 13 - int(np.ceil(np.log10(top))))
    rate = np.abs(energy) / np.diff(time)
    broken = np.zeros(len(energy), bool) if may_fall else energy < 0
    moving = rate[~broken & (rate > 0)]
    if len(moving) >= 10:
        # A house's load leaps too, but never by a good part of all that its register has counted.
        is_large = np.abs(energy) > 0.01 * np.minimum(np.abs(readings[1:]), np.abs(readings[:-1]))
        usual = np.quantile(moving, 0.99 if len(moving) > 500 else 0.9, method="lower")
        broken |= (rate > _JUMP * usual) & (is_large | (rate > _JUMP**2 * usual))
    if may_fall and (energy < 0).mean() < 0.1 if len(energy) else False:
        broken |= np.abs(readings[1:]) < 0.25 * np.abs(readings[:-1])
    return Differences(
        time[:-1][~broken], time[1:][~broken], energy[~broken], time[:-1][broken], int((~keep).sum())
    )


def _strays(readings: np.ndarray, may_fall: bool) -> np.ndarray:
    """The readings that drop out, often to zero, or leap up, after which the register goes on as before."""
    stray, changes = np.zeros(len(readings), bool), np.diff(readings)
    if may_fall or not (changes > 0).any():
        return stray
    usual = np.median(changes[changes > 0])
    for last in np.flatnonzero(changes < 0):
        if stray[last]:
            continue
        ahead = readings[last + 1 : last + 2001]
        back = int(np.argmax(ahead >= readings[last]))
        if last and readings[last - 1] <= ahead[0] and ahead[0] > 0 and -changes[last] > _JUMP * usual:
            stray[last] = True
        elif back and ahead[back] - ahead[back - 1] >= -changes[last] / 2:
            # A register that starts anew each day also gets back, but only by counting all the way.
            is_restart = -changes[last] < _JUMP * usual and ahead[0] < 0.25 * readings[last] and back > 2
            stray[last + 1 : last + 1 + back] = not is_restart
    return stray
