"""A few merged scenarios: quick to dispatch, and good enough to steer by. They never give a bound."""

import numpy as np

from ..hours import Hours

_MOST_PERIODS = 24
_LEAST_HOURS = 48


def sketch_hours(hours: Hours) -> Hours | None:
    """Keep the most stressed periods, and halve the most varied group of the rest until there are enough."""
    if len(hours) < 6 or hours.series["demand"].size < _LEAST_HOURS:
        return None
    count = min(_MOST_PERIODS, max(4, len(hours) // 6))
    order = np.argsort(-hours.stress(), kind="stable")
    kept = max(1, count // 6)
    stress_rank = np.argsort(order) / len(order)
    outputs = [0.3 * each for name, each in hours.series.items() if name.startswith("output:")]
    # The logarithm spreads the stressed periods out, so that they are merged last.
    features = np.column_stack([hours.series["demand"], *outputs, 0.1 * np.log(stress_rank + 1 / len(order))])
    groups = [*order[:kept, None], order[kept:]]
    while len(groups) < count:
        spreads = [features[each].var(axis=0) * len(each) for each in groups]
        widest = int(np.argmax([each.sum() for each in spreads]))
        members = groups[widest]
        values = features[members, spreads[widest].argmax()]
        high = values > values.mean()
        if high.all() or not high.any():
            break
        groups[widest : widest + 1] = members[high], members[~high]
    return hours.merged(groups)
