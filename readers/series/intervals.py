"""Works out how long each row's interval is, from stamps that may be a little off and may have gaps."""

from dataclasses import dataclass

import numpy as np

HOUR_S, DAY_S = 3600, 86400
_GRIDS_S = (3600, 1800, 900, 600, 300, 60)


@dataclass
class _Stretch:
    """Consecutive times with one resolution."""

    first: int
    stop: int
    step_s: int


def commonest(numbers: np.ndarray) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])


def snapped(wall: np.ndarray, next_second: bool) -> np.ndarray:
    """Move the stamps that are a few seconds off a regular grid onto it.

    If every stamp is at second 59, each is the last second of its interval, and stays there unless the stamps
    are known to stand for the `next_second`.
    """
    if len(wall) < 2 or not (wall % 60).any() or (not next_second and (wall % 60 == 59).all()):
        return wall
    times, inverse = np.unique(wall, return_inverse=True)
    spacing = np.quantile(np.diff(times), 0.25) if len(times) > 1 else HOUR_S
    target = times + (times % 60 == 59) * (spacing > 30)
    for grid in _GRIDS_S:
        reach = min(grid // 6, 45)
        nearest = (times + grid // 2) // grid * grid
        near = np.abs(times - nearest) <= reach
        if spacing >= grid - reach and near.mean() >= 0.8:
            target = np.where(near, nearest, times)
            break
    # Two stamps never become one.
    same = np.diff(target) == 0
    return np.where(np.r_[same, False] | np.r_[False, same], times, target)[inverse]


def steps(wall: np.ndarray, values: np.ndarray, marks_end: bool, is_energy: bool) -> np.ndarray:
    """The length of each row's interval, in seconds.

    A spacing that repeats is the resolution of that part of the file, unless lost readings explain it better.
    Any other spacing is a gap.
    """
    if sparse := _sparse_step(wall, values):
        return np.full(len(wall), sparse)
    wall = _without_stray_blanks(wall, values)
    times, first, inverse = np.unique(-wall if marks_end else wall, return_index=True, return_inverse=True)
    if len(times) < 2:
        return np.full(len(wall), HOUR_S)
    gaps = np.diff(times)
    if (gaps % 60).any():
        usual = max(60, int(np.median(gaps) / 60 + 0.5) * 60)
        gaps = np.where(np.abs(gaps - usual) <= usual / 50, usual, gaps)
    stretches = _stretches(gaps)
    _merge_lossy(stretches, times, np.abs(values[first]), is_energy)
    step = np.repeat([each.step_s for each in stretches], [each.stop - each.first for each in stretches])
    return np.r_[np.minimum(step, gaps), step[-1]][inverse]


def _without_stray_blanks(wall: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A meter's event between two readings has no value, and must not cut their interval short."""
    blank = np.isnan(values)
    if not blank.any() or len(valued := np.unique(wall[~blank])) < 3:
        return wall
    step = min(commonest(np.diff(valued)), HOUR_S)
    stray = blank & (wall % step != commonest(valued % step))
    return np.where(stray, valued[0], wall) if stray.sum() <= len(valued) / 10 else wall


def _sparse_step(wall: np.ndarray, values: np.ndarray) -> int | None:
    """The spacing of a column that is filled only in every so many rows, as an hourly one among quarters."""
    valued = ~np.isnan(values)
    if not 3 < valued.sum() < 0.55 * len(wall) or len(gaps := np.diff(np.unique(wall[valued]))) < 3:
        return None
    shortest = int(gaps.min())
    is_coarser = commonest(np.diff(np.unique(wall))) < shortest <= HOUR_S
    return shortest if is_coarser and (gaps == shortest).mean() > 0.9 else None


def _stretches(gaps: np.ndarray) -> list[_Stretch]:
    starts = np.r_[0, np.flatnonzero(np.diff(gaps)) + 1]
    starts = starts[(np.diff(starts, append=len(gaps)) >= 3) & (gaps[starts] <= HOUR_S)]
    starts = starts[np.diff(gaps[starts], prepend=0) != 0]
    sizes = gaps[starts].tolist() or [min(commonest(gaps), HOUR_S)]
    edges = [0, *starts[1:].tolist(), len(gaps)]
    stretches = [_Stretch(*each) for each in zip(edges, edges[1:], sizes, strict=False)]
    for each in stretches:
        # Where so many readings are lost that few follow each other, those few still show the resolution.
        own = gaps[each.first : each.stop]
        shorter = own[(own < each.step_s) & (each.step_s % own == 0)]
        if len(shorter) >= max(3, len(own) / 10) and (own % commonest(shorter) == 0).mean() > 0.9:
            each.step_s = commonest(shorter)
    return stretches


def _merge_lossy(stretches: list[_Stretch], times: np.ndarray, sizes: np.ndarray, is_energy: bool) -> None:
    """Give the finer resolution to a stretch that looks coarse only because readings were lost."""
    rows = dict.fromkeys((each.step_s for each in stretches), 0)
    for each in stretches:
        rows[each.step_s] += each.stop - each.first
    for number in sorted(range(len(stretches)), key=lambda number: stretches[number].step_s):
        own = stretches[number]
        finer = [
            each
            for each in stretches[max(number - 1, 0) : number + 2]
            if each.step_s < own.step_s and own.step_s % each.step_s == 0 and rows.get(each.step_s, 0) >= 24
        ]
        if not finer:
            continue
        other = max(finer, key=lambda each: each.stop - each.first)
        is_brief = times[own.stop] - times[own.first] < DAY_S
        is_rare = own.stop - own.first < min(12, rows[other.step_s] / 20)
        if (is_brief and (len(finer) == 2 or is_rare)) or (
            is_energy and _same_size(own, other, times, sizes)
        ):
            own.step_s = other.step_s


def _same_size(own: _Stretch, finer: _Stretch, times: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether a coarser stretch's energies lack the larger size that longer intervals would give them."""
    edge = times[max(own.first, finer.first)]
    first, stop = np.searchsorted(times, [edge - 7 * DAY_S, edge + 7 * DAY_S])
    coarse, fine = (sizes[max(each.first, first) : min(each.stop, stop)] for each in (own, finer))
    coarse, fine = coarse[~np.isnan(coarse)], fine[~np.isnan(fine)]
    return bool(
        len(coarse) and len(fine) and coarse.mean() < fine.mean() * (own.step_s / finer.step_s) ** 0.5
    )
