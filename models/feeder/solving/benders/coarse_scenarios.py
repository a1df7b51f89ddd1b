"""A few merged scenarios: quick to dispatch, and good enough to steer by. They never give a bound."""

import numpy as np

from ...inputs.hours import OperatingPeriods

_MOST_PERIODS = 24
_LEAST_HOURS = 48


def coarse_scenarios(hours: OperatingPeriods) -> OperatingPeriods | None:
    """Keep the most stressed periods, and halve the most varied group of the rest until there are enough."""
    if len(hours) < 6 or hours.series["demand"].size < _LEAST_HOURS:
        return None
    count = min(_MOST_PERIODS, max(3, len(hours) // 6))
    order = hours.by_stress()
    kept = max(1, count // 7)
    # Ever larger groups follow the stressed tail, where load is shed; the bulk is split by its spread.
    *tail, bulk = np.split(
        order, [*range(1, kept + 1), *(kept * 2**step for step in range(1, kept + 1 + (kept > 2)))]
    )
    price = hours.series["price"] / max(np.abs(hours.series["price"]).mean(), 1e-9)
    outputs = [0.6 * each for name, each in hours.series.items() if name.startswith("output:")]
    features = np.column_stack([hours.series["demand"], *outputs, 0.15 * price])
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
