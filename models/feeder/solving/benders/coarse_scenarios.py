"""Scenario reduction: a few merged periods that are quick to solve. They guide, and never give a bound."""

import numpy as np

from ...inputs.hours import OperatingPeriods
from ...inputs.problem import Problem

# With fewer periods or hours than these, the full scenarios are quick enough themselves.
_LEAST_PERIODS = 6
_LEAST_HOURS = 48
# About this many periods merge into one. The limits keep a peak, a middle and a low, and keep a pass cheap.
_REDUCTION = 6
_FEWEST_MERGED = 3
_MOST_MERGED = 24
# One coarse period in this many is a stressed period left unmerged, since the peaks size the grid.
_MERGED_PER_PEAK = 7
# Weights in the clustering, against 1 for demand. Merging unlike outputs hides curtailment.
_OUTPUT_WEIGHT = 1.5
_PRICE_WEIGHT = 0.15


def coarse_scenarios(problem: Problem, hours: OperatingPeriods) -> OperatingPeriods | None:
    """The reduced scenarios, or None if the full ones are few already.

    The most stressed periods are kept. The others are clustered divisively: the group with the largest
    weighted variance is split at the mean of its most varied feature, until there are enough groups.
    """
    if len(hours) < _LEAST_PERIODS or hours.load_level.size < _LEAST_HOURS:
        return None
    count = min(_MOST_MERGED, max(_FEWEST_MERGED, len(hours) // _REDUCTION))
    order = hours.by_stress(problem)
    kept = max(1, count // _MERGED_PER_PEAK)
    # After the peaks come groups that double in size, since load may be shed there too. The rest is the bulk.
    *tail, bulk = np.split(
        order, [*range(1, kept + 1), *(kept * 2**step for step in range(1, kept + 1 + (kept > 2)))]
    )
    price = hours.price / max(np.abs(hours.price).mean(), 1e-9)
    outputs = [_OUTPUT_WEIGHT * each for each in hours.outputs]
    if problem.peak_infeeds_mw.any():
        net_mw = problem.net_loads(hours.profiles(), 0)[0].sum(axis=0)
        outputs.append(net_mw / problem.peak_loads[0].clip(min=0).sum(axis=0).max())
    features = np.column_stack([hours.load_level, *outputs, _PRICE_WEIGHT * price])
    groups = [bulk]
    while len(groups) + len(tail) < count:
        spreads = [features[each].var(axis=0) * hours.weight_h[each].sum() for each in groups]
        widest = int(np.argmax([each.sum() for each in spreads]))
        members = groups[widest]
        values = features[members, spreads[widest].argmax()]
        high = values > values.mean()
        if high.all() or not high.any():
            break
        groups[widest : widest + 1] = members[high], members[~high]
    return hours.merged(tail + groups)
